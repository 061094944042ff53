//! What a row group's statistics tell of one field. Whatever is in any doubt counts as unknown.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Decimal128Array, Float64Array, Int64Array, StringViewArray,
    UInt64Array,
};
use arrow_schema::{DataType, TimeUnit};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit as StoredUnit};
use parquet::file::statistics::{Statistics, ValueStatistics};
use parquet::schema::types::ColumnDescriptor;
use spilljoin_types::arrays::{convert, from_ticks};
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::schema::{is_string, value_type};

use super::group::Projection;

impl Projection<'_> {
    /// Those of the one field, if it is not nested.
    pub fn bounds(&self) -> Option<ColumnBounds> {
        let data_type = value_type(self.columns.fields[*self.fields.first()?].data_type());
        let leaf = self.leaves().next().filter(|_| !data_type.is_nested())?;
        let chunk = self.group.column(leaf);
        let statistics = chunk.statistics()?;
        let nulls = statistics.null_count_opt();
        let is_as_stored = self.columns.leaves[leaf].rebase.is_none();
        Some(ColumnBounds {
            extremes: extremes(statistics, chunk.column_descr(), data_type).filter(|_| is_as_stored),
            is_constant: false,
            may_have_nulls: nulls != Some(0),
            may_have_values: nulls != Some(self.group.num_rows() as u64),
        })
    }
}

fn both<'a, S, T: PartialOrd>(
    statistics: &'a ValueStatistics<S>,
    read: impl Fn(&'a S) -> Option<T>,
) -> Option<Vec<T>> {
    let (least, most) = (read(statistics.min_opt()?)?, read(statistics.max_opt()?)?);
    // This also turns NaN away.
    (least <= most).then(|| vec![least, most])
}

fn extremes(statistics: &Statistics, stored: &ColumnDescriptor, data_type: &DataType) -> Option<ArrayRef> {
    // Old writers compared bytes and unsigned integers as signed ones.
    let has_own_order = !statistics.is_min_max_deprecated();
    let integers = || match statistics {
        Statistics::Int32(values) => both(values, |&value| Some(i64::from(value))),
        Statistics::Int64(values) => both(values, |&value| Some(value)),
        _ => None,
    };
    let array: ArrayRef = match (statistics, data_type) {
        (Statistics::Boolean(values), DataType::Boolean) => {
            Arc::new(BooleanArray::from(both(values, |&value| Some(value))?))
        }
        (_, signed) if signed.is_signed_integer() => Arc::new(Int64Array::from(integers()?)),
        (Statistics::Int32(values), unsigned) if unsigned.is_unsigned_integer() && has_own_order => {
            Arc::new(UInt64Array::from(both(values, |value| Some(u64::from(value.cast_unsigned())))?))
        }
        (Statistics::Int64(values), DataType::UInt64) if has_own_order => {
            Arc::new(UInt64Array::from(both(values, |value| Some(value.cast_unsigned()))?))
        }
        (Statistics::Float(values), DataType::Float32) => {
            Arc::new(Float64Array::from(both(values, |&value| Some(f64::from(value)))?))
        }
        (Statistics::Double(values), DataType::Float64) => {
            Arc::new(Float64Array::from(both(values, |&value| Some(value))?))
        }
        (Statistics::Int32(values), DataType::Date32) => {
            Arc::new(Date32Array::from(both(values, |&value| Some(value))?))
        }
        (Statistics::Int64(_), DataType::Timestamp(_, zone)) => {
            from_ticks(integers()?.into(), &DataType::Timestamp(unit(stored)?, zone.clone())).ok()?
        }
        (_, DataType::Decimal32(..) | DataType::Decimal64(..) | DataType::Decimal128(..)) => {
            let digits = match statistics {
                Statistics::FixedLenByteArray(values) if has_own_order => {
                    both(values, |bytes| big_endian(bytes.data()))?
                }
                _ => integers()?.into_iter().map(i128::from).collect(),
            };
            Arc::new(
                Decimal128Array::from(digits)
                    .with_precision_and_scale(38, stored.type_scale().try_into().ok()?)
                    .ok()?,
            )
        }
        (Statistics::ByteArray(values), text) if is_string(text) && has_own_order => {
            Arc::new(StringViewArray::from(both(values, |bytes| str::from_utf8(bytes.data()).ok())?))
        }
        _ => return None,
    };
    convert(&array, data_type).ok()
}

fn unit(stored: &ColumnDescriptor) -> Option<TimeUnit> {
    match (stored.logical_type_ref(), stored.converted_type()) {
        (_, ConvertedType::TIMESTAMP_MILLIS) => Some(TimeUnit::Millisecond),
        (_, ConvertedType::TIMESTAMP_MICROS) => Some(TimeUnit::Microsecond),
        (Some(LogicalType::Timestamp(timestamp)), _) if timestamp.unit == StoredUnit::NANOS => {
            Some(TimeUnit::Nanosecond)
        }
        _ => None,
    }
}

fn big_endian(bytes: &[u8]) -> Option<i128> {
    let sign = i128::from(bytes.first()?.cast_signed() >> 7);
    (bytes.len() <= 16).then(|| bytes.iter().fold(sign, |value, &byte| value << 8 | i128::from(byte)))
}
