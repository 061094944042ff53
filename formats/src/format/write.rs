//! What a format gives a sink. Each worker encodes its own blocks, with no lock held. One framing for each
//! file surrounds the blocks, in whatever order they come.

use std::io::{self, IoSlice, Write};
use std::path::Path;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{ArrowError, Field, Schema};
use spilljoin_types::Error;
use spilljoin_types::arrays::take_rows;
use spilljoin_types::cells::{ArrayBuilder, CellColumn, Cells, HeldRows, Stored};
use spilljoin_types::delimited::CellStyle;
use spilljoin_types::schema::plain_type;

use super::{Compression, Format, LineBuffer, OutputOptions};

/// How a format is written.
pub trait FormatWriter: Sync {
    /// The compressions that it can have. The first is the default.
    fn compressions(&self) -> &'static [Compression];

    /// The delimiter, if it is delimited text.
    fn delimiter(&self) -> Option<u8> {
        None
    }

    /// A typed column, with any type that the format lacks replaced by one that holds the same values.
    fn adapt(&self, field: Field) -> Field {
        field
    }

    /// The memory of one worker's encoder.
    fn memory(&self, output: &OutputSpec) -> Result<SinkLimits, Error>;

    /// An encoder that holds at most `memory` bytes, besides one long row.
    fn encoder(&self, output: &OutputSpec, memory: usize) -> Result<Encoder, Error>;

    /// What surrounds the blocks of one file.
    fn framing(&self, output: &OutputSpec, scratch_dir: &Path) -> Result<Box<dyn FileFraming>, Error>;
}

/// A worker's encoder holds a column's name in its schema, and again in each line or footer that it makes.
const NAME_COPIES: u64 = 8;

/// The table to write.
#[derive(Clone, Debug)]
pub struct OutputSpec {
    /// Its columns. Their metadata has facts, which a writer must use and then leave out.
    pub schema: Schema,
    /// Its format and compression.
    pub options: OutputOptions,
    /// Whether delimited text starts with the columns' names.
    pub has_header: bool,
}

impl OutputSpec {
    /// The result of a stage. Without options, its rows go on to the next stage as Arrow arrays.
    pub fn of_stage(fields: Vec<Field>, options: Option<OutputOptions>, has_header: bool) -> Self {
        let arrays = OutputOptions::new(Format::ARROW, Compression::None);
        Self { schema: Schema::new(fields), options: options.unwrap_or(arrays), has_header }
    }

    /// The format's writer.
    pub fn writer(&self) -> Result<&dyn FormatWriter, Error> {
        let format = &self.options.format;
        format.writer().ok_or_else(|| Error::encode(format!("{format} files can only be read")))
    }

    /// The memory of one worker's sink. Rows that are only counted need none.
    pub fn sink_limits(&self) -> Result<SinkLimits, Error> {
        if self.schema.fields().is_empty() {
            return Ok(SinkLimits::exactly(0));
        }
        let SinkLimits { least, most } = self.writer()?.memory(self)?;
        let names: u64 = self.schema.fields().iter().map(|field| field.name().len() as u64).sum();
        let least = least + NAME_COPIES * names;
        Ok(SinkLimits { least, most: most.max(least) })
    }

    /// The memory of a compressor and its output, for a format that compresses whole blocks.
    pub(crate) fn compressor_bytes(&self) -> u64 {
        if self.options.compression == Compression::None { 0 } else { 3 << 20 }
    }
}

/// The memory of one worker's sink.
#[derive(Clone, Copy, Debug)]
pub struct SinkLimits {
    /// What it needs.
    pub least: u64,
    /// The most that it has a use for.
    pub most: u64,
}

impl SinkLimits {
    pub(crate) fn exactly(bytes: u64) -> Self {
        Self { least: bytes, most: bytes }
    }
}

/// The form in which a format takes its rows.
pub enum Encoder {
    /// As finished lines of delimited text.
    Lines(LineBuffer, CellStyle),
    /// As cells, a column at a time.
    Columns(Box<dyn ColumnEncoder>),
}

/// Turns columns into blocks.
pub trait ColumnEncoder {
    /// Whether it would copy a stored column, if it got that column's rows in their order from this place on.
    fn would_copy(&self, _place: &Stored) -> bool {
        false
    }

