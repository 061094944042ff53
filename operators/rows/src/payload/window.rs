//! Rows that stay in their columns. A row then carries only its number, and the sink gathers its values.
//!
//! Such a row means nothing once its window is gone, so it must be used up at once, where it was read.

use arrow_array::ArrayRef;
use arrow_schema::ArrowError;
use spilljoin_frames::RowBuffer;
use spilljoin_scan::Window;
use spilljoin_types::InputError;
use spilljoin_types::arrays::convert;
use spilljoin_types::cells::{CellColumn, CellShape, CellValues, Provenance, Stored};
use spilljoin_types::row_sizes::add_row_sizes;

use super::{Payloads, TypedCodec};

/// The stored columns of one window of rows.
pub struct ColumnWindow {
    pub(crate) columns: Vec<WindowColumn>,
    /// About how many bytes each row would have as a payload.
    pub(crate) lengths: Vec<usize>,
}

pub(crate) enum WindowColumn {
    Flat(Box<CellColumn>, Provenance),
    Nested(ArrayRef),
}

impl ColumnWindow {
    /// Gives nothing if the size of each row cannot be told.
    pub(super) fn new(codec: &TypedCodec, window: &Window) -> Result<Option<Self>, ArrowError> {
        let mut lengths = vec![codec.fixed; window.rows.len()];
        let mut columns = Vec::with_capacity(codec.slots.len());
        for slot in &codec.slots {
            let array = slot.window_of(window);
            if let CellShape::Nested(_) = slot.shape {
                let array = convert(&array, &slot.data_type)?;
                if add_row_sizes(&array, &mut lengths).is_none() {
                    return Ok(None);
                }
                columns.push(WindowColumn::Nested(array));
                continue;
            }
            let cells = slot.cells(&array)?;
            if let CellValues::Bytes(values) = &cells.values {
                for (total, length) in lengths.iter_mut().zip(values.lengths()) {
                    *total += 1 + length as usize;
                }
            }
            columns.push(WindowColumn::Flat(Box::new(cells), slot.provenance(window)));
        }
        Ok(Some(Self { columns, lengths }))
    }

    /// About how much the first `rows` rows would take as payloads.
    pub fn bytes(&self, rows: usize) -> usize {
        self.lengths.iter().take(rows).sum()
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.lengths.len()
    }

    /// Where its columns start in their file, for those that have consecutive rows of one.
    pub fn stored(&self) -> impl Iterator<Item = &Stored> {
        self.columns.iter().filter_map(|column| match column {
            WindowColumn::Flat(_, provenance) => provenance.stored.as_ref(),
            WindowColumn::Nested(_) => None,
        })
    }

    /// About how long the longest payload would be.
    pub fn longest_row(&self) -> usize {
        self.lengths.iter().copied().max().unwrap_or(0)
    }
}

/// Writes each row's number within its window, in place of a payload.
pub struct RowNumbers {
    /// The window's first row in its batch.
    pub first_row: usize,
}

impl RowNumbers {
    /// The number in such a payload.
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
