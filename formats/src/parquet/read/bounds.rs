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
use super::indexes::StoredFilter;
use super::trust::Trust;

impl Projection<'_> {
    /// Those of the one field, if it is not nested.
    pub fn bounds(&self) -> Option<ColumnBounds> {
        let data_type = value_type(self.columns.fields[*self.fields.first()?].data_type());
        let leaf = self.leaves().next().filter(|_| !data_type.is_nested())?;
        let chunk = self.group.column(leaf);
        let is_as_stored = self.columns.leaves[leaf].rebase.is_none();
        let trust = Trust::of(self.file, leaf);
        let rows = self.group.num_rows() as u64;
        let bounds = bounds_of(chunk.statistics()?, rows, chunk.column_descr(), data_type, trust);
        let filter = StoredFilter::of(self.file, chunk, data_type).filter(|_| trust == Trust::Everything);
        Some(ColumnBounds {
            extremes: bounds.extremes.filter(|_| is_as_stored),
            filter: filter.map(|filter| Arc::new(filter) as _),
            ..bounds
        })
    }
}

/// What the statistics of so many rows tell.
pub(super) fn bounds_of(
    statistics: &Statistics,
    rows: u64,
    column: &ColumnDescriptor,
    data_type: &DataType,
    trust: Trust,
) -> ColumnBounds {
    let nulls = statistics.null_count_opt();
    let has_own_order = trust == Trust::Everything && !statistics.is_min_max_deprecated();
    ColumnBounds {
        extremes: extremes(statistics, column, data_type, has_own_order).filter(|_| trust != Trust::Nothing),
        is_constant: false,
        may_have_nulls: nulls != Some(0) || trust != Trust::Everything && column.max_def_level() > 0,
        may_have_values: nulls != Some(rows),
        filter: None,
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

/// The least and the greatest value, read as signed integers.
fn integer_extremes(statistics: &Statistics) -> Option<Vec<i64>> {
    match statistics {
        Statistics::Int32(values) => both(values, |&value| Some(i64::from(value))),
        Statistics::Int64(values) => both(values, |&value| Some(value)),
        _ => None,
    }
}

/// A writer may record either zero as a bound of both.
fn with_both_zeros(bounds: Vec<f64>) -> Float64Array {
    bounds.into_iter().zip([-0.0, 0.0]).map(|(bound, zero)| if bound == 0.0 { zero } else { bound }).collect()
}

/// Without `has_own_order`, the writer may have compared bytes and unsigned integers as signed ones, or let a
/// NaN into its comparisons.
fn extremes(
    statistics: &Statistics,
    stored: &ColumnDescriptor,
    data_type: &DataType,
    has_own_order: bool,
) -> Option<ArrayRef> {
    let integers = || integer_extremes(statistics);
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
        (Statistics::Float(values), DataType::Float32) if has_own_order => {
            Arc::new(with_both_zeros(both(values, |&value| Some(f64::from(value)))?))
        }
        (Statistics::Double(values), DataType::Float64) if has_own_order => {
            Arc::new(with_both_zeros(both(values, |&value| Some(value))?))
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
                    // A bound that was cut short is another number.
                    let is_whole = |bytes: &&[u8]| bytes.len() == stored.type_length() as usize;
                    both(values, |bytes| Some(bytes.data()).filter(is_whole).and_then(big_endian))?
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

/// The signed integer that some bytes are, with the highest first.
pub(crate) fn big_endian(bytes: &[u8]) -> Option<i128> {
    let sign = i128::from(bytes.first()?.cast_signed() >> 7);
    (bytes.len() <= 16).then(|| bytes.iter().fold(sign, |value, &byte| value << 8 | i128::from(byte)))
}
