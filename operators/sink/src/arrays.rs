//! Arrow arrays as batches for a sink, and batches of columns as Arrow arrays.

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Field};
use spilljoin_types::Error;
use spilljoin_types::arrays::take_rows;
use spilljoin_types::batch::Arrays;
use spilljoin_types::cells::{ArrayBuilder, CellColumn};
use spilljoin_types::delimited::CellStyle;
use spilljoin_types::render::Renderer;
use spilljoin_types::row_sizes::add_row_sizes;
use spilljoin_types::schema::plain_type;

use crate::batch::{BATCH_BYTES, ColumnBatch, ColumnValues, LineBatch};

/// Gathers small batches of columns into arrays, for the next operator.
pub struct ArrayCollector {
    builders: Vec<ArrayBuilder>,
    rows: usize,
}

impl ArrayCollector {
    /// A collector for columns with these fields.
    pub fn new(fields: &[Field]) -> Result<Self, Error> {
        let builders = fields.iter().map(|field| ArrayBuilder::new(plain_type(field.data_type())));
        Ok(Self { builders: builders.collect::<Result<_, _>>().map_err(Error::encode)?, rows: 0 })
    }

    pub(crate) fn append(&mut self, batch: &dyn ColumnBatch) -> Result<(), Error> {
        self.rows += batch.rows();
        batch.visit(&mut |column, values| {
            let builder = &mut self.builders[column];
            match values {
                ColumnValues::Cells(cells) => builder.append(cells),
                ColumnValues::Held(held) => held.cells.take(held.rows, |cells| builder.append(cells)),
                ColumnValues::Nested(array, rows) => {
                    let taken =
                        take_rows(array, rows).and_then(|taken| CellColumn::new(&taken, array.data_type()));
                    taken.map_err(Error::encode)?.take_all(|cells| builder.append(cells));
                }
            }
            Ok(())
        })
    }

    /// The rows so far.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// Whether the rows so far have the bytes of a batch.
    pub fn is_full(&self) -> bool {
        self.builders.iter().map(ArrayBuilder::size).sum::<usize>() >= BATCH_BYTES
    }

    /// Gives the rows so far, and starts again.
    pub fn take(&mut self) -> Result<Arrays, Error> {
        let columns = self.builders.iter_mut().map(ArrayBuilder::finish).collect::<Result<_, _>>();
        Ok(Arrays { rows: std::mem::take(&mut self.rows), columns: columns.map_err(Error::encode)? })
    }
}

/// Cuts arrays into batches of the size that an encoder likes, whose columns have these types.
pub(crate) fn for_each_column_batch(
    arrays: &Arrays,
    types: &[DataType],
    mut write: impl FnMut(&dyn ColumnBatch) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut start = 0;
    let mut bytes = 0;
    for (row, size) in row_sizes(&arrays.columns, arrays.rows).into_iter().enumerate() {
        bytes += size;
        if bytes >= BATCH_BYTES || row + 1 == arrays.rows {
            write(&ArrayColumns { arrays: arrays.slice(start..row + 1), types })?;
            start = row + 1;
            bytes = 0;
        }
    }
    Ok(())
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

pub(crate) struct ArrayLines<'a> {
    columns: Vec<Renderer<'a>>,
    rows: usize,
    style: CellStyle,
    scratch: Vec<u8>,
}

impl<'a> ArrayLines<'a> {
    pub fn new(arrays: &'a Arrays, fields: &'a [Field], style: CellStyle) -> Result<Self, Error> {
        let columns = arrays.columns.iter().zip(fields).map(|(array, field)| Renderer::new(array, field));
        let columns = columns.collect::<Result<_, _>>().map_err(Error::encode)?;
        Ok(Self { columns, rows: arrays.rows, style, scratch: Vec::new() })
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

struct ArrayColumns<'a> {
    arrays: Arrays,
    types: &'a [DataType],
}

impl ColumnBatch for ArrayColumns<'_> {
    fn rows(&self) -> usize {
        self.arrays.rows
    }

    fn visit(&self, take: &mut dyn FnMut(usize, ColumnValues) -> Result<(), Error>) -> Result<(), Error> {
        for (column, (array, data_type)) in self.arrays.columns.iter().zip(self.types).enumerate() {
            let cells = CellColumn::new(array, data_type).map_err(Error::encode)?;
            cells.take_all(|cells| take(column, ColumnValues::Cells(cells)))?;
        }
        Ok(())
    }
}
