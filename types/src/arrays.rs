//! Casts that never change a value. Arrow's own drop the digits of a finer unit, and cannot give a
//! struct a field, so times and nested types are cast here.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{
    Array, ArrayRef, BinaryViewArray, FixedSizeListArray, GenericListArray, MapArray, OffsetSizeTrait,
    StructArray, new_null_array,
};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_row::{RowConverter, SortField};
use arrow_schema::DataType::*;
use arrow_schema::{ArrowError, DataType, FieldRef, Fields};

use crate::schema::{infinity, list_item, tick_nanos, value_type};
use crate::views::text_views;

/// Casts an array. A value that does not fit is an error, never a null.
pub fn convert(array: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    let from = array.data_type();
    let values = value_type(from);
    match (from, to) {
        _ if from == to => Ok(array.clone()),
        (Utf8, Utf8View) if let Some(views) = text_views(array.as_string::<i32>()) => Ok(Arc::new(views)),
        (LargeUtf8, Utf8View) if let Some(views) = text_views(array.as_string::<i64>()) => {
            Ok(Arc::new(views))
        }
        _ if values != from && (values.is_nested() || values.is_temporal()) => {
            convert(&cast(array, values)?, to)
        }
        (Struct(_), Struct(fields)) => Ok(Arc::new(convert_struct(array.as_struct(), fields)?)),
        (Map(..), Map(entries, sorted)) => convert_map(array.as_map(), entries, *sorted),
        (_, List(item)) if let Some(own) = list_item(from) => {
            convert_list::<i32>(&cast(array, &List(own.clone()))?, item)
        }
        (_, LargeList(item)) if let Some(own) = list_item(from) => {
            convert_list::<i64>(&cast(array, &LargeList(own.clone()))?, item)
        }
        (FixedSizeList(_, own), FixedSizeList(item, size)) if own == size => {
            let lists = array.as_fixed_size_list();
            let items = convert(lists.values(), item.data_type())?;
            let nulls = lists.nulls().cloned();
            Ok(Arc::new(FixedSizeListArray::try_new_with_length(
                item.clone(),
                *size,
                items,
                nulls,
                lists.len(),
            )?))
        }
        _ => match (tick_nanos(from), tick_nanos(to)) {
            (Some(own), Some(wanted)) if own != wanted => convert_unit(array, to, own, wanted),
            _ => cast(array, to),
        },
    }
}

fn cast(array: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
}

/// Fields go by name, and one that the array lacks is null.
fn convert_struct(array: &StructArray, fields: &Fields) -> Result<StructArray, ArrowError> {
    let mut unclaimed: Vec<_> = array.fields().iter().zip(array.columns()).collect();
    let column = |field: &FieldRef| match unclaimed.iter().position(|(own, _)| own.name() == field.name()) {
        Some(position) => convert(unclaimed.remove(position).1, field.data_type()),
        None => Ok(new_null_array(field.data_type(), array.len())),
    };
    let columns = fields.iter().map(column).collect::<Result<_, _>>()?;
    if let Some((lost, _)) = unclaimed.first() {
        return Err(ArrowError::CastError(format!("the field {:?} has no place in the struct", lost.name())));
    }
    StructArray::try_new_with_length(fields.clone(), columns, array.nulls().cloned(), array.len())
}

fn convert_list<O: OffsetSizeTrait>(array: &ArrayRef, item: &FieldRef) -> Result<ArrayRef, ArrowError> {
    let lists = array.as_list::<O>();
    let items = convert(lists.values(), item.data_type())?;
    Ok(Arc::new(GenericListArray::try_new(
        item.clone(),
        lists.offsets().clone(),
        items,
        lists.nulls().cloned(),
    )?))
}

fn convert_map(map: &MapArray, entries: &FieldRef, sorted: bool) -> Result<ArrayRef, ArrowError> {
    let Struct(fields) = entries.data_type() else {
        return Err(ArrowError::CastError("a map's entries are no struct".into()));
    };
    let columns =
        map.entries().columns().iter().zip(fields).map(|(own, field)| convert(own, field.data_type()));
    let pairs = StructArray::try_new(fields.clone(), columns.collect::<Result<_, _>>()?, None)?;
    Ok(Arc::new(MapArray::try_new(
        entries.clone(),
        map.offsets().clone(),
        pairs,
        map.nulls().cloned(),
        sorted,
    )?))
}

