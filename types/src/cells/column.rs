//! An array whose cells can be taken in any order.

use arrow_array::{Array, ArrayRef, BinaryViewArray};
use arrow_buffer::NullBuffer;
use arrow_schema::{ArrowError, DataType};

use super::{CellShape, CellValues, Cells};
use crate::views::INLINE_BYTES;

/// The cells of an array.
pub struct CellColumn {
    rows: usize,
    /// Which of them are null, if any is.
    pub nulls: Option<NullBuffer>,
    /// Their values.
    pub values: CellValues,
    /// The bytes of a fixed cell.
    width: usize,
    /// Whether a null has bytes of its own, as in Arrow's row format.
    spells_nulls: bool,
}

impl CellColumn {
    /// Converts an array to a type that has no dictionaries.
    pub fn new(array: &ArrayRef, data_type: &DataType) -> Result<Self, ArrowError> {
        Self::with_shape(array, data_type, &CellShape::of(data_type)?)
    }

    /// The same, for a type whose shape is known.
    pub fn with_shape(array: &ArrayRef, data_type: &DataType, shape: &CellShape) -> Result<Self, ArrowError> {
        Ok(Self {
            rows: array.len(),
            nulls: array.logical_nulls().filter(|nulls| nulls.null_count() > 0),
            values: CellValues::new(array, data_type, shape)?,
            width: if let &CellShape::Fixed(width) = shape { width } else { 0 },
            spells_nulls: matches!(shape, CellShape::Nested(_)),
        })
    }

    /// Gives all the cells to `visit`.
    pub fn take_all<T>(&self, visit: impl FnOnce(Cells) -> T) -> T {
        self.take(&Vec::from_iter(0..self.rows as u32), visit)
    }

    /// Gives the cells of these rows to `visit`.
    pub fn take<T>(&self, rows: &[u32], visit: impl FnOnce(Cells) -> T) -> T {
        let validity = |nulls: &NullBuffer| rows.iter().map(|&row| nulls.is_valid(row as usize)).collect();
        let valid: Option<Vec<bool>> = self.nulls.as_ref().map(validity);
        let cells =
            Cells { rows: rows.len(), valid: valid.as_deref(), fixed: &[], bytes: &[], surroundings: &[] };
        match &self.values {
            CellValues::Fixed { buffer, stride } => match self.width {
                4 => visit(Cells { fixed: gather::<4>(buffer, *stride, rows).as_flattened(), ..cells }),
                8 => visit(Cells { fixed: gather::<8>(buffer, *stride, rows).as_flattened(), ..cells }),
                width => {
                    let mut fixed = Vec::with_capacity(rows.len() * width);
                    for &row in rows {
                        fixed.extend_from_slice(&buffer[row as usize * stride..][..width]);
                    }
                    visit(Cells { fixed: &fixed, ..cells })
                }
            },
            CellValues::Bytes(values) => {
                let (bytes, surroundings) =
                    gather_strings(values, rows, cells.valid.filter(|_| !self.spells_nulls));
                visit(Cells { bytes: &bytes, surroundings: &surroundings, ..cells })
            }
        }
    }
}

#[inline(always)]
fn gather<const WIDTH: usize>(values: &[u8], stride: usize, rows: &[u32]) -> Vec<[u8; WIDTH]> {
    let cell = |&row: &u32| {
        let mut cell = [0; WIDTH];
        cell.copy_from_slice(&values[row as usize * stride..row as usize * stride + WIDTH]);
        cell
    };
    rows.iter().map(cell).collect()
}

/// The strings of these rows, and the buffer that each lies in. A null is empty.
fn gather_strings<'a>(
    values: &'a BinaryViewArray,
    rows: &[u32],
    valid: Option<&[bool]>,
) -> (Vec<&'a [u8]>, Vec<&'a [u8]>) {
    let views = &values.views()[..];
    let inline = values.views().inner().as_slice();
    let buffers = values.data_buffers();
    let mut bytes = vec![&[][..]; rows.len()];
    let mut surroundings = bytes.clone();
    for ((&row, bytes), surroundings) in rows.iter().zip(&mut bytes).zip(&mut surroundings) {
        let view = views[row as usize];
        let length = view as u32 as usize;
        let outside = buffers.get((view >> 64) as u32 as usize).map_or(&[][..], |buffer| buffer.as_slice());
        // A branch on lengths around the limit would be mispredicted.
        let (buffer, start) = std::hint::select_unpredictable(
            length <= INLINE_BYTES,
            (inline, size_of::<u128>() * row as usize + 4),
            (outside, (view >> 96) as usize),
        );
        // Only the view of a null can point outside its buffer.
        *bytes = buffer.get(start..start + length).unwrap_or_default();
        *surroundings = buffer;
    }
    for (bytes, _) in bytes.iter_mut().zip(valid.unwrap_or_default()).filter(|(_, valid)| !**valid) {
        *bytes = &bytes[..0];
    }
    (bytes, surroundings)
}
