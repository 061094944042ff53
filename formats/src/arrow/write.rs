//! Writing Arrow IPC, as a file or as a stream. Dictionary columns are written as their values: a file has one
//! dictionary for each, and workers encode their batches apart. An ordered column's field lists its categories.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_ipc::convert::IpcSchemaEncoder;
use arrow_ipc::writer::{
    DictionaryTracker, IpcDataGenerator, IpcWriteContext, IpcWriteOptions, write_message,
};
use arrow_ipc::{CompressionType, FooterBuilder, MetadataVersion};
use arrow_schema::{ArrowError, Schema, SchemaRef};
use spilljoin_frames::row::word;
use spilljoin_types::Error;
use spilljoin_types::cells::Cells;
use spilljoin_types::schema::{Categories, GEO_KEY, GeoColumn};

use super::{Arrow, MAGIC};
use crate::format::{
    Block, BlockWriter, ColumnBuilders, ColumnEncoder, Compression, Encoder, FileFraming, FormatWriter,
    OutputSpec, SinkLimits,
};

/// The memory that batches of a useful size need, and beyond which larger ones gain nothing.
const LEAST_BYTES: u64 = 4 << 20;
const MOST_BYTES: u64 = 32 << 20;

impl FormatWriter for Arrow {
    fn compressions(&self) -> &'static [Compression] {
        &[Compression::None, Compression::Zstd]
    }

    fn memory(&self, output: &OutputSpec) -> Result<SinkLimits, Error> {
        let columns = ColumnBuilders::BYTES_PER_COLUMN * output.schema.fields().len() as u64;
        Ok(SinkLimits { least: LEAST_BYTES + output.compressor_bytes() + columns, most: MOST_BYTES })
    }

    fn encoder(&self, output: &OutputSpec, memory: usize) -> Result<Encoder, Error> {
        Ok(Encoder::Columns(Box::new(BatchEncoder::new(output, memory).map_err(Error::encode)?)))
    }

    fn framing(&self, output: &OutputSpec, _: &Path) -> Result<Box<dyn FileFraming>, Error> {
        Ok(match self {
            Arrow::File => Box::new(BatchIndex::new(output).map_err(Error::encode)?),
            Arrow::Stream => Box::new(StreamEnds::new(output).map_err(Error::encode)?),
        })
    }
}

/// The schema of the batches that are written, or handed to a program.
pub fn plain_schema(output: &OutputSpec) -> SchemaRef {
    let fields = output.schema.fields();
    let mut schema =
        Schema::new(fields.iter().map(|field| Categories::with_listing(field)).collect::<Vec<_>>());
    if let Some(geo) = GeoColumn::assemble(fields) {
        schema.metadata.insert(GEO_KEY, geo);
    }
    Arc::new(schema)
}

struct BatchEncoder {
    schema: SchemaRef,
    options: IpcWriteOptions,
    context: IpcWriteContext,
    arrays: ColumnBuilders,
    batch_bytes: usize,
}

impl BatchEncoder {
    fn new(output: &OutputSpec, memory: usize) -> Result<Self, ArrowError> {
        let codec = (output.options.compression == Compression::Zstd).then_some(CompressionType::ZSTD);
        let options = IpcWriteOptions::default().try_with_compression(codec)?;
        // A batch is held as arrays, as a message and as a block, and its buffers grow by doubling.
        let batch_bytes = memory / 8;
        Ok(Self {
            schema: plain_schema(output),
            options,
            context: IpcWriteContext::default(),
            arrays: ColumnBuilders::new(&output.schema)?,
            batch_bytes,
        })
    }

    /// The batch as a message, and the lengths of its header and its body.
    fn encode(&mut self, batch: RecordBatch) -> Result<(Vec<u8>, Vec<u8>), ArrowError> {
        let (_, message) = IpcDataGenerator::default().encode(
            &batch,
            &mut DictionaryTracker::new(true),
            &self.options,
            &mut self.context,
        )?;
        drop(batch);
        let mut bytes = Vec::new();
        let (header, body) = write_message(&mut bytes, message, &self.options)?;
        Ok((bytes, [header as u64, body as u64].map(u64::to_le_bytes).concat()))
    }
}

