//! Writing row groups. Each worker encodes its own, and only appending them to the file is serial.
//!
//! Integers, dates, times, short decimals, strings and binary are encoded here, straight from the
//! payloads. Any other column goes through Arrow and the `parquet` crate's writer.

mod bounds;
mod compress;
mod dictionary;
mod encodings;
mod flat;
mod footer;
mod general;

use std::sync::Arc;

use arrow_schema::{Field, Schema};
use parquet::arrow::{ArrowSchemaConverter, encode_arrow_schema};
use parquet::basic::{ConvertedType, Type as Physical};
use parquet::errors::ParquetError;
use parquet::file::metadata::{KeyValue, RowGroupMetaData};
use parquet::schema::types::{SchemaDescPtr, SchemaDescriptor, Type};

use self::compress::Compressor;
use self::flat::FlatColumn;
pub(crate) use self::footer::FileFooter;
use self::general::GeneralColumn;
use crate::output::{Block, BlockWriter, TableEncoder};
use crate::payload::Cells;
use crate::schema::{INTERVAL, plain_type};
use crate::{Compression, Error};

/// The most rows in a row group, so that readers can work in parallel.
const MAX_ROWS: usize = 1 << 20;

/// The output's Parquet schema, and the note that tells Arrow readers its exact types.
fn parquet_schema(schema: &Schema) -> Result<(SchemaDescPtr, KeyValue), ParquetError> {
    let is_interval = |field: &Field| field.extension_type_name() == Some(INTERVAL);
    let plain = schema
        .fields()
        .iter()
        .map(|field| field.as_ref().clone().with_data_type(plain_type(field.data_type())));
    let converted = ArrowSchemaConverter::new().convert(&Schema::new(plain.collect::<Vec<_>>()))?;
    let root = |(root, field): (&Arc<Type>, &Arc<Field>)| {
        if !is_interval(field) {
            return Ok(Arc::clone(root));
        }
        let interval =
            Type::primitive_type_builder(root.name(), Physical::FIXED_LEN_BYTE_ARRAY).with_length(12);
        let interval = interval
            .with_converted_type(ConvertedType::INTERVAL)
            .with_repetition(root.get_basic_info().repetition());
        interval.build().map(Arc::new)
    };
    let roots = converted
        .root_schema()
        .get_fields()
        .iter()
        .zip(schema.fields())
        .map(root)
        .collect::<Result<_, _>>()?;
    let descriptor =
        SchemaDescriptor::new(Arc::new(Type::group_type_builder("schema").with_fields(roots).build()?));
    Ok((
        Arc::new(descriptor),
        KeyValue::new(parquet::arrow::ARROW_SCHEMA_META_KEY.into(), encode_arrow_schema(schema)),
    ))
}

/// The least memory that a writer of this schema needs.
pub(crate) fn writing_bytes(schema: &Schema) -> Result<u64, Error> {
    let (descriptor, _) = parquet_schema(schema).map_err(Error::encode)?;
    let leaf = |leaf: usize| {
        let field = schema.field(descriptor.get_column_root_idx(leaf));
        if FlatColumn::new(field, descriptor.column(leaf), 0).is_some() { 16 << 10 } else { 128 << 10 }
    };
    Ok((4 << 20) + (0..descriptor.num_columns()).map(leaf).sum::<u64>())
}

enum Column {
    Flat(Box<FlatColumn>),
    General(Box<GeneralColumn>),
}

/// Encodes one worker's rows as row groups.
pub(crate) struct RowGroupWriter {
    schema: SchemaDescPtr,
    columns: Vec<Column>,
    compressor: Compressor,
    rows: usize,
    /// The memory at which a row group ends.
    limit: usize,
}

impl RowGroupWriter {
    pub fn new(arrow: &Schema, compression: Compression, memory: usize) -> Result<Self, ParquetError> {
        let (schema, _) = parquet_schema(arrow)?;
        let compressor = Compressor::new(compression)?;
        let limit = memory / 2;
        let page_bytes = (limit / 4 / schema.num_columns().max(1)).clamp(4 << 10, 256 << 10);
        let mut columns = Vec::new();
        for leaf in 0..schema.num_columns() {
            let root = schema.get_column_root_idx(leaf);
            if root == columns.len() {
                columns.push(match FlatColumn::new(arrow.field(root), schema.column(leaf), page_bytes) {
                    Some(flat) => Column::Flat(Box::new(flat)),
                    None => {
                        let root_type = schema.get_column_root_ptr(leaf);
                        Column::General(Box::new(GeneralColumn::new(
                            arrow.field(root),
                            root_type,
                            compressor.codec(),
                            page_bytes,
                        )?))
                    }
                });
            }
        }
        Ok(Self { schema, columns, compressor, rows: 0, limit })
    }

    fn flush(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        let (mut chunks, mut parts, mut offset) = (Vec::new(), Vec::new(), 0);
        for column in &mut self.columns {
            let (metadata, bytes) = match column {
                Column::Flat(flat) => flat.finish(&mut self.compressor),
                Column::General(general) => general.finish(),
            }
            .map_err(Error::encode)?;
            for chunk in metadata {
                chunks.push(footer::moved(chunk, offset).map_err(Error::encode)?);
            }
            offset += bytes.iter().map(|part| part.len() as i64).sum::<i64>();
            parts.extend(bytes);
        }
        let group = RowGroupMetaData::builder(Arc::clone(&self.schema))
            .set_num_rows(std::mem::take(&mut self.rows) as i64)
            .set_total_byte_size(chunks.iter().map(|chunk| chunk.uncompressed_size()).sum())
            .set_column_metadata(chunks);
        let index = group
            .build()
            .and_then(|group| footer::encode(&self.schema, None, vec![group]))
            .map_err(Error::encode)?;
        writer.write(Block { index: &index, parts: &parts })?;
        for column in &mut self.columns {
            match column {
                Column::Flat(flat) => flat.reset(),
                Column::General(general) => general.reset(),
            }
        }
        Ok(())
    }
}

impl TableEncoder for RowGroupWriter {
    fn append(&mut self, column: usize, cells: Cells) -> Result<(), Error> {
        match &mut self.columns[column] {
            Column::Flat(flat) => flat.append(cells, &mut self.compressor),
            Column::General(general) => general.append(cells),
        }
        .map_err(Error::encode)
    }

    fn end_rows(&mut self, rows: usize, writer: &dyn BlockWriter) -> Result<(), Error> {
        self.rows += rows;
        let size = |column: &Column| match column {
            Column::Flat(flat) => flat.size(),
            Column::General(general) => general.size(),
        };
        let full = self.rows >= MAX_ROWS || self.columns.iter().map(size).sum::<usize>() >= self.limit;
        if full { self.flush(writer) } else { Ok(()) }
    }

    fn finish(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        if self.rows > 0 { self.flush(writer) } else { Ok(()) }
    }
}
