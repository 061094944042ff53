//! Cells: the values of a column in the form that payloads store and that encoders take.

mod builder;
mod column;
mod provenance;

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryViewArray, new_null_array};
use arrow_buffer::Buffer;
use arrow_row::{RowConverter, SortField};
use arrow_schema::{ArrowError, DataType};

pub use self::builder::ArrayBuilder;
pub use self::column::CellColumn;
pub use self::provenance::{Codes, HeldRows, Provenance, Stored};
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
            DataType::Decimal128(..=9, _) => CellShape::Fixed(4),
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
    /// For each of `bytes`, the memory that it lies in. Reading a little past a short cell spares a branch.
    pub surroundings: &'a [&'a [u8]],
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
            surroundings: &bytes,
        })
    }
}
