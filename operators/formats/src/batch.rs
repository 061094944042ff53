//! What a reader gives a scan: records of text, or Arrow columns.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryViewArray};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{ArrowError, DataType};

use crate::csv::Records;

/// Some rows of one file, with columns numbered as in the input's table.
#[derive(Clone, Copy)]
pub(crate) enum Batch<'a> {
    Text(TextBatch<'a>),
    /// Only the columns that are needed hold rows.
    Typed(&'a [ArrayRef]),
}

/// Where a file has one of the table's columns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Field(usize),
    /// The value of a `name=value` folder, or null for a column that the file lacks.
    Constant(Option<String>),
}

#[derive(Clone, Copy)]
pub(crate) struct TextBatch<'a> {
    pub records: Records<'a>,
    pub origins: &'a [Origin],
    pub delimiter: u8,
}

impl<'a> TextBatch<'a> {
    /// A cell's text, which is empty for null.
    #[inline(always)]
    pub fn value(&self, row: usize, column: usize) -> Cow<'a, [u8]> {
        match &self.origins[column] {
            Origin::Field(field) => self.records.value(row, *field),
            Origin::Constant(value) => Cow::Borrowed(value.as_deref().unwrap_or_default().as_bytes()),
        }
    }
}

/// Casts an array. A value that does not fit is an error, never a null.
pub(crate) fn convert(array: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    if array.data_type() == to {
        return Ok(array.clone());
    }
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
}

/// Any kind of string or binary array, as one type. The bytes are not copied.
pub(crate) fn byte_views(array: &ArrayRef) -> Result<BinaryViewArray, ArrowError> {
    match array.data_type() {
        DataType::Utf8View => Ok(array.as_string_view().clone().to_binary_view()),
        DataType::BinaryView => Ok(array.as_binary_view().clone()),
        DataType::Utf8 | DataType::LargeUtf8 => byte_views(&convert(array, &DataType::Utf8View)?),
        DataType::FixedSizeBinary(_) => byte_views(&convert(array, &DataType::Binary)?),
        _ => byte_views(&convert(array, &DataType::BinaryView)?),
    }
}
