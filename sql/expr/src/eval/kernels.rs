//! Loops for the functions whose meaning in DuckDB is not that of an Arrow kernel, or whose failure needs its row.

use std::sync::Arc;

use arrow_array::builder::StringViewBuilder;
use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int64Array, StringViewArray,
};
use arrow_buffer::{BooleanBufferBuilder, NullBuffer};

use crate::error::Fault;
use crate::types::WIDE;

/// A row's value, or null, or what is wrong with the row.
pub(crate) type Outcome<T> = Result<Option<T>, String>;

pub(crate) fn integers(values: &ArrayRef) -> &[i64] {
    values.as_primitive::<Int64Type>().values()
}

pub(crate) fn floats(values: &ArrayRef) -> &[f64] {
    values.as_primitive::<Float64Type>().values()
}

pub(crate) fn wides(values: &ArrayRef) -> &[i128] {
    values.as_primitive::<Decimal128Type>().values()
}

pub(crate) fn texts(values: &ArrayRef) -> &StringViewArray {
    values.as_string_view()
}

/// An array of one 128-bit value.
pub(crate) fn wide(value: i128) -> ArrayRef {
    i128::array(vec![value], None)
}

/// A value that an array holds in a fixed width.
pub(crate) trait Fixed: Copy + Default {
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

pub(crate) fn common_nulls(inputs: &[&ArrayRef]) -> Option<NullBuffer> {
    inputs.iter().fold(None, |all, input| NullBuffer::union(all.as_ref(), input.nulls()))
}

/// Calls `value` for each row that has no null among `inputs`. The other rows are null.
#[inline]
pub(crate) fn map<T: Fixed>(
    inputs: &[&ArrayRef],
    mut value: impl FnMut(usize) -> Outcome<T>,
) -> Result<ArrayRef, Fault> {
    let (rows, given) = (inputs[0].len(), common_nulls(inputs));
    let mut values = vec![T::default(); rows];
    // Few functions make a null of a value, so the inputs' nulls are copied only once one does.
    let mut made_nulls = None;
    for (row, slot) in values.iter_mut().enumerate() {
        if given.as_ref().is_some_and(|given| given.is_null(row)) {
            continue;
        }
        match value(row).map_err(|problem| Fault::new(row, problem))? {
            Some(found) => *slot = found,
            None => made_nulls.get_or_insert_with(|| all_valid(rows)).set_bit(row, false),
        }
    }
    let made_nulls = made_nulls.map(|mut valid| NullBuffer::new(valid.finish()));
    Ok(T::array(values, NullBuffer::union(given.as_ref(), made_nulls.as_ref())))
}

fn all_valid(rows: usize) -> BooleanBufferBuilder {
    let mut valid = BooleanBufferBuilder::new(rows);
    valid.append_n(rows, true);
    valid
}

/// The same for text, which `write` appends to an empty string.
pub(super) fn map_text(
    inputs: &[&ArrayRef],
    mut write: impl FnMut(usize, &mut String) -> Outcome<()>,
) -> Result<ArrayRef, Fault> {
    build_text(inputs[0].len(), common_nulls(inputs), |row, text| {
        write(row, text).map_err(|problem| Fault::new(row, problem))
    })
}

/// Calls `write` for each row that is not null in `given`.
pub(crate) fn build_text(
    rows: usize,
    given: Option<NullBuffer>,
    mut write: impl FnMut(usize, &mut String) -> Result<Option<()>, Fault>,
) -> Result<ArrayRef, Fault> {
    let mut builder = StringViewBuilder::with_capacity(rows);
    let mut text = String::new();
    for row in 0..rows {
        text.clear();
        let is_valid = given.as_ref().is_none_or(|given| given.is_valid(row));
        let written = if is_valid { write(row, &mut text)? } else { None };
        builder.append_option(written.map(|()| &text));
    }
    Ok(Arc::new(builder.finish()))
}
