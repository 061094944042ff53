//! A file's columns as Arrow types, mended where the usual mapping would change a value or lose a type.

use std::sync::Arc;

use arrow_schema::{DataType, Field, Fields, TimeUnit};
use parquet::arrow::{PARQUET_FIELD_ID_META_KEY, parquet_to_arrow_schema};
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::ParquetError;
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor, Type, TypePtr};
use spilljoin_types::schema::{
    Fact, INTERVAL, is_binary, is_leaf, is_string, leaves, map_fields, plain_field, value_type,
    with_extension, without_facts,
};
use spilljoin_types::{InputError, MAX_COLUMNS};

use super::calendar::Rebase;
use super::int96::Int96Needs;
use super::source::SourceFile;
use crate::failure::in_decoder;
use crate::parquet::annotations;

pub(super) struct Columns {
    /// The columns as the user knows them.
    pub fields: Vec<Field>,
    /// The schema to decode with, and the types to decode into.
    pub schema: SchemaDescriptor,
    pub hints: Fields,
    pub leaves: Vec<Leaf>,
}

/// What a leaf needs beyond being decoded.
pub(super) struct Leaf {
    /// Known if the values had to choose the unit.
    pub int96: Option<Int96Needs>,
    pub rebase: Option<Rebase>,
}

impl Columns {
    pub fn new(file: &SourceFile) -> Result<Self, InputError> {
        let metadata = file.metadata.file_metadata();
        let stored = metadata.schema_descr();
        check_limits(stored)?;
        let schema = in_decoder(|| decoding_schema(stored))?;
        let arrow = in_decoder(|| parquet_to_arrow_schema(&schema, metadata.key_value_metadata()))?;
        // A group with no leaves has no values, and Arrow's fields lack it. Its place would shift the others.
        let schema = in_decoder(|| without_empty_groups(&schema.root_schema_ptr()))?;
        let schema = SchemaDescriptor::new(schema);
        let usual: Vec<_> = arrow.fields().iter().flat_map(|field| leaves(field)).collect();
        if usual.len() != stored.num_columns()
            || arrow.fields().len() != schema.root_schema().get_fields().len()
        {
            return Err(InputError::Undecodable("its schema has columns that no Arrow type holds".into()));
        }
        let from_spark = metadata
            .key_value_metadata()
            .into_iter()
            .flatten()
            .any(|pair| pair.key.starts_with("org.apache.spark"));
        let annotations = annotations::of_leaves(stored.root_schema(), &|key| file.key(key));
        let mut mended = Vec::new();
        let mut leaves = Vec::new();
        for (index, (field, annotation)) in usual.into_iter().zip(annotations).enumerate() {
            let column = stored.column(index);
            let mut field = with_logical_type(without_facts(field), &column);
            let mut int96 = None;
            if let (Physical::INT96, DataType::Timestamp(TimeUnit::Nanosecond, zone)) =
                (column.physical_type(), value_type(field.data_type()))
            {
                // Spark writes instants, and only microseconds. For other writers the values decide.
                int96 = (!from_spark).then(|| Int96Needs::of(file, index)).transpose()?;
                field.set_data_type(match int96 {
                    Some(needs) => DataType::Timestamp(needs.unit(), zone.clone()),
                    None => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
                });
            }
            if let Some(annotation) = annotation {
                annotation.attach(&mut field);
            }
            leaves.push(Leaf { int96, rebase: Rebase::of(file, index, field.data_type()) });
            mended.push(field);
        }
        let mut mended = mended.into_iter();
        let mut replace = |field: Field| {
            let mut field = if is_leaf(&field) { mended.next().unwrap_or(field) } else { field };
            // The ids of two files would clash in the output.
            field.metadata_mut().remove(PARQUET_FIELD_ID_META_KEY);
            field
        };
        let fields: Vec<_> =
            arrow.fields().iter().map(|field| map_fields(&without_facts(field), &mut replace)).collect();
        Ok(Self { hints: fields.iter().map(hint).collect(), fields, schema, leaves })
    }

