//! The output's Parquet schema, and the keys of its footer.

use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, TimeUnit};
use parquet::arrow::{ARROW_SCHEMA_META_KEY, ArrowSchemaConverter, encode_arrow_schema};
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::schema::types::{SchemaDescPtr, SchemaDescriptor};
use spilljoin_types::schema::{
    Categories, Fact, GEO_KEY, GeoColumn, children, leaves, map_fields, plain_field, without_facts,
    without_list_view,
};

use crate::parquet::annotations;

pub(super) fn parquet_schema(schema: &Schema) -> Result<SchemaDescPtr, ParquetError> {
    let plain = Schema::new(schema.fields().iter().map(|field| plain_field(field)).collect::<Vec<_>>());
    if let Some(field) = plain.fields().iter().find(|field| !has_parquet_type(field)) {
        let message =
            format!("Parquet has no type for column {:?}, which is {}", field.name(), field.data_type());
        return Err(ParquetError::External(message.into()));
    }
    let converted = ArrowSchemaConverter::new().schema_root("schema").convert(&plain)?;
    let mut leaves = schema.fields().iter().flat_map(|field| leaves(field));
    Ok(Arc::new(SchemaDescriptor::new(annotations::restore(&converted.root_schema_ptr(), &mut leaves)?)))
}

/// Whether a field is free of the types that the `parquet` crate panics on, or converts to what no reader takes.
fn has_parquet_type(field: &Field) -> bool {
    !matches!(field.data_type(), DataType::Union(..) | DataType::FixedSizeBinary(0))
        && children(field.data_type()).iter().all(|child| has_parquet_type(child))
}

/// The key that tells Arrow readers the exact types, and GeoParquet's if there are geometries.
pub(super) fn footer_keys(schema: &Schema) -> Vec<KeyValue> {
    let mut arrow = Schema::new(schema.fields().iter().map(|field| declared(field)).collect::<Vec<_>>());
    let mut keys = Vec::new();
    if let Some(geo) = GeoColumn::assemble(schema.fields()) {
        // pyarrow shows the Arrow schema's metadata in place of the file's.
        arrow.metadata.insert(GEO_KEY, &geo);
        keys.push(KeyValue::new(GEO_KEY.into(), geo));
    }
    if !keys.is_empty() || !arrow.fields().iter().all(|field| is_told_by_parquet(field)) {
        keys.push(KeyValue::new(ARROW_SCHEMA_META_KEY.into(), encode_arrow_schema(&arrow)));
    }
    keys
}

/// Whether every reader gives a field its type from Parquet's schema alone. The key would double a small result's size.
fn is_told_by_parquet(field: &Field) -> bool {
    use DataType::*;
    let is_plain = matches!(
        field.data_type(),
        Boolean | Float32 | Float64 | Date32 | Utf8 | Binary | Decimal128(_, 0..)
    );
    field.metadata().is_empty() && (is_plain || field.data_type().is_integer())
}

/// A field as readers are told of it. Only a flat column's dictionary is written in a given order.
fn declared(field: &Field) -> Field {
    let is_ordered = Categories::of(field).is_some_and(|categories| categories.is_ordered());
    let fitted = map_fields(field, &mut |field| Categories::fit_indices(field).with_dict_is_ordered(false));
    without_facts(&fitted).with_dict_is_ordered(is_ordered)
}

/// Parquet has no unit of seconds, and other readers would see bare integers.
pub(super) fn as_in_parquet(field: Field) -> Field {
    let data_type = match field.data_type() {
        DataType::Timestamp(TimeUnit::Second, zone) => {
            DataType::Timestamp(TimeUnit::Millisecond, zone.clone())
        }
        DataType::Time32(TimeUnit::Second) => DataType::Time32(TimeUnit::Millisecond),
        DataType::Date64 => DataType::Date32,
        other => without_list_view(other.clone()),
    };
    field.with_data_type(data_type)
}
