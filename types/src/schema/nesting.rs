//! Walks over the fields of a nested type.

use std::slice;
use std::sync::Arc;

use arrow_schema::DataType::*;
use arrow_schema::{DataType, Field, FieldRef};

use super::facts::without_own_facts;

/// The type of the values, under any dictionary or run encoding.
pub fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        Dictionary(_, values) => values,
        RunEndEncoded(_, values) => values.data_type(),
        plain => plain,
    }
}

/// The item of any kind of list.
pub fn list_item(data_type: &DataType) -> Option<&FieldRef> {
    match data_type {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            Some(item)
        }
        _ => None,
    }
}

/// The fields directly within a type.
pub fn children(data_type: &DataType) -> &[FieldRef] {
    match value_type(data_type) {
        Struct(fields) => fields,
        Map(entries, _) => slice::from_ref(entries),
        other => list_item(other).map(slice::from_ref).unwrap_or_default(),
    }
}

/// Whether a field has no fields within it.
pub fn is_leaf(field: &Field) -> bool {
    !value_type(field.data_type()).is_nested()
}

/// A field's leaves, in the order of Parquet's columns.
pub fn leaves(field: &Field) -> Vec<&Field> {
    if is_leaf(field) {
        return vec![field];
    }
    children(field.data_type()).iter().flat_map(|child| leaves(child)).collect()
}

fn map_children(data_type: &DataType, change: &mut dyn FnMut(&Field) -> Field) -> DataType {
    let mut child = |field: &FieldRef| Arc::new(change(field));
    match data_type {
        List(item) => List(child(item)),
        LargeList(item) => LargeList(child(item)),
        ListView(item) => ListView(child(item)),
        LargeListView(item) => LargeListView(child(item)),
        FixedSizeList(item, size) => FixedSizeList(child(item), *size),
        Map(entries, sorted) => Map(child(entries), *sorted),
        Struct(fields) => Struct(fields.iter().map(child).collect()),
        Dictionary(index, values) => Dictionary(index.clone(), Box::new(map_children(values, change))),
        flat => flat.clone(),
    }
}

/// Passes a field and every field within it through `change`: children first, and leaves in order.
pub fn map_fields(field: &Field, change: &mut dyn FnMut(Field) -> Field) -> Field {
    let data_type = map_children(field.data_type(), &mut |child| map_fields(child, change));
    change(field.clone().with_data_type(data_type))
}

/// Lists in place of list views, which few readers know.
pub fn without_list_view(data_type: DataType) -> DataType {
    match data_type {
        ListView(item) => List(item),
        LargeListView(item) => LargeList(item),
        other => other,
    }
}

/// The type that arrays have within the join: no dictionary, run encoding or fact, at any depth.
pub fn plain_type(data_type: &DataType) -> DataType {
    without_list_view(map_children(value_type(data_type), &mut plain_field))
}

/// The same for a field.
pub fn plain_field(field: &Field) -> Field {
    let plain = Field::new(field.name(), plain_type(field.data_type()), field.is_nullable());
    without_own_facts(plain.with_metadata(field.metadata().clone()))
}

/// Whether a type is one of Arrow's layouts of text.
pub fn is_string(data_type: &DataType) -> bool {
    matches!(value_type(data_type), Utf8 | LargeUtf8 | Utf8View)
}

/// Whether a type is one of Arrow's layouts of bytes of any length.
pub fn is_binary(data_type: &DataType) -> bool {
    matches!(value_type(data_type), Binary | LargeBinary | BinaryView)
}
