//! How each pair of key columns compares.

use arrow_schema::DataType::{self, *};
use spilljoin_frames::{Side, Sides};
use spilljoin_types::render::Period;
use spilljoin_types::schema::{Column, ColumnType, Table, comparable_type, is_binary, is_string, value_type};
use spilljoin_types::{Error, KeyForm, KeyOptions, KeyType};

/// The kind of value that both sides of one key are read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum KeyKind {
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

    fn of(column: &Column) -> Option<KeyKind> {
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
    fn common(self, other: KeyKind) -> Option<KeyKind> {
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

#[derive(Clone, Copy, Debug)]
pub(crate) struct KeyPart {
    pub columns: Sides<usize>,
    pub kind: KeyKind,
}

impl KeyPart {
    /// The type in which two nested columns are compared.
    pub fn nested_type(&self, tables: &Sides<Table>) -> Option<DataType> {
        let fields = Sides::from_fn(|side| tables[side].columns[self.columns[side]].field());
        comparable_type(fields.left.data_type(), fields.right.data_type())
    }
}

/// The whole key.
#[derive(Clone, Debug, Default)]
pub(crate) struct KeySpec {
    pub parts: Vec<KeyPart>,
    /// Whether the values of expressions follow those.
    pub has_computed_parts: bool,
    pub nulls_equal: bool,
    pub text: KeyForm,
    /// Each part's column on each side, as the user named it.
    pub names: Vec<Sides<String>>,
}

impl KeySpec {
    pub fn new(tables: &Sides<Table>, options: &KeyOptions) -> Result<Self, Error> {
        let mut parts = Vec::new();
        for (index, names) in options.names.iter().enumerate() {
            let columns = Sides::try_from_fn(|side| tables[side].find(&names[side]))?;
            let column = |side: Side| &tables[side].columns[columns[side]];
            let describe = |side: Side| {
                let kind = KeyKind::of(column(side)).map_or("which cannot be a key", KeyKind::description);
                let period = Period::frequency(&column(side).field());
                let kind =
                    period.map_or(kind.into(), |frequency| format!("a period of the frequency {frequency}"));
                format!(
                    "{:?} of {} ({}, {kind})",
                    names[side],
                    tables[side].name,
                    column(side).field().data_type()
                )
            };
            let kinds = KeyKind::of(column(Side::Left)).zip(KeyKind::of(column(Side::Right)));
            let incomparable =
                || Error::Incomparable { left: describe(Side::Left), right: describe(Side::Right) };
            // A period is stored as a count, which means nothing beside any other unit.
            let has_values = |side: Side| !tables[side].is_blank && column(side).field().data_type() != &Null;
            let frequency = |side: Side| Period::frequency(&column(side).field());
            if Side::BOTH.into_iter().all(has_values) && frequency(Side::Left) != frequency(Side::Right) {
                return Err(incomparable());
            }
            // JSON spells its numbers, as CSV does, so beside a float they stand for the nearest one.
            let is_spelled = |side: Side| matches!(column(side).values, ColumnType::Json(candidates) if candidates.json_type().is_none());
            let natural = match kinds.ok_or_else(incomparable)? {
                (KeyKind::Number, float @ KeyKind::Float { .. }) if is_spelled(Side::Left) => float,
                (float @ KeyKind::Float { .. }, KeyKind::Number) if is_spelled(Side::Right) => float,
                (left, right) => left.common(right).ok_or_else(incomparable)?,
            };
            let asked = options.type_of(index);
            let kind = match (asked, natural) {
                (KeyType::Text, _) | (KeyType::Number, KeyKind::Float { .. }) => natural,
                (KeyType::Number, KeyKind::Text | KeyKind::Number) => KeyKind::Number,
                (KeyType::Date, KeyKind::Text | KeyKind::Date) => KeyKind::Date,
                (KeyType::Date | KeyType::Timestamp, KeyKind::Text | KeyKind::Date | KeyKind::Timestamp) => {
                    KeyKind::Timestamp
                }
                _ => {
                    let typed =
                        Side::BOTH.into_iter().find(|&side| KeyKind::of(column(side)) != Some(KeyKind::Text));
                    return Err(Error::KeyType { asked, key: describe(typed.unwrap_or(Side::Left)) });
                }
            };
            let part = KeyPart { columns, kind };
            if kind == KeyKind::Nested {
                part.nested_type(tables).ok_or_else(incomparable)?;
            }
            parts.push(part);
        }
        Ok(Self {
            parts,
            has_computed_parts: false,
            nulls_equal: options.nulls_equal,
            text: options.form(),
            names: options.names.clone(),
        })
    }

    /// Whether the key is just its one part's bytes, with nothing to delimit and no null to mark.
    pub fn is_bare(&self) -> bool {
        self.parts.len() == 1 && !self.nulls_equal && !self.has_computed_parts
    }
}
