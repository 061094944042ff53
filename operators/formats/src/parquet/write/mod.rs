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
mod order;
mod schema;

use std::path::Path;
use std::sync::Arc;

use arrow_schema::{Field, Schema};
use parquet::errors::ParquetError;
use parquet::file::metadata::RowGroupMetaData;
use parquet::schema::types::SchemaDescPtr;
use spilljoin_types::Error;
use spilljoin_types::cells::Cells;
use spilljoin_types::schema::map_fields;

use self::compress::PageCompressor;
use self::flat::FlatColumn;
use self::footer::FileFooter;
use self::general::GeneralColumn;
use self::schema::parquet_schema;
use crate::format::{
    Block, BlockWriter, ColumnEncoder, Compression, Encoder, FileFraming, FormatWriter, OutputSpec,
    SinkLimits,
};
use crate::parquet::Parquet;

/// The most rows in a row group, so that readers can work in parallel.
const MAX_ROWS: usize = 1 << 20;

/// Larger row groups than fit in this gain little.
const MOST_BYTES: u64 = 128 << 20;

impl FormatWriter for Parquet {
    fn compressions(&self) -> &'static [Compression] {
        &[Compression::Snappy, Compression::Zstd, Compression::Gzip, Compression::None]
    }

    fn adapt(&self, field: Field) -> Field {
        map_fields(&field, &mut schema::as_in_parquet)
    }

    fn memory(&self, output: &OutputSpec) -> Result<SinkLimits, Error> {
        Ok(SinkLimits { least: writing_bytes(&output.schema)?, most: MOST_BYTES })
    }

    fn encoder(&self, output: &OutputSpec, memory: usize) -> Result<Encoder, Error> {
        let groups = RowGroupWriter::new(&output.schema, output.options.compression, memory);
        Ok(Encoder::Columns(Box::new(groups.map_err(Error::encode)?)))
    }

    fn framing(&self, output: &OutputSpec, scratch_dir: &Path) -> Result<Box<dyn FileFraming>, Error> {
        Ok(Box::new(FileFooter::new(&output.schema, scratch_dir).map_err(Error::encode)?))
    }
}

/// The least memory that a writer of this schema needs.
fn writing_bytes(schema: &Schema) -> Result<u64, Error> {
    let descriptor = parquet_schema(schema).map_err(Error::encode)?;
    let leaf = |leaf: usize| {
        let field = schema.field(descriptor.get_column_root_idx(leaf));
        match FlatColumn::new(field, descriptor.column(leaf), 0) {
            // Its categories are held twice, and a row group ends at half of the memory.
            Some(flat) => (16 << 10) + 4 * flat.size() as u64,
            None => 128 << 10,
        }
    };
    Ok((4 << 20) + (0..descriptor.num_columns()).map(leaf).sum::<u64>())
}

enum ColumnWriter {
    Flat(Box<FlatColumn>),
    General(Box<GeneralColumn>),
}

/// Encodes one worker's rows as row groups.
struct RowGroupWriter {
    schema: SchemaDescPtr,
    columns: Vec<ColumnWriter>,
    compressor: PageCompressor,
    rows: usize,
    /// The memory at which a row group ends.
    limit: usize,
}

impl RowGroupWriter {
    pub fn new(arrow: &Schema, compression: Compression, memory: usize) -> Result<Self, ParquetError> {
        let schema = parquet_schema(arrow)?;
        let compressor = PageCompressor::new(compression)?;
        let limit = memory / 2;
        let page_bytes = (limit / 4 / schema.num_columns().max(1)).clamp(4 << 10, 256 << 10);
        let mut columns = Vec::new();
        for leaf in 0..schema.num_columns() {
            let root = schema.get_column_root_idx(leaf);
            if root == columns.len() {
                columns.push(match FlatColumn::new(arrow.field(root), schema.column(leaf), page_bytes) {
                    Some(flat) => ColumnWriter::Flat(Box::new(flat)),
                    None => {
                        let root_type = schema.get_column_root_ptr(leaf);
                        ColumnWriter::General(Box::new(GeneralColumn::new(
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
        let mut chunks = Vec::new();
        let mut parts = Vec::new();
        let mut offset = 0;
        for column in &mut self.columns {
            let (metadata, bytes) = match column {
                ColumnWriter::Flat(flat) => flat.finish(&mut self.compressor),
                ColumnWriter::General(general) => general.finish(),
            }
            .map_err(Error::encode)?;
            for chunk in metadata {
                let chunk = order::with_type_defined_bounds(chunk).map_err(Error::encode)?;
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
                ColumnWriter::Flat(flat) => flat.reset(),
                ColumnWriter::General(general) => general.reset(),
            }
        }
        Ok(())
    }
}

impl ColumnEncoder for RowGroupWriter {
    fn append(&mut self, column: usize, cells: Cells) -> Result<(), Error> {
        match &mut self.columns[column] {
            ColumnWriter::Flat(flat) => flat.append(cells, &mut self.compressor),
            ColumnWriter::General(general) => general.append(cells),
        }
        .map_err(Error::encode)
    }

    fn end_rows(&mut self, rows: usize, writer: &dyn BlockWriter) -> Result<(), Error> {
        self.rows += rows;
        let size = |column: &ColumnWriter| match column {
            ColumnWriter::Flat(flat) => flat.size(),
            ColumnWriter::General(general) => general.size(),
        };
        let full = self.rows >= MAX_ROWS || self.columns.iter().map(size).sum::<usize>() >= self.limit;
        if full { self.flush(writer) } else { Ok(()) }
    }

    fn finish(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        if self.rows > 0 { self.flush(writer) } else { Ok(()) }
    }
}
