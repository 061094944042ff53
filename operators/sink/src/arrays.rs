//! Arrow arrays as batches that a sink takes.

use arrow_array::{Array, RecordBatch};
use arrow_schema::{ArrowError, Schema};
use spilljoin_formats::ColumnEncoder;
use spilljoin_types::Error;
use spilljoin_types::cells::{CellShape, CellValues, Cells};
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
        let rows = self.rows();
        for (column, (array, field)) in self.batch.columns().iter().zip(self.schema.fields()).enumerate() {
            let data_type = plain_type(field.data_type());
            let shape = CellShape::of(&data_type).map_err(Error::encode)?;
            let values = CellValues::new(array, &data_type, &shape).map_err(Error::encode)?;
            let valid: Option<Vec<_>> = array.logical_nulls().map(|nulls| nulls.iter().collect());
            let mut fixed = Vec::new();
            let mut bytes = Vec::new();
            match (&values, shape) {
                (CellValues::Fixed { buffer, stride }, CellShape::Fixed(width)) => {
                    for row in 0..rows {
                        fixed.extend_from_slice(&buffer[row * stride..][..width]);
                    }
                }
                (CellValues::Fixed { .. }, _) => {}
                (CellValues::Bytes(values), _) => bytes.extend(values.iter().map(Option::unwrap_or_default)),
            }
            let payloads = if bytes.is_empty() { &vec![&[][..]; rows] } else { &bytes };
            encoder.append(
                column,
                Cells { rows, valid: valid.as_deref(), fixed: &fixed, bytes: &bytes, payloads },
            )?;
        }
        Ok(())
    }
}
