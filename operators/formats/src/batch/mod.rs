//! What a reader gives a scan: records of text, or Arrow columns.

mod convert;
mod failure;

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BinaryViewArray};
use arrow_schema::{ArrowError, DataType};

pub(crate) use self::convert::{convert, from_ticks, map_leaf_arrays, ticks};
pub(crate) use self::failure::{Diagnose, in_decoder, in_own_code};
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