    /// More rows are about to come. Those of some columns are consecutive ones of a stored column, and will come as held.
    fn begin_rows(&mut self, _stored: &[(usize, Stored)], _writer: &dyn BlockWriter) -> Result<(), Error> {
        Ok(())
    }

    /// Adds cells to a column.
    fn append(&mut self, column: usize, cells: Cells) -> Result<(), Error>;

    /// Adds rows of a column that is still held as it was read.
    fn append_held(&mut self, column: usize, held: HeldRows) -> Result<(), Error> {
        held.cells.take(held.rows, |cells| self.append(column, cells))
    }

    /// Adds some rows of a nested array that has the column's type.
    fn append_nested(&mut self, column: usize, array: &ArrayRef, rows: &[u32]) -> Result<(), Error> {
        let taken = take_rows(array, rows).and_then(|taken| CellColumn::new(&taken, array.data_type()));
        taken.map_err(Error::encode)?.take_all(|cells| self.append(column, cells))
    }

    /// Every column has been given `rows` more cells.
    fn end_rows(&mut self, rows: usize, writer: &dyn BlockWriter) -> Result<(), Error>;

    /// Writes what is still held.
    fn finish(&mut self, writer: &dyn BlockWriter) -> Result<(), Error>;
}

/// What surrounds a file's blocks.
pub trait FileFraming: Send {
    /// The bytes before the first block.
    fn head(&self) -> &[u8];

    /// Takes note of a block that starts at `offset`.
    fn note(&mut self, _index: &[u8], _offset: u64) -> io::Result<()> {
        Ok(())
    }

    /// Writes the bytes after the last block.
    fn finish(&mut self, _out: &mut dyn Write) -> io::Result<()> {
        Ok(())
    }
}

/// A piece of a file that may follow any other: whole lines, a row group or a record batch.
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    /// What the file's footer must know about it.
    pub index: &'a [u8],
    /// Its bytes.
    pub parts: &'a [&'a [u8]],
}

impl Block<'_> {
    /// The bytes in all the parts.
    pub fn length(&self) -> u64 {
        self.parts.iter().map(|part| part.len() as u64).sum()
    }

    /// Writes the parts, in as few calls as the system allows.
    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        let mut parts: Vec<_> =
            self.parts.iter().filter(|part| !part.is_empty()).map(|part| IoSlice::new(part)).collect();
        let mut parts = &mut parts[..];
        while !parts.is_empty() {
            match out.write_vectored(parts) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(written) => IoSlice::advance_slices(&mut parts, written),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

/// Takes blocks from any number of workers.
pub trait BlockWriter: Send + Sync {
    /// Appends a block. It waits for as long as the reader of the output does.
    fn write(&self, block: Block) -> Result<(), Error>;

    /// Takes an Arrow batch as it is, if this writer has no use for its bytes.
    fn write_batch(&self, _batch: &RecordBatch) -> Option<Result<(), Error>> {
        None
    }

    /// Has the next blocks go to a new file in a partition's folder, if the output has such folders.
    fn start_partition(&self, _folder: &str) -> Result<(), Error> {
        Err(Error::encode("only a directory can have partitions"))
    }

    /// Whether another worker is writing just now.
    fn is_busy(&self) -> bool;

    /// Waits until the blocks so far have their place in the output, so that another process's come after them.
    fn await_written(&self) {}
}

/// The output's columns as Arrow arrays in the making.
pub(crate) struct ColumnBuilders {
    pub builders: Vec<ArrayBuilder>,
    pub rows: usize,
}

impl ColumnBuilders {
    /// The memory that a column takes before it has rows.
    pub const BYTES_PER_COLUMN: u64 = 2048;

    pub fn new(schema: &Schema) -> Result<Self, ArrowError> {
        let builders = schema.fields().iter().map(|field| ArrayBuilder::new(plain_type(field.data_type())));
        Ok(Self { builders: builders.collect::<Result<_, _>>()?, rows: 0 })
    }

    pub fn size(&self) -> usize {
        self.builders.iter().map(ArrayBuilder::size).sum()
    }

    pub fn finish(&mut self) -> Result<Vec<ArrayRef>, ArrowError> {
        self.rows = 0;
        self.builders.iter_mut().map(ArrayBuilder::finish).collect()
    }
}
