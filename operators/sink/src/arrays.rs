//! Writes Arrow arrays to a sink.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Field};
use spilljoin_formats::{BlockWriter, ColumnEncoder, OutputSpec};
use spilljoin_types::Error;
use spilljoin_types::cells::CellColumn;
use spilljoin_types::delimited::CellStyle;
use spilljoin_types::render::Renderer;
use spilljoin_types::row_sizes::add_row_sizes;
use spilljoin_types::schema::plain_type;

use crate::{ColumnBatch, ColumnSink, LineBatch, Sink};

/// One worker's sink for rows that are in arrays.
pub struct ArraySink {
    sink: Sink,
    /// The arrays' own fields, and the types that the output has.
    fields: Vec<Field>,
    types: Vec<DataType>,
}

impl ArraySink {
    /// A sink for arrays with these fields. It holds at most `memory` bytes, besides one long row.
    pub fn new(
        fields: Vec<Field>,
        output: &OutputSpec,
        writer: Arc<dyn BlockWriter>,
        memory: u64,
    ) -> Result<Self, Error> {
        let types = output.schema.fields().iter().map(|field| plain_type(field.data_type())).collect();
        Ok(Self { sink: Sink::new(output, writer, memory)?, fields, types })
    }

    /// Appends the rows of arrays that have no dictionaries.
    pub fn write(&mut self, arrays: &[ArrayRef]) -> Result<(), Error> {
        let rows = arrays.first().map_or(0, |array| array.len());
        match &mut self.sink {
            Sink::Lines(sink) => {
                let columns =
                    arrays.iter().zip(&self.fields).map(|(array, field)| Renderer::new(array, field));
                let columns = columns.collect::<Result<_, _>>().map_err(Error::encode)?;
                sink.write(ArrayLines { columns, rows, style: sink.style(), scratch: Vec::new() })
            }
            Sink::Columns(sink) => {
                let mut start = 0;
                let mut bytes = 0;
                for (row, size) in row_sizes(arrays, rows).into_iter().enumerate() {
                    bytes += size;
                    if bytes >= ColumnSink::BATCH_BYTES || row + 1 == rows {
                        let arrays = arrays.iter().map(|array| array.slice(start, row + 1 - start)).collect();
                        sink.write(&ArrayColumns { arrays, rows: row + 1 - start, types: &self.types })?;
                        start = row + 1;
                        bytes = 0;
                    }
                }
                Ok(())
            }
        }
    }

    /// Writes what is still held.
    pub fn flush(&mut self) -> Result<(), Error> {
        match &mut self.sink {
            Sink::Lines(sink) => sink.flush(),
            Sink::Columns(sink) => sink.flush(),
        }
    }
}

fn row_sizes(arrays: &[ArrayRef], rows: usize) -> Vec<usize> {
    let mut sizes = vec![0; rows];
    for array in arrays {
        if add_row_sizes(array, &mut sizes).is_none() {
            let mean = array.get_array_memory_size() / rows.max(1);
            sizes.iter_mut().for_each(|size| *size += mean);
        }
    }
    sizes
}

struct ArrayLines<'a> {
    columns: Vec<Renderer<'a>>,
    rows: usize,
    style: CellStyle,
    scratch: Vec<u8>,
}

impl LineBatch for ArrayLines<'_> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn write_fields(&mut self, row: usize, out: &mut Vec<u8>) -> Result<(), Error> {
        for (index, column) in self.columns.iter().enumerate() {
            if index > 0 {
                out.push(self.style.delimiter);
            }
            column.write_cell(row, self.style, &mut self.scratch, out).map_err(Error::encode)?;
        }
        Ok(())
    }
}

struct ArrayColumns<'a> {
    arrays: Vec<ArrayRef>,
    rows: usize,
    types: &'a [DataType],
}

impl ColumnBatch for ArrayColumns<'_> {
    fn rows(&self) -> usize {
        self.rows
    }

    fn append_to(&self, encoder: &mut dyn ColumnEncoder) -> Result<(), Error> {
        for (column, (array, data_type)) in self.arrays.iter().zip(self.types).enumerate() {
            let cells = CellColumn::new(array, data_type).map_err(Error::encode)?;
            cells.take_all(|cells| encoder.append(column, cells))?;
        }
        Ok(())
    }
}
