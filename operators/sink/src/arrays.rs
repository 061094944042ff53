//! Arrow arrays as batches that a sink takes.

use arrow_array::RecordBatch;
use arrow_schema::{ArrowError, Schema};
use spilljoin_formats::ColumnEncoder;
use spilljoin_types::Error;
use spilljoin_types::cells::CellColumn;
use spilljoin_types::delimited::CellStyle;
use spilljoin_types::render::Renderer;
use spilljoin_types::schema::plain_type;

use crate::{ColumnBatch, LineBatch};

pub(crate) struct ArrayLines<'a> {
    columns: Vec<Renderer<'a>>,
    rows: usize,
    style: CellStyle,
    scratch: Vec<u8>,
}

impl<'a> ArrayLines<'a> {
    pub fn new(batch: &'a RecordBatch, style: CellStyle) -> Result<Self, ArrowError> {
        let arrays = batch.columns().iter().zip(batch.schema_ref().fields());
        let columns = arrays.map(|(array, field)| Renderer::new(array, field)).collect::<Result<_, _>>()?;
        Ok(Self { columns, rows: batch.num_rows(), style, scratch: Vec::new() })
    }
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

pub(crate) struct ArrayColumns<'a> {
    pub batch: RecordBatch,
    /// The types that the output has.
    pub schema: &'a Schema,
}

impl ColumnBatch for ArrayColumns<'_> {
    fn rows(&self) -> usize {
        self.batch.num_rows()
    }

    fn append_to(&self, encoder: &mut dyn ColumnEncoder) -> Result<(), Error> {
        for (column, (array, field)) in self.batch.columns().iter().zip(self.schema.fields()).enumerate() {
            let cells = CellColumn::new(array, &plain_type(field.data_type())).map_err(Error::encode)?;
            cells.take_all(|cells| encoder.append(column, cells))?;
        }
        Ok(())
    }
}
