//! Payloads as Arrow arrays, for the next stage.

use spilljoin_scan::EVALUATED_ROWS;
use spilljoin_sink::{ColumnBatch, ColumnSink};
use spilljoin_types::Error;
use spilljoin_types::arrays::take_rows;
use spilljoin_types::cells::{ArrayBuilder, CellColumn};
use spilljoin_types::schema::plain_type;

use super::JoinedPayloads;
use super::columns::{ColumnDecoder, ColumnValues, JoinedColumns};
use crate::batches::Arrays;
use crate::buffers::HeldColumns;
use crate::plan::JoinPlan;

/// Gathers one worker's part of a join's result into batches. It takes payloads without their annex.
pub struct RowArrays {
    decoder: ColumnDecoder,
    gathered: Gathered,
}

struct Gathered {
    builders: Vec<ArrayBuilder>,
    rows: usize,
}

impl RowArrays {
    /// The plan must have no output format.
    pub fn new(plan: &JoinPlan) -> Result<Self, Error> {
        let builders =
            plan.columns.iter().map(|column| ArrayBuilder::new(plain_type(column.field.data_type())));
        let builders = builders.collect::<Result<_, _>>().map_err(Error::encode)?;
        Ok(Self { decoder: ColumnDecoder::new(plan)?, gathered: Gathered { builders, rows: 0 } })
    }

    /// Gives the columns that the row numbers in one side's next payloads refer to, or takes them away.
    pub fn hold(&mut self, columns: Option<HeldColumns>) {
        self.decoder.held = columns;
    }

    /// Adds rows, and gives `hand_on` each batch that they fill.
    pub fn write<E: From<Error>>(
        &mut self,
        payloads: JoinedPayloads,
        rows: usize,
        mut hand_on: impl FnMut(Arrays) -> Result<(), E>,
    ) -> Result<(), E> {
        let gathered = &mut self.gathered;
        self.decoder.decode(payloads, rows, None, |columns| {
            gathered.append(columns)?;
            if gathered.is_full() { hand_on(gathered.finish()?) } else { Ok(()) }
        })
    }

    /// The rows that have filled no batch.
    pub fn rest(&mut self) -> Result<Arrays, Error> {
        self.gathered.finish()
    }
}

impl Gathered {
    fn append(&mut self, columns: &JoinedColumns) -> Result<(), Error> {
        self.rows += columns.rows();
        columns.visit(|column, values| {
            let builder = &mut self.builders[column];
            match values {
                ColumnValues::Cells(cells) => builder.append(cells),
                ColumnValues::Nested(array, rows) => {
                    let taken =
                        take_rows(array, rows).and_then(|taken| CellColumn::new(&taken, array.data_type()));
                    taken.map_err(Error::encode)?.take_all(|cells| builder.append(cells));
                }
            }
            Ok(())
        })
    }

    fn is_full(&self) -> bool {
        self.rows >= EVALUATED_ROWS
            || self.builders.iter().map(ArrayBuilder::size).sum::<usize>() >= ColumnSink::BATCH_BYTES
    }

    fn finish(&mut self) -> Result<Arrays, Error> {
        let columns = self.builders.iter_mut().map(ArrayBuilder::finish).collect::<Result<_, _>>();
        Ok(Arrays { rows: std::mem::take(&mut self.rows), columns: columns.map_err(Error::encode)? })
    }
}
