//! Cells as an Arrow array again.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray, BooleanArray, make_array, new_null_array};
use arrow_buffer::{Buffer, MutableBuffer, NullBufferBuilder, OffsetBuffer};
use arrow_data::ArrayData;
use arrow_schema::{ArrowError, DataType};

use super::{CellShape, Cells};
use crate::arrays::convert;
use crate::views::{COPIED_BYTES, StringBuffer, copy_string};

/// Gathers cells into an Arrow array.
pub struct ArrayBuilder {
    data_type: DataType,
    shape: CellShape,
    nulls: NullBufferBuilder,
    values: MutableBuffer,
    lengths: Vec<usize>,
}

impl ArrayBuilder {
    /// Starts an array of a type that has no dictionaries.
    pub fn new(data_type: DataType) -> Result<Self, ArrowError> {
        let shape = CellShape::of(&data_type)?;
        let nulls = NullBufferBuilder::new(0);
        let values = MutableBuffer::new(0);
        Ok(Self { data_type, shape, nulls, values, lengths: Vec::new() })
    }

    /// The bytes held.
    pub fn size(&self) -> usize {
        self.values.len() + 12 * self.nulls.len()
    }

    /// Gives the array, and starts a new one.
    pub fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        let rows = self.nulls.len();
        let nulls = self.nulls.finish();
        let values = Buffer::from(std::mem::take(&mut self.values));
        let offsets = OffsetBuffer::<i32>::from_lengths(self.lengths.drain(..));
        let fixed = |values| {
            ArrayData::builder(self.data_type.clone()).len(rows).nulls(nulls.clone()).add_buffer(values)
        };
        Ok(match (&self.shape, &self.data_type) {
            (_, DataType::Null) => new_null_array(&DataType::Null, rows),
            (_, DataType::Boolean) => {
                Arc::new(BooleanArray::new(values.iter().map(|&byte| byte != 0).collect(), nulls))
            }
            (CellShape::Fixed(4), DataType::Decimal128(..)) => make_array(
                fixed(
                    values.as_chunks().0.iter().map(|&cell| i128::from(i32::from_le_bytes(cell))).collect(),
                )
                .build()?,
            ),
            (CellShape::Fixed(8), DataType::Decimal128(..)) => make_array(
                fixed(
                    values.as_chunks().0.iter().map(|&cell| i128::from(i64::from_le_bytes(cell))).collect(),
                )
                .build()?,
            ),
            (CellShape::Fixed(_), _) => make_array(fixed(values).align_buffers(true).build()?),
            (CellShape::Bytes, DataType::Utf8View) => {
                let ranges = offsets.array_windows().map(|&[start, end]| start as usize..end as usize);
                Arc::new(StringBuffer::new(values).text(ranges, nulls)?)
            }
            (CellShape::Bytes, _) => convert(
                &(Arc::new(BinaryArray::try_new(offsets, values, nulls)?) as ArrayRef),
                &self.data_type,
            )?,
            (CellShape::Nested(converter), _) => {
                let rows = converter.from_binary(BinaryArray::try_new(offsets, values, None)?);
                convert(&converter.convert_rows(&rows)?[0], &self.data_type)?
            }
        })
    }

    /// Adds cells at the end.
    pub fn append(&mut self, cells: Cells) {
        match cells.valid {
            Some(valid) => self.nulls.append_slice(valid),
            None => self.nulls.append_n_non_nulls(cells.rows),
        }
        if let CellShape::Fixed(_) = self.shape {
            self.values.extend_from_slice(cells.fixed);
        } else {
            self.append_strings(cells);
        }
    }

    fn append_strings(&mut self, cells: Cells) {
        let mut at = self.values.len();
        let end = at + cells.bytes.iter().map(|cell| cell.len()).sum::<usize>();
        self.values.resize(end + COPIED_BYTES, 0);
        let out = self.values.as_slice_mut();
        for (cell, surroundings) in cells.bytes.iter().zip(cells.surroundings) {
            copy_string(cell, surroundings, out, at);
            at += cell.len();
        }
        self.values.truncate(end);
        self.lengths.extend(cells.bytes.iter().map(|cell| cell.len()));
    }
}
