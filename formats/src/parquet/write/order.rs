//! The type-defined sort order, which is the only one that all readers know. The `parquet` crate
//! declares the newer IEEE 754 total order for floats, and some readers then refuse the whole file.

use parquet::errors::ParquetError;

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