impl ColumnEncoder for BatchEncoder {
    fn append(&mut self, column: usize, cells: Cells) -> Result<(), Error> {
        self.arrays.builders[column].append(cells);
        Ok(())
    }

    fn end_rows(&mut self, rows: usize, writer: &dyn BlockWriter) -> Result<(), Error> {
        self.arrays.rows += rows;
        if self.arrays.size() >= self.batch_bytes { self.finish(writer) } else { Ok(()) }
    }

    fn finish(&mut self, writer: &dyn BlockWriter) -> Result<(), Error> {
        if self.arrays.rows == 0 {
            return Ok(());
        }
        let batch =
            self.arrays.finish().and_then(|arrays| RecordBatch::try_new(Arc::clone(&self.schema), arrays));
        let batch = batch.map_err(Error::encode)?;
        if let Some(taken) = writer.write_batch(&batch) {
            return taken;
        }
        let (bytes, index) = self.encode(batch).map_err(Error::encode)?;
        writer.write(Block { index: &index, parts: &[&bytes] })
    }
}

const END_OF_STREAM: [u8; 8] = [0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0];

fn schema_message(schema: &Schema) -> Result<Vec<u8>, ArrowError> {
    let options = IpcWriteOptions::default();
    let message = IpcDataGenerator::default().schema_to_bytes_with_dictionary_tracker(
        schema,
        &mut DictionaryTracker::new(true),
        &options,
    );
    let mut bytes = Vec::new();
    write_message(&mut bytes, message, &options)?;
    Ok(bytes)
}

/// The stream format: the schema, the batches, and a marker.
struct StreamEnds {
    head: Vec<u8>,
}

impl StreamEnds {
    fn new(output: &OutputSpec) -> Result<Self, ArrowError> {
        Ok(Self { head: schema_message(&plain_schema(output))? })
    }
}

impl FileFraming for StreamEnds {
    fn head(&self) -> &[u8] {
        &self.head
    }

    fn finish(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&END_OF_STREAM)
    }
}

/// The file format: a stream between two magic numbers, with an index of its batches.
struct BatchIndex {
    schema: SchemaRef,
    head: Vec<u8>,
    batches: Vec<arrow_ipc::Block>,
}

impl BatchIndex {
    fn new(output: &OutputSpec) -> Result<Self, ArrowError> {
        let schema = plain_schema(output);
        let head = [&MAGIC[..], &[0, 0], &schema_message(&schema)?].concat();
        Ok(Self { schema, head, batches: Vec::new() })
    }
}

impl FileFraming for BatchIndex {
    fn head(&self) -> &[u8] {
        &self.head
    }

    fn note(&mut self, index: &[u8], offset: u64) -> io::Result<()> {
        let index: &[u8; 16] = index.try_into().map_err(io::Error::other)?;
        self.batches.push(arrow_ipc::Block::new(offset as i64, word(index, 0) as i32, word(index, 8) as i64));
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Write) -> io::Result<()> {
        let mut buffer = flatbuffers::FlatBufferBuilder::new();
        let dictionaries = buffer.create_vector::<arrow_ipc::Block>(&[]);
        let batches = buffer.create_vector(&self.batches);
        let schema = IpcSchemaEncoder::new().schema_to_fb_offset(&mut buffer, &self.schema);
        let mut footer = FooterBuilder::new(&mut buffer);
        footer.add_version(MetadataVersion::V5);
        footer.add_schema(schema);
        footer.add_dictionaries(dictionaries);
        footer.add_recordBatches(batches);
        let root = footer.finish();
        buffer.finish(root, None);
        let footer = buffer.finished_data();
        [&END_OF_STREAM, footer, &(footer.len() as u32).to_le_bytes(), MAGIC]
            .iter()
            .try_for_each(|part| out.write_all(part))
    }
}
