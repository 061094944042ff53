//! A file's columns as Arrow types, mended where the usual mapping would change a value.

use std::sync::Arc;

use arrow_schema::{DataType, Field, Fields, TimeUnit};
use parquet::arrow::parquet_to_arrow_schema;
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::column::reader::{ColumnReader, get_column_reader};
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaData;
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};

use super::pages::Pages;
use crate::Problem;
use crate::input::FileRange;
use crate::schema::{INTERVAL, MAX_COLUMNS, is_binary, is_string, map_leaves, plain_type, with_extension};

pub(super) struct Columns {
    /// The columns as the user knows them.
    pub fields: Vec<Field>,
    /// The schema to decode with, and the types to decode into.
    pub schema: SchemaDescriptor,
    pub hints: Fields,
}

impl Columns {
    pub fn new(metadata: &ParquetMetaData, file: &Arc<FileRange>) -> Result<Self, Problem> {
        let original = metadata.file_metadata().schema_descr();
        if original.num_columns() > MAX_COLUMNS {
            return Err(Problem::TooManyColumns(MAX_COLUMNS));
        }
        if original
            .columns()
            .iter()
            .any(|leaf| leaf.converted_type() == ConvertedType::INTERVAL && leaf.path().parts().len() > 1)
        {
            let (what, advice) =
                ("a file with intervals inside a nested column", "cast them to another type first");
            return Err(Problem::unsupported(what, advice));
        }
        Self::mended(metadata, file).map_err(Problem::damaged)
    }

    fn mended(metadata: &ParquetMetaData, file: &Arc<FileRange>) -> Result<Self, ParquetError> {
        let original = metadata.file_metadata().schema();
        let mut roots: Vec<_> =
            original.get_fields().iter().map(without_interval).collect::<Result<_, _>>()?;
        let stored = metadata.file_metadata().schema_descr();
        for leaf in 0..stored.num_columns() {
            if let Some(integers) = super::decimals::as_integers(metadata, leaf) {
                roots[stored.get_column_root_idx(leaf)] = integers;
            }
        }
        let schema = SchemaDescriptor::new(Arc::new(
            Type::group_type_builder(original.name()).with_fields(roots).build()?,
        ));
        let arrow = parquet_to_arrow_schema(&schema, metadata.file_metadata().key_value_metadata())?;
        let unit = int96_unit(metadata, file)?;
        let mut leaves = schema.columns().iter();
        let mut leaf = |data_type: &DataType| match (
            leaves.next().map(|leaf| (leaf.physical_type(), leaf.converted_type())),
            data_type,
        ) {
            (Some((Physical::INT96, _)), DataType::Timestamp(TimeUnit::Nanosecond, zone)) => {
                DataType::Timestamp(unit, zone.clone())
            }
            (Some((_, ConvertedType::ENUM)), DataType::Binary) => DataType::Utf8,
            _ => data_type.clone(),
        };
        let mut fields = Vec::new();
        for (field, root) in arrow.fields().iter().zip(original.get_fields()) {
            let mut field = field.as_ref().clone().with_data_type(map_leaves(field.data_type(), &mut leaf));
            // The ids of two files would clash in the output.
            field.metadata_mut().remove(parquet::arrow::PARQUET_FIELD_ID_META_KEY);
            if matches!(root.get_basic_info().logical_type_ref(), Some(LogicalType::Time(time)) if time.is_adjusted_to_u_t_c)
            {
                field.metadata_mut().insert("adjusted_to_utc".to_owned(), String::new());
            }
            fields.push(if is_interval(root) { with_extension(field, INTERVAL) } else { field });
        }
        // Views point into the page or the dictionary, so a long value that repeats is held once.
        let hint = |field: &Field| match field.data_type() {
            strings if is_string(strings) => field.clone().with_data_type(DataType::Utf8View),
            bytes if is_binary(bytes) => field.clone().with_data_type(DataType::BinaryView),
            other => field.clone().with_data_type(plain_type(other)),
        };
        Ok(Self { hints: fields.iter().map(hint).collect(), fields, schema })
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

/// INT96 has nanoseconds over millennia, and 64 bits have one or the other. Spark writes only
/// microseconds; for other writers the values decide.
fn int96_unit(metadata: &ParquetMetaData, file: &Arc<FileRange>) -> Result<TimeUnit, ParquetError> {
    let mut keys = metadata.file_metadata().key_value_metadata().into_iter().flatten();
    if keys.any(|pair| pair.key.starts_with("org.apache.spark")) {
        return Ok(TimeUnit::Microsecond);
    }
    for group in metadata.row_groups() {
        for chunk in group.columns().iter().filter(|chunk| chunk.column_type() == Physical::INT96) {
            let pages = Box::new(Pages::new(file, chunk, group.num_rows() as usize)?);
            let ColumnReader::Int96ColumnReader(mut reader) =
                get_column_reader(chunk.column_descr_ptr(), pages)
            else {
                continue;
            };
            loop {
                let (mut definitions, mut repetitions, mut values) = (Vec::new(), Vec::new(), Vec::new());
                if reader.read_records(4096, Some(&mut definitions), Some(&mut repetitions), &mut values)?.0
                    == 0
                {
                    break;
                }
                if values
                    .iter()
                    .any(|value| value.to_seconds().unsigned_abs() >= i64::MAX as u64 / 1_000_000_000)
                {
                    return Ok(TimeUnit::Microsecond);
                }
            }
        }
    }
    Ok(TimeUnit::Nanosecond)
}
