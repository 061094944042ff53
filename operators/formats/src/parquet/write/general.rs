//! A column of any type, encoded by the `parquet` crate from Arrow arrays.

use std::sync::Arc;

use arrow_schema::{Field, Schema};
use parquet::arrow::arrow_writer::{ArrowColumnWriter, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter, TrackedWrite};
use parquet::schema::types::{SchemaDescPtr, SchemaDescriptor, Type, TypePtr};
use spilljoin_types::cells::{ArrayBuilder, Cells};
use spilljoin_types::schema::plain_field;

pub(super) struct GeneralColumn {
    field: Field,
    /// A schema of this column alone.
    schema: SchemaDescPtr,
    properties: Arc<WriterProperties>,
    factory: ArrowRowGroupWriterFactory,
    builder: ArrayBuilder,
    /// One for each leaf, once the row group has rows.
    writers: Vec<ArrowColumnWriter>,
    writers_size: usize,
    batch_bytes: usize,
    bytes: Vec<u8>,
}

impl GeneralColumn {
    pub fn new(
        field: &Field,
        root: TypePtr,
        codec: Compression,
        page_bytes: usize,
    ) -> Result<Self, ParquetError> {
        let field = plain_field(field);
        let message = Arc::new(Type::group_type_builder("schema").with_fields(vec![root]).build()?);
        let properties = WriterProperties::builder()
            .set_compression(codec)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true)
            .set_data_page_size_limit(page_bytes)
            .set_dictionary_page_size_limit(page_bytes.min(32 << 10));
        let properties = Arc::new(properties.build());
        let unused_file =
            SerializedFileWriter::new(std::io::sink(), Arc::clone(&message), Arc::clone(&properties))?;
        Ok(Self {
            factory: ArrowRowGroupWriterFactory::try_new(
                &unused_file,
                Arc::new(Schema::new(vec![field.clone()])),
            )?,
            builder: ArrayBuilder::new(field.data_type().clone())?,
            schema: Arc::new(SchemaDescriptor::new(message)),
            field,
            properties,
            writers: Vec::new(),
            writers_size: 0,
            batch_bytes: page_bytes.min(64 << 10),
            bytes: Vec::new(),
        })
    }

    /// The memory in use.
    pub fn size(&self) -> usize {
        self.builder.size() + self.writers_size
    }

    pub fn append(&mut self, cells: Cells) -> Result<(), ParquetError> {
        self.builder.append(cells);
        if self.builder.size() >= self.batch_bytes { self.encode() } else { Ok(()) }
    }

    fn encode(&mut self) -> Result<(), ParquetError> {
        if self.writers.is_empty() {
            self.writers = self.factory.create_column_writers(0)?;
        }
        let leaves = compute_leaves(&self.field, &self.builder.finish()?)?;
        self.writers.iter_mut().zip(&leaves).try_for_each(|(writer, leaf)| writer.write(leaf))?;
        self.writers_size = self.writers.iter().map(ArrowColumnWriter::memory_size).sum();
        Ok(())
    }

    /// Ends the chunks, and gives their metadata, with offsets from the first's start, and their bytes.
    pub fn finish(&mut self) -> Result<(Vec<ColumnChunkMetaData>, Vec<&[u8]>), ParquetError> {
        self.encode()?;
        let mut bytes = TrackedWrite::new(&mut self.bytes);
        let mut group = SerializedRowGroupWriter::new(
            Arc::clone(&self.schema),
            Arc::clone(&self.properties),
            &mut bytes,
            0,
            None,
        );
        self.writers.drain(..).try_for_each(|writer| writer.close()?.append_to_row_group(&mut group))?;
        let chunks = group.close()?.columns().to_vec();
        bytes.into_inner()?;
        Ok((chunks, vec![&self.bytes]))
    }

    pub fn reset(&mut self) {
        self.bytes = Vec::new();
        self.writers_size = 0;
    }
}
