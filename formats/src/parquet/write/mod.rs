//! Writing row groups. Each worker encodes its own, and only appending them to the file is serial.
//!
//! Every type is encoded here, from cells and arrays as the join has them. The `parquet` crate encodes only
//! the schema and the footer. Its `ArrowWriter` makes the `tpch` benchmark take 1.7 times as long.

mod bounds;
mod compress;
mod copying;
mod dictionary;
mod encodings;
mod footer;
mod leaf;
mod order;
mod page;
mod schema;
mod shred;
mod snappy;
mod translation;
mod values;

use std::path::Path;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{Field, Schema};
use parquet::basic::Type as Physical;
use parquet::errors::ParquetError;
use parquet::file::metadata::RowGroupMetaData;
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor, SchemaDescPtr};
use spilljoin_types::Error;
use spilljoin_types::cells::{ArrayBuilder, CellColumn, Cells, HeldRows, Stored};
use spilljoin_types::schema::{is_leaf, leaves, map_fields, plain_field};

use self::compress::PageCompressor;
use self::copying::{CopiedChunk, Copying};
use self::footer::FileFooter;
use self::leaf::{LEAST_PAGE_BYTES, LeafWriter, MOST_PAGE_BYTES, Workspace};
use self::page::Levels;
use self::schema::parquet_schema;
use self::shred::shred;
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
    let columns =
        columns(schema, &parquet_schema(schema).map_err(Error::encode)?, 0).map_err(Error::encode)?;
    // A leaf's categories are held twice, and a row group ends at half of the memory.
    let leaves =
        columns.iter().flat_map(|column| &column.leaves).map(|leaf| (16 << 10) + 4 * leaf.size() as u64);
    Ok((4 << 20) + leaves.sum::<u64>())
}

struct ColumnWriter {
    field: Field,
    leaves: Vec<LeafWriter>,
    /// Turns the cells of a nested column back into arrays.
    builder: Option<ArrayBuilder>,
}

/// A page of strings has fewer values for its size, and compresses well only if it is large.
fn page_shares(column: &ColumnDescriptor) -> usize {
    if column.physical_type() == Physical::BYTE_ARRAY { 4 } else { 1 }
}

fn columns(
    arrow: &Schema,
    schema: &SchemaDescPtr,
    share_bytes: usize,
) -> Result<Vec<ColumnWriter>, ParquetError> {
    let mut descriptors = schema.columns().iter().cloned();
    let mut columns = Vec::new();
    for field in arrow.fields() {
        let own = leaves(field).into_iter().zip(&mut descriptors);
        let writer = |(leaf, column): (_, ColumnDescPtr)| {
            let page_bytes = (share_bytes * page_shares(&column)).clamp(LEAST_PAGE_BYTES, MOST_PAGE_BYTES);
            LeafWriter::new(leaf, column, page_bytes)
        };
        let leaves = own.map(writer).collect::<Result<_, _>>()?;
        let field = plain_field(field);
        let builder = (!is_leaf(&field)).then(|| ArrayBuilder::new(field.data_type().clone())).transpose()?;
        columns.push(ColumnWriter { field, leaves, builder });
    }
    Ok(columns)
}

/// Encodes one worker's rows as row groups.
struct RowGroupWriter {
    schema: SchemaDescPtr,
    columns: Vec<ColumnWriter>,
    workspace: Workspace,
    copying: Copying,
    rows: usize,
    /// The memory at which a row group ends.
    limit: usize,
}

impl RowGroupWriter {
    pub fn new(arrow: &Schema, compression: Compression, memory: usize) -> Result<Self, ParquetError> {
        let schema = parquet_schema(arrow)?;
        let workspace =
            Workspace { compressor: PageCompressor::new(compression)?, scratch: Default::default() };
        let limit = memory / 2;
        let shares: usize = schema.columns().iter().map(|column| page_shares(column)).sum();
        Ok(Self {
            columns: columns(arrow, &schema, limit / 3 / shares.max(1))?,
            schema,
            workspace,
            copying: Copying::default(),
            rows: 0,
            limit,
        })
    }

