//! Cells: the values of a column in the form that payloads store and that encoders take.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryArray, BinaryViewArray, BooleanArray, make_array, new_null_array};
use arrow_buffer::{Buffer, MutableBuffer, NullBufferBuilder, OffsetBuffer};
use arrow_data::ArrayData;
use arrow_row::{RowConverter, SortField};
use arrow_schema::{ArrowError, DataType};

use crate::arrays::{byte_views, convert};
use crate::schema::{is_binary, is_string};

/// How one type's cells are stored.
pub enum CellShape {
    /// So many bytes. A decimal keeps only the low bytes that its precision needs, as in Parquet.
    Fixed(usize),
    /// Strings and binary.
    Bytes,
    /// Arrow's row format.
    Nested(RowConverter),
}

impl CellShape {
    /// The shape of a type that has no dictionaries.
    pub fn of(data_type: &DataType) -> Result<Self, ArrowError> {
        Ok(match *data_type {
            DataType::Null => CellShape::Fixed(0),
            DataType::Boolean => CellShape::Fixed(1),
            DataType::Decimal128(2..=9, _) => CellShape::Fixed(4),
            DataType::Decimal128(..=18, _) => CellShape::Fixed(8),
            DataType::FixedSizeBinary(width) => CellShape::Fixed(width as usize),
            _ if is_string(data_type) || is_binary(data_type) => CellShape::Bytes,
            _ => match data_type.primitive_width() {
                Some(width) => CellShape::Fixed(width),
                None => CellShape::Nested(RowConverter::new(vec![SortField::new(data_type.clone())])?),
            },
        })
    }
}

/// An array's values, ready to be taken as cells.
pub enum CellValues {
    /// Cells of one width.
    Fixed {
        /// The values. A cell is the low bytes of one.
        buffer: Buffer,
        /// The bytes from one value to the next.
        stride: usize,
    },
    /// Cells of any length.
    Bytes(BinaryViewArray),
}

impl CellValues {
    /// Converts an array to `data_type`, which has this `shape`.
    pub fn new(array: &ArrayRef, data_type: &DataType, shape: &CellShape) -> Result<Self, ArrowError> {
        match shape {
            CellShape::Fixed(_) => fixed_cells(&convert(array, data_type)?),
            CellShape::Bytes => Ok(CellValues::Bytes(byte_views(array)?)),
            CellShape::Nested(converter) => {
                let rows = converter.convert_columns(&[convert(array, data_type)?])?;
                let rows: ArrayRef = Arc::new(rows.try_into_binary()?);
                Ok(CellValues::Bytes(byte_views(&rows)?))
            }
        }
    }
}

fn fixed_cells(array: &ArrayRef) -> Result<CellValues, ArrowError> {
    Ok(match array.data_type() {
        DataType::Null => CellValues::Fixed { buffer: Buffer::default(), stride: 0 },
        DataType::Boolean => return fixed_cells(&convert(array, &DataType::UInt8)?),
        &DataType::FixedSizeBinary(width) => CellValues::Fixed {
            buffer: array.as_fixed_size_binary().values().clone(),
            stride: width as usize,
        },
        primitive => {
            let data = array.to_data();
            let stride = primitive.primitive_width().unwrap_or(0);
            CellValues::Fixed { buffer: data.buffers()[0].slice(data.offset() * stride), stride }
        }
    })
}

/// Some rows of one column. Its [`CellShape`] tells which of `fixed` and `bytes` has them.
#[derive(Clone, Copy)]
pub struct Cells<'a> {
    /// The number of cells.
    pub rows: usize,
    /// Which cells have a value, unless all do. The others still take their place.
    pub valid: Option<&'a [bool]>,
    /// Cells of one width, end to end.
    pub fixed: &'a [u8],
    /// Cells of any length.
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
pub struct NullCell {
    width: usize,
    bytes: Vec<u8>,
}

impl NullCell {
    /// The null of a type.
    pub fn new(data_type: &DataType) -> Result<Self, ArrowError> {
        Ok(match CellShape::of(data_type)? {
            CellShape::Fixed(width) => Self { width, bytes: Vec::new() },
            CellShape::Bytes => Self { width: 0, bytes: Vec::new() },
            CellShape::Nested(converter) => Self {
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
        let offsets = OffsetBuffer::from_lengths(self.lengths.drain(..));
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
            for cell in cells.bytes.iter() {
                self.values.extend_from_slice(cell);
            }
            self.lengths.extend(cells.bytes.iter().map(|cell| cell.len()));
        }
    }
}
