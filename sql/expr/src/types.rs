//! The types of values, and the arrays that hold them while an expression is evaluated.

use std::fmt;

use arrow_schema::{DataType, Field};
use spilljoin_types::schema::{INTERVAL, Kind, is_binary, is_json, is_string, plain_type};

/// The most digits of a decimal.
pub(crate) const MAX_DIGITS: u8 = 38;
/// The type of the arrays that hold 128-bit integers, whatever those count.
pub(crate) const WIDE: DataType = DataType::Decimal128(MAX_DIGITS, 0);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Type {
    Null,
    Boolean,
    /// Its range is that of the input's own type, which decides what overflows.
    Integer {
        least: i64,
        most: i64,
    },
    Decimal {
        scale: u8,
    },
    /// What text spells, in any scale. See [`Number`](crate::number::Number).
    Number,
    Float {
        bits: u8,
    },
    Text,
    /// Text that may stand for any type, such as a CSV column. Its sample tells how it is ordered.
    Untyped,
    Bytes,
    Uuid,
    /// Dates, timestamps and times count nanoseconds, so that no unit of any input loses digits or range.
    Date,
    Timestamp {
        has_zone: bool,
    },
    Time,
    /// Months, days and nanoseconds. See [`Interval`](crate::eval::Interval).
    Interval,
    /// The text of any JSON value.
    Json,
    /// An array as the input has it: a nested one, or one that is yet to be loaded.
    Arrow(DataType),
}

impl Type {
    pub const INT: Type = Type::signed(32);
    pub const BIGINT: Type = Type::signed(64);
    pub const DOUBLE: Type = Type::Float { bits: 64 };
    pub const TIMESTAMP: Type = Type::Timestamp { has_zone: false };

    pub const fn signed(bits: u32) -> Type {
        Type::Integer { least: i64::MIN >> (64 - bits), most: i64::MAX >> (64 - bits) }
    }

    pub const fn unsigned(bits: u32) -> Type {
        Type::Integer { least: 0, most: (1 << bits) - 1 }
    }

    /// The type that a field's values are loaded as.
    pub fn of(field: &Field) -> Type {
        use DataType::*;
        match plain_type(field.data_type()) {
            _ if is_json(field) => Type::Json,
            other if field.extension_type_name() == Some(INTERVAL) => Type::Arrow(other),
            Null => Type::Null,
            Boolean => Type::Boolean,
            UInt64 => Type::Decimal { scale: 0 },
            integer if integer.is_integer() => {
                let bits = 8 * integer.primitive_width().unwrap_or(4) as u32;
                if integer.is_signed_integer() { Type::signed(bits) } else { Type::unsigned(bits) }
            }
            Float16 | Float32 => Type::Float { bits: 32 },
            Float64 => Type::DOUBLE,
            Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale) => {
                Type::Decimal { scale: scale.clamp(0, MAX_DIGITS as i8) as u8 }
            }
            text if is_string(&text) => Type::Text,
            FixedSizeBinary(16) if field.extension_type_name() == Some("arrow.uuid") => Type::Uuid,
            bytes if is_binary(&bytes) || matches!(bytes, FixedSizeBinary(_)) => Type::Bytes,
            Date32 | Date64 => Type::Date,
            Timestamp(_, zone) => Type::Timestamp { has_zone: zone.is_some() },
            Time32(_) | Time64(_) => Type::Time,
            Duration(_) => Type::Interval,
            other => Type::Arrow(other),
        }
    }

    /// The type that text of a kind is read as.
    pub fn of_kind(kind: Kind) -> Type {
        match kind {
            Kind::Number => Type::Number,
            Kind::Date => Type::Date,
            Kind::Timestamp => Type::TIMESTAMP,
            Kind::TimeOfDay => Type::Time,
            Kind::ElapsedTime => Type::Interval,
        }
    }

    /// The type of its arrays.
    pub fn storage(&self) -> DataType {
        match self {
            Type::Null | Type::Boolean => DataType::Boolean,
            Type::Integer { .. } => DataType::Int64,
            Type::Float { .. } => DataType::Float64,
            Type::Decimal { .. } | Type::Number => WIDE,
            Type::Date | Type::Timestamp { .. } | Type::Time | Type::Interval => WIDE,
            Type::Text | Type::Untyped | Type::Json => DataType::Utf8View,
            Type::Bytes | Type::Uuid => DataType::BinaryView,
            Type::Arrow(data_type) => data_type.clone(),
        }
    }

    pub fn is_text(&self) -> bool {
        matches!(self, Type::Text | Type::Untyped)
    }

    pub fn is_numeric(&self) -> bool {
        matches!(self, Type::Integer { .. } | Type::Decimal { .. } | Type::Number | Type::Float { .. })
    }

    pub fn is_instant(&self) -> bool {
        matches!(self, Type::Date | Type::Timestamp { .. })
    }

    /// The digits after the point of an integer or a decimal.
    pub fn scale(&self) -> u8 {
        if let Type::Decimal { scale } = self { *scale } else { 0 }
    }

    /// The type in which values of the two are compared.
    pub fn common(&self, other: &Type) -> Option<Type> {
        if self == other { Some(self.clone()) } else { self.holding(other).or_else(|| other.holding(self)) }
    }

    fn holding(&self, other: &Type) -> Option<Type> {
        use Type::*;
        Some(match (self, other) {
            (_, Null) | (Text, Untyped) => self.clone(),
            (&Integer { least, most }, &Integer { least: other_least, most: other_most }) => {
                let (least, most) = (least.min(other_least), most.max(other_most));
                let holds = |integer: &Type| matches!(*integer, Integer { most: own, .. } if own >= most);
                let signed = || [8, 16, 32, 64].map(Type::signed).into_iter().find(holds);
                if least == 0 { Integer { least, most } } else { signed()? }
            }
            (Integer { .. } | Decimal { .. } | Float { .. }, Boolean) => self.clone(),
            (Decimal { scale }, Integer { .. } | Decimal { .. }) => {
                Decimal { scale: other.scale().max(*scale) }
            }
            (Number, Integer { .. } | Decimal { .. }) => Number,
            (Integer { .. } | Decimal { .. } | Number, Text | Untyped) => Number,
            (Float { .. }, Float { .. }) => Type::DOUBLE,
            (Float { .. }, Integer { .. } | Decimal { .. } | Number | Text | Untyped) => self.clone(),
            (Timestamp { .. }, Timestamp { .. }) => Timestamp { has_zone: true },
            (Timestamp { .. }, Date) => self.clone(),
            (Date, Text | Untyped) => Type::TIMESTAMP,
            (Boolean | Bytes | Uuid | Timestamp { .. } | Time | Interval, Text | Untyped) => self.clone(),
            (Bytes, Uuid) => Bytes,
            _ => return None,
        })
    }
}

/// Completes "it is".
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Type::Null => "null",
            Type::Boolean => "a boolean",
            Type::Integer { .. } => "an integer",
            Type::Decimal { .. } | Type::Number | Type::Float { .. } => "a number",
            Type::Text | Type::Untyped => "text",
            Type::Bytes => "binary",
            Type::Uuid => "a UUID",
            Type::Date => "a date",
            Type::Timestamp { .. } => "a timestamp",
            Type::Time => "a time of day",
            Type::Interval => "an interval",
            Type::Json => "JSON",
            Type::Arrow(DataType::Struct(_)) => "a struct",
            Type::Arrow(DataType::Map(..)) => "a map",
            Type::Arrow(nested) if nested.is_nested() => "a list",
            Type::Arrow(_) => "of a type that expressions cannot read",
        })
    }
}
