//! Iceberg's three ways to store one value: in Avro for partitions, as bytes for bounds, and in JSON for defaults.

use apache_avro::types::Value;
use arrow_schema::DataType;

use crate::tables::literal::Literal;

/// The value itself, if it is one branch of a union.
pub(super) fn plain(value: &Value) -> &Value {
    if let Value::Union(_, inner) = value { inner } else { value }
}

/// A number, or the ticks of a date or a time.
pub(super) fn integer(value: &Value) -> Option<i64> {
    match *plain(value) {
        Value::Int(number) | Value::Date(number) => Some(number.into()),
        Value::Long(number)
        | Value::TimeMicros(number)
        | Value::TimestampMicros(number)
        | Value::TimestampNanos(number)
        | Value::LocalTimestampMicros(number)
        | Value::LocalTimestampNanos(number) => Some(number),
        _ => None,
    }
}

/// A value that is not null, whatever its column's type is or has been.
pub(super) fn untyped(value: &Value) -> Option<Literal> {
    Some(match plain(value) {
        &Value::Boolean(truth) => Literal::Integer(truth.into()),
        &Value::Float(number) => Literal::Float(number.into()),
        &Value::Double(number) => Literal::Float(number),
        Value::String(text) => Literal::Bytes(text.clone().into()),
        Value::Bytes(bytes) | Value::Fixed(_, bytes) => Literal::Bytes(bytes.clone()),
        Value::Uuid(uuid) => Literal::Bytes(uuid.as_bytes().into()),
        Value::Decimal(digits) => big_endian(&Vec::try_from(digits).ok()?)?,
        other => Literal::Integer(integer(other)?.into()),
    })
}

/// A partition's value or null, unless it does not have the type.
pub(super) fn of_partition(value: &Value, data_type: &DataType) -> Option<Option<Literal>> {
    let literal = match (plain(value), data_type) {
        (Value::Null, _) => return Some(None),
        (Value::Bytes(digits) | Value::Fixed(_, digits), DataType::Decimal128(..)) => big_endian(digits),
        (Value::String(uuid), DataType::FixedSizeBinary(_)) => hexadecimal(uuid),
        (other, _) => untyped(other),
    };
    literal.filter(|literal| Literal::array(&[literal], data_type).is_some()).map(Some)
}

/// A bound, which has the type that its column had when it was written.
pub(super) fn of_bound(value: &Value, data_type: &DataType) -> Option<Literal> {
    let Value::Bytes(bytes) = plain(value) else { return None };
    let (short, long) = (bytes[..].try_into().ok(), bytes[..].try_into().ok());
    let integer = |number: Option<i64>| number.map(|number| Literal::Integer(number.into()));
    let narrow = short.map(i32::from_le_bytes).map(i64::from);
    match data_type {
        DataType::Boolean => integer(bytes.first().map(|&byte| (byte != 0).into())),
        DataType::Int32 | DataType::Int64 | DataType::Date32 => {
            integer(narrow.or(long.map(i64::from_le_bytes)))
        }
        // Four bytes would be those of a date that has been widened.
        DataType::Time64(_) | DataType::Timestamp(..) => integer(long.map(i64::from_le_bytes)),
        DataType::Float32 | DataType::Float64 => {
            short.map(f32::from_le_bytes).map(f64::from).or(long.map(f64::from_le_bytes)).map(Literal::Float)
        }
        DataType::Decimal128(..) => big_endian(bytes),
        DataType::Utf8 => Some(Literal::Bytes(bytes.clone())),
        _ => None,
    }
}

pub(super) fn of_json(value: &serde_json::Value, data_type: &DataType) -> Option<Literal> {
    match (value.as_str(), data_type) {
        (Some(digits), DataType::Binary | DataType::FixedSizeBinary(_)) => hexadecimal(digits),
        (Some(text), _) => Literal::parse(text, data_type),
        (None, _) => Literal::parse(&value.to_string(), data_type),
    }
}

fn big_endian(bytes: &[u8]) -> Option<Literal> {
    crate::parquet::big_endian(bytes).map(Literal::Integer)
}

/// The bytes that pairs of digits spell. A UUID has hyphens between some.
fn hexadecimal(text: &str) -> Option<Literal> {
    let digits = text.replace('-', "");
    let byte = |start: usize| u8::from_str_radix(digits.get(start..start + 2)?, 16).ok();
    (0..digits.len()).step_by(2).map(byte).collect::<Option<_>>().map(Literal::Bytes)
}
