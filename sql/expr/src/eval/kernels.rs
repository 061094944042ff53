//! Loops for the functions whose meaning in DuckDB is not that of an Arrow kernel, or whose failure needs its row.

use std::sync::Arc;

use arrow_array::builder::StringViewBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int64Array, StringViewArray,
};
use arrow_buffer::{NullBuffer, NullBufferBuilder};

use crate::error::Fault;
use crate::types::WIDE;

/// A row's value, or null, or what is wrong with the row.
pub(super) type Outcome<T> = Result<Option<T>, String>;

pub(super) fn integers(values: &ArrayRef) -> &[i64] {
    values.as_primitive::<Int64Type>().values()
}

pub(super) fn floats(values: &ArrayRef) -> &[f64] {
    values.as_primitive::<Float64Type>().values()
}

pub(super) fn wides(values: &ArrayRef) -> &[i128] {
    values.as_primitive::<Decimal128Type>().values()
}

pub(super) fn texts(values: &ArrayRef) -> &StringViewArray {
    values.as_string_view()
}

/// An array of one 128-bit value.
pub(crate) fn wide(value: i128) -> ArrayRef {
    i128::array(vec![value], None)
}

/// A value that an array holds in a fixed width.
pub(super) trait Fixed: Default {
    fn array(values: Vec<Self>, nulls: Option<NullBuffer>) -> ArrayRef;
}

impl Fixed for i64 {
    fn array(values: Vec<Self>, nulls: Option<NullBuffer>) -> ArrayRef {
        Arc::new(Int64Array::new(values.into(), nulls))
    }
}

impl Fixed for f64 {
    fn array(values: Vec<Self>, nulls: Option<NullBuffer>) -> ArrayRef {
        Arc::new(Float64Array::new(values.into(), nulls))
    }
}

impl Fixed for i128 {
    fn array(values: Vec<Self>, nulls: Option<NullBuffer>) -> ArrayRef {
        Arc::new(Decimal128Array::new(values.into(), nulls).with_data_type(WIDE))
    }
}

impl Fixed for bool {
    fn array(values: Vec<Self>, nulls: Option<NullBuffer>) -> ArrayRef {
        Arc::new(BooleanArray::new(values.into(), nulls))
    }
}

fn common_nulls(inputs: &[&ArrayRef]) -> Option<NullBuffer> {
    inputs.iter().fold(None, |all, input| NullBuffer::union(all.as_ref(), input.nulls()))
}

/// Calls `value` for each row that has no null among `inputs`. The other rows are null.
#[inline]
pub(super) fn map<T: Fixed>(
    inputs: &[&ArrayRef],
    mut value: impl FnMut(usize) -> Outcome<T>,
) -> Result<ArrayRef, Fault> {
    let (rows, given) = (inputs[0].len(), common_nulls(inputs));
    let mut values = Vec::with_capacity(rows);
    let mut nulls = NullBufferBuilder::new(rows);
    for row in 0..rows {
        let is_valid = given.as_ref().is_none_or(|given| given.is_valid(row));
        let found = if is_valid { value(row).map_err(|problem| Fault::new(row, problem))? } else { None };
        nulls.append(found.is_some());
        values.push(found.unwrap_or_default());
    }
    Ok(T::array(values, nulls.finish()))
}

/// The same for text, which `write` appends to an empty string.
pub(super) fn map_text(
    inputs: &[&ArrayRef],
    mut write: impl FnMut(usize, &mut String) -> Outcome<()>,
) -> Result<ArrayRef, Fault> {
    let (rows, given) = (inputs[0].len(), common_nulls(inputs));
    let mut builder = StringViewBuilder::with_capacity(rows);
    let mut text = String::new();
    for row in 0..rows {
        text.clear();
        let is_valid = given.as_ref().is_none_or(|given| given.is_valid(row));
        let written =
            if is_valid { write(row, &mut text).map_err(|problem| Fault::new(row, problem))? } else { None };
        builder.append_option(written.map(|()| &text));
    }
    Ok(Arc::new(builder.finish()))
}
