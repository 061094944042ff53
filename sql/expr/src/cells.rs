//! Values as bytes, to be a key or to travel with a row, and those bytes as values again.

use std::sync::Arc;

use arrow_array::builder::{BinaryViewBuilder, StringViewBuilder};
use arrow_array::{Array, ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int64Array};
use arrow_buffer::{NullBuffer, NullBufferBuilder};
use arrow_schema::{ArrowError, DataType};
use spilljoin_types::cells::{CellShape, CellValues};

use crate::tree::Expr;
use crate::types::WIDE;

/// The bytes of each of an expression's values.
pub struct StoredCells {
    nulls: Option<NullBuffer>,
    values: CellValues,
}

impl StoredCells {
    /// `values` must come from an expression.
    pub fn new(values: &ArrayRef) -> Result<Self, ArrowError> {
        let shape = CellShape::of(values.data_type())?;
        Ok(Self {
            nulls: values.nulls().cloned(),
            values: CellValues::new(values, values.data_type(), &shape)?,
        })
    }

    /// A row's bytes, unless it is null.
    #[inline]
    pub fn get(&self, row: usize) -> Option<&[u8]> {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| match &self.values {
            CellValues::Fixed { buffer, stride } => &buffer[row * stride..][..*stride],
            CellValues::Bytes(values) => values.value(row),
        })
    }
}

/// Makes the values of an expression from their bytes.
pub struct CellsBuilder<'a>(pub &'a Expr);

impl CellsBuilder<'_> {
    /// The array of these cells.
    pub fn build<'c>(&self, cells: impl ExactSizeIterator<Item = Option<&'c [u8]>>) -> ArrayRef {
        match self.0.ty.storage() {
            DataType::Int64 => {
                let (values, nulls) = fixed(cells, i64::from_le_bytes);
                Arc::new(Int64Array::new(values.into(), nulls))
            }
            DataType::Float64 => {
                let (values, nulls) = fixed(cells, f64::from_le_bytes);
                Arc::new(Float64Array::new(values.into(), nulls))
            }
            DataType::Decimal128(..) => {
                let (values, nulls) = fixed(cells, i128::from_le_bytes);
                Arc::new(Decimal128Array::new(values.into(), nulls).with_data_type(WIDE))
            }
            DataType::Boolean => Arc::new(cells.map(|cell| Some(cell? != [0])).collect::<BooleanArray>()),
            DataType::Utf8View => {
                let mut builder = StringViewBuilder::with_capacity(cells.len());
                cells.for_each(|cell| builder.append_option(cell.map(String::from_utf8_lossy)));
                Arc::new(builder.finish())
            }
            _ => {
                let mut builder = BinaryViewBuilder::with_capacity(cells.len());
                cells.for_each(|cell| builder.append_option(cell));
                Arc::new(builder.finish())
            }
        }
    }
}

#[inline]
fn fixed<'c, T, const WIDTH: usize>(
    cells: impl ExactSizeIterator<Item = Option<&'c [u8]>>,
    read: impl Fn([u8; WIDTH]) -> T,
) -> (Vec<T>, Option<NullBuffer>) {
    let mut nulls = NullBufferBuilder::new(cells.len());
    let value = |cell: Option<&[u8]>| {
        nulls.append(cell.is_some());
        read(cell.and_then(|cell| cell.try_into().ok()).unwrap_or([0; WIDTH]))
    };
    (cells.map(value).collect(), nulls.finish())
}
