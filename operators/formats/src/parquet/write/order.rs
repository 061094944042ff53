//! The type-defined sort order, which is the only one that all readers know. The `parquet` crate
//! declares the newer IEEE 754 total order for floats, and some readers then refuse the whole file.

use parquet::basic::{LogicalType, SortOrder};
use parquet::data_type::FixedLenByteArray;
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::statistics::{Statistics, ValueStatistics};

/// In Thrift's compact protocol, a union whose first or second field is an empty struct.
const TYPE_DEFINED_ORDER: [u8; 3] = [0x1c, 0, 0];
const TOTAL_ORDER: [u8; 3] = [0x2c, 0, 0];

/// Rewrites the column orders of an encoded footer. They are its last field.
pub(super) fn declare_type_defined(footer: &mut [u8], leaves: usize) -> Result<(), ParquetError> {
    let unknown = || ParquetError::General("the footer has an unknown layout".into());
    let (_stop, fields) = footer.split_last_mut().ok_or_else(unknown)?;
    let start = fields.len().checked_sub(leaves * TOTAL_ORDER.len()).ok_or_else(unknown)?;
    for order in fields[start..].as_chunks_mut().0 {
        if ![TYPE_DEFINED_ORDER, TOTAL_ORDER].contains(order) {
            return Err(unknown());
        }
        *order = TYPE_DEFINED_ORDER;
    }
    Ok(())
}

/// The chunk with statistics that are right under the type-defined order.
pub(super) fn with_type_defined_bounds(
    chunk: ColumnChunkMetaData,
) -> Result<ColumnChunkMetaData, ParquetError> {
    let column = chunk.column_descr();
    let is_unordered = column.sort_order() == SortOrder::UNDEFINED;
    let statistics = match chunk.statistics() {
        Some(Statistics::Float(own)) => Statistics::Float(float_bounds(own, [-0.0, 0.0])),
        Some(Statistics::Double(own)) => Statistics::Double(float_bounds(own, [-0.0, 0.0])),
        Some(Statistics::FixedLenByteArray(own))
            if column.logical_type_ref() == Some(&LogicalType::Float16) =>
        {
            let zeros = [0x8000u16, 0].map(|bits| FixedLenByteArray::from(bits.to_le_bytes().to_vec()));
            Statistics::FixedLenByteArray(float_bounds(own, zeros))
        }
        Some(Statistics::FixedLenByteArray(own)) if is_unordered => {
            Statistics::FixedLenByteArray(unbounded(own))
        }
        Some(Statistics::ByteArray(own)) if is_unordered => Statistics::ByteArray(unbounded(own)),
        _ => return Ok(chunk),
    };
    chunk.into_builder().set_statistics(statistics).build()
}

/// A bound of zero must include both zeros. A chunk with a NaN has no bounds, because readers that
/// sort NaN above all numbers would skip it by them.
fn float_bounds<T: Clone + PartialEq>(own: &ValueStatistics<T>, zeros: [T; 2]) -> ValueStatistics<T> {
    if own.nan_count_opt() != Some(0) {
        return unbounded(own);
    }
    let [negative, positive] = &zeros;
    let widened = |bound: Option<&T>, zero: &T| {
        bound.map(|bound| if zeros.contains(bound) { zero } else { bound }.clone())
    };
    let least = widened(own.min_opt(), negative);
    let most = widened(own.max_opt(), positive);
    ValueStatistics::new(least, most, None, own.null_count_opt(), false).with_nan_count(Some(0))
}

fn unbounded<T>(own: &ValueStatistics<T>) -> ValueStatistics<T> {
    ValueStatistics::new(None, None, None, own.null_count_opt(), false).with_nan_count(own.nan_count_opt())
}