    fn flush(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        let mut chunks = Vec::new();
        let mut parts = Vec::new();
        let mut offset = 0;
        let leaves = self
            .columns
            .iter_mut()
            .enumerate()
            .flat_map(|(column, own)| own.leaves.iter_mut().map(move |leaf| (column, leaf)));
        for (column, leaf) in leaves {
            let (chunk, bytes) = match self.copying.chunk_for(column) {
                Some(copied) => leaf.copy(copied)?,
                None => leaf.finish(&mut self.workspace.compressor).map_err(Error::encode)?,
            };
            chunks.push(footer::moved(chunk, offset).map_err(Error::encode)?);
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
        self.columns.iter_mut().flat_map(|column| &mut column.leaves).for_each(LeafWriter::reset);
        self.copying.finish();
        Ok(())
    }

    /// Encodes the rows so far of the columns that were to be copied.
    fn stop_copying(&mut self) -> Result<(), Error> {
        for CopiedChunk { column, chunk, .. } in self.copying.give_up() {
            chunk.decode(self.rows, |values| {
                let cells = CellColumn::new(&values, values.data_type()).map_err(Error::encode)?;
                cells.take_all(|cells| self.append(column, cells))
            })?;
        }
        Ok(())
    }
}

impl ColumnEncoder for RowGroupWriter {
    fn append(&mut self, column: usize, cells: Cells) -> Result<(), Error> {
        let ColumnWriter { leaves, builder, .. } = &mut self.columns[column];
        let Some(builder) = builder else {
            let levels = Levels::Flat { rows: cells.rows, valid: cells.valid };
            return leaves[0].append(levels, cells, &mut self.workspace).map_err(Error::encode);
        };
        builder.append(cells);
        let array = builder.finish().map_err(Error::encode)?;
        self.append_nested(column, &array, &Vec::from_iter(0..cells.rows as u32))
    }

    fn would_copy(&self, place: &Stored) -> bool {
        self.copying.wants(place, self.workspace.compressor.codec())
    }

    fn begin_rows(&mut self, stored: &[(usize, Stored)], writer: &dyn BlockWriter) -> Result<(), Error> {
        if self.copying.is_on() && self.copying.goes_on_with(stored, self.rows) {
            return Ok(());
        }
        self.stop_copying()?;
        let terms = (self.workspace.compressor.codec(), self.limit);
        let chunks = self.copying.candidates(stored, |column| &self.columns[column].leaves[0], terms);
        if !chunks.is_empty() {
            self.finish(writer)?;
            self.copying.start(chunks);
        }
        Ok(())
    }

    fn append_held(&mut self, column: usize, held: HeldRows) -> Result<(), Error> {
        let leaf = &mut self.columns[column].leaves[0];
        if self.copying.chunk_for(column).is_some() {
            leaf.pass_over(held, &mut self.workspace);
        } else if !leaf.append_coded(held, &mut self.workspace).map_err(Error::encode)? {
            held.cells.take(held.rows, |cells| self.append(column, cells))?;
        }
        Ok(())
    }

    fn append_nested(&mut self, column: usize, array: &ArrayRef, rows: &[u32]) -> Result<(), Error> {
        let ColumnWriter { field, leaves, .. } = &mut self.columns[column];
        let mut leaves = leaves.iter_mut();
        let mut append = |levels: Levels, cells: Cells| match leaves.next() {
            Some(leaf) => leaf.append(levels, cells, &mut self.workspace),
            None => Err(ParquetError::General("a column has more leaves than its schema".into())),
        };
        shred(field, array, rows, &mut append).map_err(Error::encode)
    }

    fn end_rows(&mut self, rows: usize, writer: &dyn BlockWriter) -> Result<(), Error> {
        self.rows += rows;
        let size: usize = self.columns.iter().flat_map(|column| &column.leaves).map(LeafWriter::size).sum();
        if self.copying.is_complete(self.rows) {
            return self.flush(writer);
        }
        if self.rows >= MAX_ROWS || size + self.copying.size() >= self.limit {
            self.finish(writer)
        } else {
            Ok(())
        }
    }

    fn finish(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        self.stop_copying()?;
        if self.rows > 0 { self.flush(writer) } else { Ok(()) }
    }
}