    /// The fields as Parquet's own schema has them. An Arrow schema in the file may lack their ids.
    pub fn fields_with_ids(&self) -> Result<Vec<Field>, InputError> {
        let schema = in_decoder(|| parquet_to_arrow_schema(&self.schema, None))?;
        Ok(schema.fields().iter().map(|field| Field::clone(field)).collect())
    }
}

fn check_limits(schema: &SchemaDescriptor) -> Result<(), InputError> {
    if schema.num_columns() > MAX_COLUMNS {
        return Err(InputError::TooManyColumns(MAX_COLUMNS));
    }
    if schema.columns().iter().any(|leaf| is_interval(leaf.self_type()) && leaf.path().parts().len() > 1) {
        let what = "a file with intervals inside a nested column";
        return Err(InputError::unsupported(what, "cast them to another type first"));
    }
    Ok(())
}

fn decoding_schema(stored: &SchemaDescriptor) -> Result<SchemaDescriptor, ParquetError> {
    let roots: Vec<_> =
        stored.root_schema().get_fields().iter().map(without_interval).collect::<Result<_, _>>()?;
    Ok(SchemaDescriptor::new(Arc::new(Type::group_type_builder(stored.name()).with_fields(roots).build()?)))
}

pub(super) fn has_leaves(node: &Type) -> bool {
    node.is_primitive() || node.get_fields().iter().any(|child| has_leaves(child))
}

fn without_empty_groups(node: &TypePtr) -> Result<TypePtr, ParquetError> {
    if node.is_primitive() {
        return Ok(Arc::clone(node));
    }
    let filled = node.get_fields().iter().filter(|child| has_leaves(child));
    let fields = filled.map(without_empty_groups).collect::<Result<_, _>>()?;
    Ok(Arc::new(Type::GroupType { basic_info: node.get_basic_info().clone(), fields }))
}

/// A leaf with what the `parquet` crate leaves out: always for a converted type, and for a logical
/// type if the file also has an Arrow schema.
fn with_logical_type(mut field: Field, column: &ColumnDescriptor) -> Field {
    let is_bare = field.extension_type_name().is_none();
    let extend = |field: Field, name| {
        let mut metadata = field.metadata().clone();
        let field = with_extension(field, name);
        for (key, value) in field.metadata().iter() {
            metadata.insert(key, value);
        }
        field.with_metadata(metadata)
    };
    match (column.logical_type_ref(), column.converted_type()) {
        (_, ConvertedType::INTERVAL) => extend(field, INTERVAL),
        (_, ConvertedType::ENUM) if field.data_type() == &DataType::Binary => {
            field.with_data_type(DataType::Utf8)
        }
        (_, ConvertedType::JSON) if is_bare => extend(field, "arrow.json"),
        (Some(LogicalType::Uuid), _) if is_bare => extend(field, "arrow.uuid"),
        (Some(LogicalType::Time(time)), _) if time.is_adjusted_to_u_t_c => {
            field.metadata_mut().insert("adjusted_to_utc", "");
            field
        }
        _ => field,
    }
}

/// Views point into the page or the dictionary, so a long value that repeats is held once.
fn hint(field: &Field) -> Field {
    match field.data_type() {
        strings if is_string(strings) => plain_field(field).with_data_type(DataType::Utf8View),
        bytes if is_binary(bytes) => plain_field(field).with_data_type(DataType::BinaryView),
        _ => plain_field(field),
    }
}

fn is_interval(root: &Type) -> bool {
    root.get_basic_info().converted_type() == ConvertedType::INTERVAL
}

/// Arrow's reader drops an interval's months, so its twelve bytes are read as they are.
fn without_interval(root: &TypePtr) -> Result<TypePtr, ParquetError> {
    if !is_interval(root) {
        return Ok(Arc::clone(root));
    }
    let bytes = Type::primitive_type_builder(root.name(), Physical::FIXED_LEN_BYTE_ARRAY).with_length(12);
    Ok(Arc::new(bytes.with_repetition(root.get_basic_info().repetition()).build()?))
}
