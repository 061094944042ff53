//! Single values in a table's metadata: partition values, bounds and defaults.

use std::sync::Arc;

use arrow_array::types::{Date32Type, Decimal128Type, Time64MicrosecondType};
use arrow_array::{
    ArrayRef, BinaryViewArray, BooleanArray, Decimal128Array, FixedSizeBinaryArray, Float64Array, Int64Array,
    StringViewArray,
};
use arrow_cast::parse::{Parser, parse_decimal, string_to_datetime};
use arrow_schema::{DataType, TimeUnit};
use serde::{Deserialize, Serialize};
use spilljoin_types::arrays::{convert, from_ticks};

/// A value that is not null. Its column's type says what it means.
#[derive(Clone, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
pub(super) enum Literal {
    /// Also a truth value, the ticks of a date or a time, and the digits of a decimal.
    Integer(i128),
    Float(f64),
    /// Also text.
    Bytes(Vec<u8>),
}

impl Literal {
    /// The value that a text spells. A timestamp without an offset is in UTC.
    pub fn parse(text: &str, data_type: &DataType) -> Option<Self> {
        let integer: i128 = match *data_type {
            DataType::Boolean => text.to_ascii_lowercase().parse::<bool>().ok()?.into(),
            DataType::Float32 => return Some(Self::Float(text.parse::<f32>().ok()?.into())),
            DataType::Float64 => return Some(Self::Float(text.parse().ok()?)),
            DataType::Utf8 | DataType::Binary => return Some(Self::Bytes(text.into())),
            DataType::Decimal128(precision, scale) => {
                parse_decimal::<Decimal128Type>(text, precision, scale).ok()?
            }
            DataType::Date32 => Date32Type::parse(text)?.into(),
            DataType::Time64(_) => Time64MicrosecondType::parse(text)?.into(),
            DataType::Timestamp(unit, _) => {
                let time = string_to_datetime(&chrono::Utc, text).ok()?;
                let is_fine = unit == TimeUnit::Nanosecond;
                if is_fine { time.timestamp_nanos_opt()? } else { time.timestamp_micros() }.into()
            }
            _ => text.parse().ok()?,
        };
        Some(Self::Integer(integer))
    }

    /// An array of values, unless one is not of the type. Text and bytes come as views, which repeat cheaply.
    pub fn array(values: &[&Self], data_type: &DataType) -> Option<ArrayRef> {
        fn all<'a, T>(values: &[&'a Literal], one: impl Fn(&'a Literal) -> Option<T>) -> Option<Vec<T>> {
            values.iter().map(|&value| one(value)).collect()
        }
        let integer = |value: &Self| if let Self::Integer(integer) = *value { Some(integer) } else { None };
        let float = |value: &Self| if let Self::Float(float) = *value { Some(float) } else { None };
        let narrow = || all(values, |value| i64::try_from(integer(value)?).ok()).map(Int64Array::from);
        Some(match *data_type {
            DataType::Boolean => {
                Arc::new(BooleanArray::from(all(values, |value| Some(integer(value)? != 0))?))
            }
            DataType::Float32 | DataType::Float64 => {
                convert(&(Arc::new(Float64Array::from(all(values, float)?)) as _), data_type).ok()?
            }
            DataType::Decimal128(..) => {
                Arc::new(Decimal128Array::from(all(values, integer)?).with_data_type(data_type.clone()))
            }
            DataType::Utf8 => {
                Arc::new(StringViewArray::from(all(values, |value| str::from_utf8(value.bytes()?).ok())?))
            }
            DataType::Binary => Arc::new(BinaryViewArray::from(all(values, Self::bytes)?)),
            DataType::FixedSizeBinary(length) => {
                let values = all(values, Self::bytes)?.into_iter().map(Some);
                Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(values, length).ok()?)
            }
            _ => from_ticks(narrow()?, data_type).ok()?,
        })
    }

    fn bytes(&self) -> Option<&[u8]> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { None }
    }
}
