//! The kinds of value that a key is read as.

use arrow_schema::DataType::*;
use spilljoin_types::schema::{Column, ColumnType, is_binary, is_string, value_type};

/// The kind of value that one part of a key is read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum KeyKind {
    Text,
    Bytes,
    Uuid,
    /// An exact number, of any size or scale.
    Number,
    /// A float. Text is rounded to the precision that it faces.
    Float {
        bits: u8,
    },
    Date,
    Timestamp,
    Time,
    Duration,
    Boolean,
    /// A struct, a list or a map.
    Nested,
}

impl KeyKind {
    /// What a message calls a value of this kind.
    pub fn description(self) -> &'static str {
        match self {
            KeyKind::Text | KeyKind::Bytes => "text",
            KeyKind::Uuid => "a UUID",
            KeyKind::Number | KeyKind::Float { .. } => "a number",
            KeyKind::Date => "a date",
            KeyKind::Timestamp => "a timestamp",
            KeyKind::Time => "a time of day",
            KeyKind::Duration => "a duration",
            KeyKind::Boolean => "a boolean",
            KeyKind::Nested => "a nested value",
        }
    }

    /// The kind of a column, unless it cannot be a key.
    pub fn of(column: &Column) -> Option<KeyKind> {
        if matches!(column.values, ColumnType::Json(candidates) if candidates.all_numbers()) {
            return Some(KeyKind::Number);
        }
        let field = column.field();
        Some(match value_type(field.data_type()) {
            string if is_string(string) || string == &Null => KeyKind::Text,
            FixedSizeBinary(16) if field.extension_type_name() == Some("arrow.uuid") => KeyKind::Uuid,
            binary if is_binary(binary) || matches!(binary, FixedSizeBinary(_)) => KeyKind::Bytes,
            Float16 => KeyKind::Float { bits: 16 },
            Float32 => KeyKind::Float { bits: 32 },
            Float64 => KeyKind::Float { bits: 64 },
            number if number.is_numeric() => KeyKind::Number,
            Date32 | Date64 => KeyKind::Date,
            Timestamp(..) => KeyKind::Timestamp,
            Time32(_) | Time64(_) => KeyKind::Time,
            Duration(_) => KeyKind::Duration,
            Boolean => KeyKind::Boolean,
            nested if nested.is_nested() => KeyKind::Nested,
            _ => return None,
        })
    }

    /// The kind that holds both without a lossy cast.
    pub fn common(self, other: KeyKind) -> Option<KeyKind> {
        use KeyKind::*;
        match (self, other) {
            _ if self == other => Some(self),
            (Text, Duration | Nested) | (Duration | Nested, Text) => None,
            (Text, Bytes) | (Bytes, Text) => Some(Text),
            (Text, typed) | (typed, Text) => Some(typed),
            (Float { .. }, Float { .. }) => Some(Float { bits: 64 }),
            (Number | Float { .. }, Number | Float { .. }) => Some(Number),
            (Date | Timestamp, Date | Timestamp) => Some(Timestamp),
            (Bytes | Uuid, Bytes | Uuid) => Some(Bytes),
            _ => None,
        }
    }
}
