//! Gives a stream's later batches the types that the stream declared. The types drift where each piece infers its
//! own, as the chunks of pandas do: a gap turns a column of integers into floats.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, RecordBatch, RecordBatchOptions, new_null_array};
use arrow_schema::{Field, Schema};
use spilljoin_types::InputError;
use spilljoin_types::arrays::convert;
use spilljoin_types::schema::{Categories, Fact, Unconverted, merge_fields, plain_type};

/// The `wanted` columns of a batch, with the values that they had and the types of `declared`.
pub(super) fn batch(
    batch: &RecordBatch,
    declared: &[Field],
    wanted: &[usize],
) -> Result<RecordBatch, InputError> {
    let mut fields = Vec::new();
    let mut columns = Vec::new();
    for &index in wanted {
        let field = &declared[index];
        let column = column(batch.column(index), batch.schema_ref().field(index), field)?;
        fields.push(Field::new(field.name(), column.data_type().clone(), field.is_nullable()));
        columns.push(column);
    }
    let rows = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &rows)
        .map_err(|error| InputError::Stream(error.to_string()))
}

fn column(array: &ArrayRef, own: &Field, declared: &Field) -> Result<ArrayRef, InputError> {
    if let Some(Unconverted { reason, .. }) = Unconverted::of(own) {
        return Err(InputError::Unconverted(reason));
    }
    let name = declared.name();
    let wanted = plain_type(declared.data_type());
    if array.logical_null_count() == array.len() {
        return Ok(new_null_array(&wanted, array.len()));
    }
    if let Some(first) = Categories::of(declared).filter(Categories::is_ordered) {
        let later = Categories::of_array(array, own).or_else(|| Categories::of_listing(own));
        if later.is_none_or(|later| first.clone().union(later) != first) {
            return Err(InputError::Stream(format!(
                "the ordered column {name:?} has other categories than in the first batch; give every batch the \
                 same, or make the column unordered"
            )));
        }
    }
    losslessly(array, own, declared).ok_or_else(|| {
        InputError::Stream(format!(
            "the column {name:?} began as {}, but a later batch has {} with values that do not fit; give the \
             column one type where the batches are made",
            type_name(declared),
            type_name(own)
        ))
    })
}

fn losslessly(array: &ArrayRef, own: &Field, declared: &Field) -> Option<ArrayRef> {
    // The same integer stands for a month under one extension type, and for a day under another.
    if extension(own).zip(extension(declared)).is_some_and(|(own, declared)| own != declared) {
        return None;
    }
    let [from, to] = [own, declared].map(|field| plain_type(field.data_type()));
    if from == to {
        return Some(Arc::clone(array));
    }
    let common = merge_fields(declared, own).ok().map(|field| plain_type(field.data_type()));
    if common.is_none() && !(from.is_numeric() && to.is_numeric()) {
        return None;
    }
    let plain = convert(array, &from).ok()?;
    let converted = convert(&plain, &to).ok()?;
    (common == Some(to) || *convert(&converted, &from).ok()? == *plain).then_some(converted)
}

fn extension(field: &Field) -> Option<(&str, &str)> {
    Some((field.extension_type_name()?, field.extension_type_metadata().unwrap_or_default()))
}

fn type_name(field: &Field) -> String {
    match extension(field) {
        Some((name, parameters)) => format!("{name}{parameters}"),
        None => plain_type(field.data_type()).to_string(),
    }
}