/// The counts that an array of dates, timestamps or durations stores.
pub fn ticks(array: &ArrayRef) -> Result<arrow_array::Int64Array, ArrowError> {
    let integers = if array.data_type() == &Date32 { cast(array, &Int32)? } else { array.clone() };
    Ok(cast(&integers, &Int64)?.as_primitive::<Int64Type>().clone())
}

/// The reverse of [`ticks`].
pub fn from_ticks(ticks: arrow_array::Int64Array, to: &DataType) -> Result<ArrayRef, ArrowError> {
    let ticks: ArrayRef = Arc::new(ticks);
    cast(&if to == &Date32 { cast(&ticks, &Int32)? } else { ticks }, to)
}

/// `own` and `wanted` are the nanoseconds in a step of each type. The one divides the other.
fn convert_unit(array: &ArrayRef, to: &DataType, own: i64, wanted: i64) -> Result<ArrayRef, ArrowError> {
    let from = array.data_type();
    let infinities = infinity(from).zip(infinity(to));
    let refuse = |value: i64, why: &str| {
        ArrowError::CastError(format!(
            "the {from} value {value} {why} {to}, which this column needs for its other values; cast the \
             column to one unit first"
        ))
    };
    let scaled = ticks(array)?.try_unary::<_, Int64Type, _>(|value| match infinities {
        Some((infinite, kept)) if value == infinite || value == -infinite => Ok(value.signum() * kept),
        _ if own > wanted => {
            value.checked_mul(own / wanted).ok_or_else(|| refuse(value, "is out of the range of"))
        }
        _ if value % (wanted / own) == 0 => Ok(value / (wanted / own)),
        _ => Err(refuse(value, "would lose digits as")),
    })?;
    match (from, to) {
        // A date stands for its midnight in the zone.
        (Date32 | Date64, Timestamp(unit, Some(_))) => {
            cast(&from_ticks(scaled, &Timestamp(*unit, None))?, to)
        }
        _ => from_ticks(scaled, to),
    }
}

/// Passes the leaves of an array through `change`, in order. Each must keep its type and length.
pub fn map_leaf_arrays<E: From<ArrowError>>(
    array: &ArrayRef,
    change: &mut dyn FnMut(&ArrayRef) -> Result<ArrayRef, E>,
) -> Result<ArrayRef, E> {
    if !array.data_type().is_nested() {
        return change(array);
    }
    let data = array.to_data();
    let mut children = Vec::new();
    for child in data.child_data() {
        children.push(map_leaf_arrays(&arrow_array::make_array(child.clone()), change)?.to_data());
    }
    Ok(arrow_array::make_array(data.into_builder().child_data(children).build()?))
}

/// Bytes that are equal where nested values are, once those have this type. Nulls within them are equal.
pub fn comparable_bytes(array: &ArrayRef, data_type: &DataType) -> Result<ArrayRef, ArrowError> {
    let canonical = |leaf: &ArrayRef| {
        if !leaf.data_type().is_floating() {
            return Ok(Arc::clone(leaf));
        }
        let doubles = cast(leaf, &Float64)?;
        let doubles = doubles.as_primitive::<Float64Type>();
        let same =
            doubles.unary::<_, Float64Type>(|value| if value.is_nan() { f64::NAN } else { value + 0.0 });
        cast(&(Arc::new(same) as ArrayRef), leaf.data_type())
    };
    let values = map_leaf_arrays(&convert(array, data_type)?, &mut { canonical })?;
    let rows = RowConverter::new(vec![SortField::new(data_type.clone())])?.convert_columns(&[values])?;
    let bytes = |row: usize| array.is_valid(row).then(|| rows.row(row).data());
    Ok(Arc::new((0..array.len()).map(bytes).collect::<BinaryViewArray>()))
}

/// These rows of an array, in this order.
pub fn take_rows(array: &ArrayRef, rows: &[u32]) -> Result<ArrayRef, ArrowError> {
    arrow_select::take::take(array, &arrow_array::UInt32Array::from(rows.to_vec()), None)
}

/// Any kind of string or binary array, as one type. The bytes are not copied.
pub fn byte_views(array: &ArrayRef) -> Result<BinaryViewArray, ArrowError> {
    match array.data_type() {
        DataType::Utf8View => Ok(array.as_string_view().clone().to_binary_view()),
        DataType::BinaryView => Ok(array.as_binary_view().clone()),
        DataType::Utf8 | DataType::LargeUtf8 => byte_views(&convert(array, &DataType::Utf8View)?),
        DataType::FixedSizeBinary(_) => byte_views(&convert(array, &DataType::Binary)?),
        _ => byte_views(&convert(array, &DataType::BinaryView)?),
    }
}
