//! Payloads that are only row numbers. The values stay in their columns until the sink gathers them.
//!
//! Such a row means nothing once its window is gone. So it must be joined at once, where it was read.

use std::ops::Range;

use arrow_schema::ArrowError;
use spilljoin_frames::{RowBuffer, Side};
use spilljoin_types::InputError;
use spilljoin_types::arrays::convert;
use spilljoin_types::batch::Batch;
use spilljoin_types::cells::{CellShape, CellValues};
use spilljoin_types::row_sizes::add_row_sizes;

use super::{Payloads, TypedCodec};
use crate::buffers::{HeldColumn, HeldColumns};

impl HeldColumns {
    /// The window's columns, if the size of each row can be told.
    pub(crate) fn new(
        codec: &TypedCodec,
        side: Side,
        batch: Batch,
        window: Range<usize>,
        nulls: &[String],
    ) -> Result<Option<Self>, ArrowError> {
        let mut lengths = vec![codec.fixed; window.len()];
        let mut columns = Vec::with_capacity(codec.slots.len());
        for slot in &codec.slots {
            let array = slot.window_of(batch, window.clone(), nulls);
            if let CellShape::Nested(_) = slot.shape {
                let array = convert(&array, &slot.data_type)?;
                if add_row_sizes(&array, &mut lengths).is_none() {
                    return Ok(None);
                }
                columns.push(HeldColumn::Nested(array));
                continue;
            }
            let cells = slot.cells(&array)?;
            if let CellValues::Bytes(values) = &cells.values {
                for (total, length) in lengths.iter_mut().zip(values.lengths()) {
                    *total += 1 + length as usize;
                }
            }
            columns.push(HeldColumn::Flat(cells));
        }
        Ok(Some(Self { side, columns, lengths }))
    }

    /// About how much the first `rows` rows would take as payloads.
    pub(crate) fn bytes(&self, rows: usize) -> usize {
        self.lengths.iter().take(rows).sum()
    }

    pub(crate) fn longest_row(&self) -> usize {
        self.lengths.iter().copied().max().unwrap_or(0)
    }
}

/// Writes each row's number within its window.
pub(crate) struct RowNumbers {
    pub first_row: usize,
}

impl RowNumbers {
    /// The number that a payload holds.
    #[inline(always)]
    pub fn read(payload: &[u8]) -> u32 {
        u32::from_le_bytes([payload[0], payload[1], payload[2], payload[3]])
    }
}

impl Payloads for RowNumbers {
    #[inline(always)]
    fn push(
        &mut self,
        row: usize,
        hash: u64,
        key: &[u8],
        into: &mut RowBuffer,
        _: usize,
    ) -> Result<usize, InputError> {
        let number = ((row - self.first_row) as u32).to_le_bytes();
        let start = into.push_blank(hash, key, number.len());
        into.bytes_mut()[start..start + number.len()].copy_from_slice(&number);
        Ok(number.len())
    }
}
