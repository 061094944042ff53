//! One worker's sink: batches in, blocks out.
//!
//! A format takes its rows either as lines or as columns. A batch says how it gives them, so that joined rows
//! and Arrow arrays both reach the encoder without a copy on the way.

use std::sync::Arc;

use spilljoin_formats::{BlockWriter, ColumnEncoder, Encoder, LineBuffer, OutputSpec};
use spilljoin_types::Error;
use spilljoin_types::delimited::{CellStyle, end_line};

/// Rows that can be written as lines of delimited text.
pub trait LineBatch {
    /// The number of rows.
    fn rows(&self) -> usize;

    /// Appends a row's fields, with the delimiters between them.
    fn write_fields(&mut self, row: usize, out: &mut Vec<u8>) -> Result<(), Error>;
}

/// Rows that can be given a column at a time.
pub trait ColumnBatch {
    /// The number of rows.
    fn rows(&self) -> usize;

    /// Gives the cells of each of the output's columns to the encoder, in any order.
    fn append_to(&self, encoder: &mut dyn ColumnEncoder) -> Result<(), Error>;
}

/// Encodes one worker's part of an output.
pub enum Sink {
    /// For delimited text.
    Lines(LineSink),
    /// For any other format.
    Columns(ColumnSink),
}

impl Sink {
    /// A sink that holds at most `memory` bytes, besides one long row.
    pub fn new(output: &OutputSpec, writer: Arc<dyn BlockWriter>, memory: u64) -> Result<Self, Error> {
        Ok(match output.writer()?.encoder(output, memory as usize)? {
            Encoder::Lines(lines, style) => Sink::Lines(LineSink { lines, style, writer }),
            Encoder::Columns(encoder) => Sink::Columns(ColumnSink { encoder, writer }),
        })
    }
}

/// A sink that takes lines.
pub struct LineSink {
    lines: LineBuffer,
    style: CellStyle,
    writer: Arc<dyn BlockWriter>,
}

impl LineSink {
    /// How the lines must spell their cells.
    pub fn style(&self) -> CellStyle {
        self.style
    }

    /// Appends a batch.
    #[inline]
    pub fn write(&mut self, mut batch: impl LineBatch) -> Result<(), Error> {
        for row in 0..batch.rows() {
            let start = self.lines.text.len();
            batch.write_fields(row, &mut self.lines.text)?;
            end_line(start, &mut self.lines.text);
            self.lines.offer(&*self.writer)?;
        }
        Ok(())
    }

    /// Writes what is still held.
    pub fn flush(&mut self) -> Result<(), Error> {
        self.lines.flush(&*self.writer)
    }
}

/// A sink that takes columns.
pub struct ColumnSink {
    encoder: Box<dyn ColumnEncoder>,
    writer: Arc<dyn BlockWriter>,
}

impl ColumnSink {
    /// A batch should have about so many bytes, so that it stays in cache and the sink within its memory.
    pub const BATCH_BYTES: usize = 192 << 10;

    /// Appends a batch.
    pub fn write(&mut self, batch: &impl ColumnBatch) -> Result<(), Error> {
        batch.append_to(&mut *self.encoder)?;
        self.encoder.end_rows(batch.rows(), &*self.writer)
    }

    /// Writes what is still held.
    pub fn flush(&mut self) -> Result<(), Error> {
        self.encoder.finish(&*self.writer)
    }
}
