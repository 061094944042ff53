//! One key column of an Arrow batch, ready to be read a row at a time.

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Decimal256Type, Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef, BinaryViewArray};
use arrow_buffer::{NullBuffer, ScalarBuffer, i256};
use arrow_schema::DataType::*;
use arrow_schema::{ArrowError, TimeUnit};
use spilljoin_types::arrays::{byte_views, convert};
use spilljoin_types::parse::number;
use spilljoin_types::parse::time::{DAY, INFINITY, SECOND};
use spilljoin_types::schema::{is_string, value_type};

use super::KeyKind;

/// One column of a key.
pub struct KeyColumn {
    /// Which rows are null, if any is.
    pub nulls: Option<NullBuffer>,
    /// The values.
    pub values: KeyValues,
}

/// The values of a key column, in the widest array of their kind.
#[allow(missing_docs)]
pub enum KeyValues {
    /// Still to be read as the key's kind.
    Text(BinaryViewArray),
    Bytes(BinaryViewArray),
    Integers(ScalarBuffer<i64>),
    /// Counts of a unit of so many nanoseconds.
    Nanos(ScalarBuffer<i64>, i128),
    /// Counts of a unit since 1970, where the count `infinity` and its negative are infinite, as in DuckDB.
    Instants {
        counts: ScalarBuffer<i64>,
        unit: i128,
        infinity: i64,
    },
    Decimals(ScalarBuffer<i128>, i8),
    WideDecimals(ScalarBuffer<i256>, i8),
    Floats(ScalarBuffer<f64>),
}

impl KeyColumn {
    /// Prepares an array whose values are to be read as a kind.
    pub fn new(array: &ArrayRef, kind: KeyKind) -> Result<Self, ArrowError> {
        let integers = || -> Result<_, ArrowError> {
            let plain = convert(array, value_type(array.data_type()))?;
            let narrow = matches!(plain.data_type(), Time32(_) | Date32);
            let plain = if narrow { convert(&plain, &Int32)? } else { plain };
            Ok(convert(&plain, &Int64)?.as_primitive::<Int64Type>().values().clone())
        };
        let decimals = |precision, scale| -> Result<_, ArrowError> {
            let values = convert(array, &Decimal128(precision, scale))?;
            Ok(KeyValues::Decimals(values.as_primitive::<Decimal128Type>().values().clone(), scale))
        };
        let values = match value_type(array.data_type()) {
            text if is_string(text) || text == &Null || kind == KeyKind::Text => {
                KeyValues::Text(byte_views(array)?)
            }
            UInt64 => decimals(20, 0)?,
            &(Decimal32(precision, scale) | Decimal64(precision, scale) | Decimal128(precision, scale)) => {
                decimals(precision, scale)?
            }
            wide @ &Decimal256(_, scale) => KeyValues::WideDecimals(
                convert(array, wide)?.as_primitive::<Decimal256Type>().values().clone(),
                scale,
            ),
            float if float.is_floating() => {
                KeyValues::Floats(convert(array, &Float64)?.as_primitive::<Float64Type>().values().clone())
            }
            Date32 => KeyValues::Instants { counts: integers()?, unit: DAY, infinity: i32::MAX.into() },
            Date64 => KeyValues::Instants {
                counts: integers()?,
                unit: nanos(TimeUnit::Millisecond),
                infinity: i64::MAX,
            },
            // The last nanosecond is a day in 2262, which pandas users write as an end date.
            Timestamp(unit, _) if *unit != TimeUnit::Nanosecond => {
                KeyValues::Instants { counts: integers()?, unit: nanos(*unit), infinity: i64::MAX }
            }
            Timestamp(unit, _) | Time32(unit) | Time64(unit) | Duration(unit) => {
                KeyValues::Nanos(integers()?, nanos(*unit))
            }
            integer if integer.is_integer() || integer == &Boolean => KeyValues::Integers(integers()?),
            _ => KeyValues::Bytes(byte_views(array)?),
        };
        Ok(Self { nulls: array.logical_nulls().filter(|nulls| nulls.null_count() > 0), values })
    }

    /// The values, if each is its own key bytes.
    pub fn plain_integers(&self) -> Option<&[i64]> {
        match &self.values {
            KeyValues::Integers(values) if self.nulls.is_none() => Some(values),
            _ => None,
        }
    }
}

impl KeyValues {
    /// The values, if they are byte strings that are their own keys.
    pub fn as_key_bytes(&self, is_text_verbatim: bool) -> Option<&BinaryViewArray> {
        match self {
            KeyValues::Bytes(values) => Some(values),
            KeyValues::Text(values) if is_text_verbatim => Some(values),
            _ => None,
        }
    }

    /// Writes a value, or gives it back if it is text.
    #[inline]
    pub fn write(&self, row: usize, kind: KeyKind, key: &mut Vec<u8>) -> Option<&[u8]> {
        match self {
            KeyValues::Text(values) => return Some(values.value(row)),
            KeyValues::Bytes(values) => key.extend_from_slice(values.value(row)),
            KeyValues::Integers(values) => key.extend_from_slice(&values[row].to_le_bytes()),
            KeyValues::Nanos(values, unit) => write_nanos(i128::from(values[row]) * unit, key),
            KeyValues::Instants { counts, unit, infinity } => match counts[row] {
                count if count == *infinity => write_nanos(INFINITY, key),
                count if count == -infinity => write_nanos(-INFINITY, key),
                count => write_nanos(i128::from(count) * unit, key),
            },
            KeyValues::Decimals(values, scale) => number::write_scaled(values[row], *scale, key),
            KeyValues::WideDecimals(values, scale) => {
                let text = values[row].to_string();
                let negative = values[row].is_negative();
                number::write_decimal(
                    negative,
                    text.trim_start_matches('-').as_bytes(),
                    -i64::from(*scale),
                    key,
                );
            }
            KeyValues::Floats(values) if kind == KeyKind::Number => {
                number::write_exact_float(values[row], key)
            }
            KeyValues::Floats(values) => number::write_float(values[row], key),
        }
        None
    }
}

pub(super) fn write_nanos(nanos: i128, key: &mut Vec<u8>) {
    match i64::try_from(nanos) {
        Ok(short) => key.extend_from_slice(&short.to_le_bytes()),
        Err(_) => key.extend_from_slice(&nanos.to_le_bytes()),
    }
}

fn nanos(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1000,
        TimeUnit::Nanosecond => 1,
    }
}
