//! Where an operator's rows go, and the sink that encodes them as the blocks of a file.
//!
//! A format takes its rows either as lines or as columns. A batch says how it gives them, so that payloads and Arrow
//! arrays both reach the encoder without a copy on the way.

use std::sync::Arc;

use arrow_schema::{DataType, Field};
use spilljoin_formats::{BlockWriter, ColumnEncoder, Encoder, LineBuffer, OutputSpec};
use spilljoin_types::Error;
use spilljoin_types::batch::Arrays;
use spilljoin_types::cells::Stored;
use spilljoin_types::delimited::{CellStyle, end_line};
use spilljoin_types::schema::plain_type;

use crate::arrays::{ArrayCollector, ArrayLines, for_each_column_batch};
use crate::batch::{ColumnBatch, ColumnValues, LineBatch};

/// Takes one worker's rows of a result.
pub trait Sink {
    /// The sink as one that takes lines of delimited text, if it does. It then takes no batches of columns.
    fn lines(&mut self) -> Option<&mut LineSink> {
        None
    }

    /// Whether it would gain from getting a stored column's rows in their order, from this place on.
    fn would_copy(&self, _place: &Stored) -> bool {
        false
    }

    /// Appends rows that are given a column at a time.
    fn write_columns(&mut self, batch: &dyn ColumnBatch) -> Result<(), Error>;
}

impl Sink for ArrayCollector {
    fn write_columns(&mut self, batch: &dyn ColumnBatch) -> Result<(), Error> {
        self.append(batch)
    }
}

/// Encodes one worker's part of an output.
pub struct FileSink {
    encoding: Encoding,
    /// The fields of the arrays that it is given, and the types that the output has.
    fields: Vec<Field>,
    types: Vec<DataType>,
}

enum Encoding {
    Lines(LineSink),
    Columns(Box<dyn ColumnEncoder>, Arc<dyn BlockWriter>),
}

impl FileSink {
    /// A sink that holds at most `memory` bytes, besides one long row. Any arrays that it is given have these `fields`.
    pub fn new(
        fields: Vec<Field>,
        output: &OutputSpec,
        writer: Arc<dyn BlockWriter>,
        memory: u64,
    ) -> Result<Self, Error> {
        let encoding = match output.writer()?.encoder(output, memory as usize)? {
            Encoder::Lines(lines, style) => Encoding::Lines(LineSink { lines, style, writer }),
            Encoder::Columns(encoder) => Encoding::Columns(encoder, writer),
        };
        let types = output.schema.fields().iter().map(|field| plain_type(field.data_type())).collect();
        Ok(Self { encoding, fields, types })
    }
}

impl Encoding {
    fn write_columns(&mut self, batch: &dyn ColumnBatch) -> Result<(), Error> {
        let Encoding::Columns(encoder, writer) = self else {
            return Err(Error::encode("this format takes lines"));
        };
        encoder.begin_rows(&batch.stored(), &**writer)?;
        batch.visit(&mut |column, values| match values {
            ColumnValues::Cells(cells) => encoder.append(column, cells),
            ColumnValues::Held(held) => encoder.append_held(column, held),
            ColumnValues::Nested(array, rows) => encoder.append_nested(column, array, rows),
        })?;
        encoder.end_rows(batch.rows(), &**writer)
    }
}

impl Sink for FileSink {
    fn lines(&mut self) -> Option<&mut LineSink> {
        if let Encoding::Lines(sink) = &mut self.encoding { Some(sink) } else { None }
    }

    fn would_copy(&self, place: &Stored) -> bool {
        matches!(&self.encoding, Encoding::Columns(encoder, _) if encoder.would_copy(place))
    }

    fn write_columns(&mut self, batch: &dyn ColumnBatch) -> Result<(), Error> {
        self.encoding.write_columns(batch)
    }
}

impl FileSink {
    /// Appends rows that are in arrays without dictionaries.
    pub fn write_arrays(&mut self, arrays: Arrays) -> Result<(), Error> {
        match &mut self.encoding {
            Encoding::Lines(sink) => sink.write(ArrayLines::new(&arrays, &self.fields, sink.style)?),
            columns => for_each_column_batch(&arrays, &self.types, |batch| columns.write_columns(batch)),
        }
    }

    /// Has the next rows go to a new file in a partition's folder.
    pub fn start_partition(&mut self, folder: &str) -> Result<(), Error> {
        self.flush()?;
        let (Encoding::Lines(LineSink { writer, .. }) | Encoding::Columns(_, writer)) = &self.encoding;
        writer.start_partition(folder)
    }

    /// Passes on the rows that it still holds.
    pub fn flush(&mut self) -> Result<(), Error> {
        match &mut self.encoding {
            Encoding::Lines(sink) => sink.lines.flush(&*sink.writer),
            Encoding::Columns(encoder, writer) => encoder.finish(&**writer),
        }
    }
}

/// A sink that takes lines.
pub struct LineSink {
    lines: LineBuffer,
    style: CellStyle,
    writer: Arc<dyn BlockWriter>,
}

impl LineSink {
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
}
