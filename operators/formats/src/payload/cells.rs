//! Decoded cells, and Arrow arrays made from them.

use std::sync::Arc;

use arrow_array::{ArrayRef, BinaryArray, BooleanArray, make_array, new_null_array};
use arrow_buffer::{Buffer, MutableBuffer, NullBufferBuilder, OffsetBuffer};
use arrow_data::ArrayData;
use arrow_schema::{ArrowError, DataType};

use super::Shape;
use crate::batch::convert;

/// Some rows of one column. Its [`Shape`] tells which of `fixed` and `bytes` has them.
#[derive(Clone, Copy)]
pub(crate) struct Cells<'a> {
    pub rows: usize,
    /// Which cells have a value, unless all do. The others still take their place.
    pub valid: Option<&'a [bool]>,
    pub fixed: &'a [u8],
    pub bytes: &'a [&'a [u8]],
    /// The payload that each of `bytes` lies in, if it lies in one.
    pub payloads: &'a [&'a [u8]],
}

impl Cells<'_> {
    /// Only the first `rows` count, although all the values are still there.
    pub fn first(self, rows: usize) -> Self {
        Self { rows, valid: self.valid.map(|valid| &valid[..rows]), ..self }
    }

    /// All but the first `rows`, given the width of a fixed cell or zero.
    pub fn skip(self, rows: usize, width: usize) -> Self {
        let (fixed, bytes) = if width > 0 {
            (&self.fixed[rows * width..], self.bytes)
        } else {
            (self.fixed, &self.bytes[rows..])
        };
        Self {
            rows: self.rows - rows,
            valid: self.valid.map(|valid| &valid[rows..]),
            fixed,
            bytes,
            payloads: &self.payloads[rows..],
        }
    }
}

/// The stored form of one type's null, for the columns of a side that a row does not have.
pub(crate) struct NullCell {
    width: usize,
    bytes: Vec<u8>,
}

impl NullCell {
    pub fn new(data_type: &DataType) -> Result<Self, ArrowError> {
        Ok(match Shape::of(data_type)? {
            Shape::Fixed(width) => Self { width, bytes: Vec::new() },
            Shape::Bytes => Self { width: 0, bytes: Vec::new() },
            Shape::Nested(converter) => Self {
                width: 0,
                bytes: converter.convert_columns(&[new_null_array(data_type, 1)])?.row(0).data().to_vec(),
            },
        })
    }

    /// Gives so many nulls to `take`.
    pub fn repeat<T>(&self, rows: usize, take: impl FnOnce(Cells) -> T) -> T {
        let bytes = vec![&self.bytes[..]; if self.width == 0 { rows } else { 0 }];
        take(Cells {
            rows,
            valid: Some(&vec![false; rows]),
            fixed: &vec![0; rows * self.width],
            bytes: &bytes,
            payloads: &vec![&[][..]; rows],
        })
    }
}

/// Gathers cells into an Arrow array.
pub(crate) struct ArrayBuilder {
    data_type: DataType,
    shape: Shape,
    nulls: NullBufferBuilder,
    values: MutableBuffer,
    lengths: Vec<usize>,
}

impl ArrayBuilder {
    pub fn new(data_type: DataType) -> Result<Self, ArrowError> {
        let shape = Shape::of(&data_type)?;
        let (nulls, values) = (NullBufferBuilder::new(0), MutableBuffer::new(0));
        Ok(Self { data_type, shape, nulls, values, lengths: Vec::new() })
    }

    /// The bytes held.
    pub fn size(&self) -> usize {
        self.values.len() + 12 * self.nulls.len()
    }

    /// Gives the array, and starts a new one.
    pub fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        let (rows, nulls) = (self.nulls.len(), self.nulls.finish());
        let values = Buffer::from(std::mem::take(&mut self.values));
        let offsets = OffsetBuffer::from_lengths(self.lengths.drain(..));
        let fixed = |values| {
            ArrayData::builder(self.data_type.clone()).len(rows).nulls(nulls.clone()).add_buffer(values)
        };
        Ok(match (&self.shape, &self.data_type) {
            (_, DataType::Null) => new_null_array(&DataType::Null, rows),
            (_, DataType::Boolean) => {
                Arc::new(BooleanArray::new(values.iter().map(|&byte| byte != 0).collect(), nulls))
            }
            (Shape::Fixed(4), DataType::Decimal128(..)) => make_array(
                fixed(
                    values.as_chunks().0.iter().map(|&cell| i128::from(i32::from_le_bytes(cell))).collect(),
                )
                .build()?,
            ),
            (Shape::Fixed(8), DataType::Decimal128(..)) => make_array(
                fixed(
                    values.as_chunks().0.iter().map(|&cell| i128::from(i64::from_le_bytes(cell))).collect(),
                )
                .build()?,
            ),
            (Shape::Fixed(_), _) => make_array(fixed(values).align_buffers(true).build()?),
            (Shape::Bytes, _) => convert(
                &(Arc::new(BinaryArray::try_new(offsets, values, nulls)?) as ArrayRef),
                &self.data_type,
            )?,
            (Shape::Nested(converter), _) => {
                let rows = converter.from_binary(BinaryArray::try_new(offsets, values, None)?);
                convert(&converter.convert_rows(&rows)?[0], &self.data_type)?
            }
        })
    }

    pub fn append(&mut self, cells: Cells) {
        match cells.valid {
            Some(valid) => self.nulls.append_slice(valid),
            None => self.nulls.append_n_non_nulls(cells.rows),
        }
        if let Shape::Fixed(_) = self.shape {
            self.values.extend_from_slice(cells.fixed);
        } else {
            cells.bytes.iter().for_each(|cell| self.values.extend_from_slice(cell));
            self.lengths.extend(cells.bytes.iter().map(|cell| cell.len()));
        }
    }
}
