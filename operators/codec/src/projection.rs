//! Filters batches, and makes new columns of those that they have.

use std::sync::Arc;

use arrow_array::BooleanArray;
use arrow_buffer::BooleanBuffer;
use arrow_schema::Field;
use arrow_select::filter::FilterBuilder;
use spilljoin_expr::{ColumnId, Columns, Expr, Fault, TextRoom};
use spilljoin_formats::{Allowance, OutputOptions, OutputSpec, Poll};
use spilljoin_frames::Side;
use spilljoin_scan::ScanRequest;
use spilljoin_types::Error;
use spilljoin_types::schema::{Column, Table};

use crate::batches::{Arrays, Batches};
use crate::encode::{LaterKeys, ScanStats};
use crate::plan::{output_spec, result_field};
use crate::window::{Remedy, WINDOW_CELLS, WindowColumns, WindowLimit};

/// How the rows of one table become those of another.
#[derive(Clone, Debug)]
pub struct Projection {
    /// The table that it reads.
    pub table: Table,
    /// Only the rows for which this is true go on.
    pub filter: Option<Expr>,
    /// The result's columns, and where the values of each come from.
    pub columns: Vec<(Column, Projected)>,
    /// Without one, the result goes on to another stage.
    pub output: Option<OutputOptions>,
}

/// Where a column's values come from.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Projected {
    Column(usize),
    Computed(Expr),
}

impl Projection {
    /// The result, for a sink to write.
    pub fn output(&self) -> OutputSpec {
        let fields = self.columns.iter().map(|(column, _)| result_field(self.output, column));
        output_spec(fields.collect(), self.output, self.table.has_header)
    }

    /// The fields of the arrays that it gives.
    pub fn fields(&self) -> Vec<Field> {
        self.columns.iter().map(|(column, _)| column.field()).collect()
    }

    /// What a user should hear about how its expressions read text.
    pub fn notes(&self) -> Vec<String> {
        let computed = self.columns.iter().filter_map(|(_, values)| match values {
            Projected::Computed(value) => Some(value),
            Projected::Column(_) => None,
        });
        let mut notes = Vec::new();
        for value in self.filter.iter().chain(computed) {
            value.add_notes(&|column| self.table.column_label(column.index), &mut notes);
        }
        notes
    }

    /// What a scan must read for it.
    pub fn scan_request(&self) -> ScanRequest {
        let read = |value: &Expr| value.columns().into_iter().map(|column| column.index).collect();
        let sources = self.columns.iter().flat_map(|(_, values)| match values {
            Projected::Column(index) => vec![*index],
            Projected::Computed(value) => read(value),
        });
        let mut columns: Vec<_> = sources.chain(self.filter.iter().flat_map(read)).collect();
        columns.sort_unstable();
        columns.dedup();
        ScanRequest { table: self.table.clone(), columns, keys: Vec::new(), filter: self.filter.clone() }
    }
}

/// One worker's projection of its batches, a step at a time.
pub struct Projector {
    projection: Arc<Projection>,
    batches: Batches,
    later_keys: Vec<LaterKeys>,
    /// The next row of the current batch.
    row: usize,
    limit: WindowLimit,
    stats: ScanStats,
}

impl Projector {
    /// A scan must have been asked for [`Projection::scan_request`].
    pub fn new(batches: Batches, projection: Arc<Projection>, later_keys: Vec<LaterKeys>) -> Self {
        let limit = WindowLimit::new(batches.row_limit());
        Self { projection, batches, later_keys, row: 0, limit, stats: ScanStats::default() }
    }

    /// Where its rows come from.
    pub fn batches(&mut self) -> &mut Batches {
        &mut self.batches
    }

    /// Replaces `out` with the next rows, of which there may be none.
    pub fn next(&mut self, out: &mut Arrays) -> Result<Poll, Error> {
        *out = Arrays::default();
        while self.row == self.batches.rows() {
            self.row = 0;
            match self.batches.advance()? {
                Poll::Ready => {}
                other => return Ok(other),
            }
        }
        let widest = (WINDOW_CELLS / self.projection.columns.len().max(1)).max(1);
        self.limit.allowed_row = self.batches.allowed_row();
        let (window, room) = self.limit.cut(self.row..self.batches.rows().min(self.row + widest));
        let fault = match self.project(window.clone(), room) {
            Ok(arrays) => {
                (*out, self.row) = (arrays, window.end);
                return Ok(Poll::Ready);
            }
            Err(fault) => fault,
        };
        let Fault { row, column, .. } = fault;
        match self.limit.remedy(fault, window.len()) {
            Remedy::FewerRows => Ok(Poll::Ready),
            Remedy::LongerRow(row) => Ok(Poll::Needs(Allowance { row, pages: 0 })),
            Remedy::None(problem) => {
                let place = self.batches.locate(window.start + row);
                Err(problem.at(match column {
                    Some(column) => place.column(&self.projection.table.columns[column.index].name),
                    None => place,
                }))
            }
        }
    }

    fn project(&mut self, window: std::ops::Range<usize>, room: TextRoom) -> Result<Arrays, Fault> {
        let Projection { filter, columns, .. } = &*self.projection;
        let batch = self.batches.batch();
        let values = WindowColumns::new(batch, window.clone(), self.batches.options(), room);
        let all = BooleanBuffer::new_set(window.len());
        let passing = filter.as_ref().map_or(Ok(all.clone()), |filter| filter.select(&values, &all))?;
        let passed = passing.count_set_bits();
        let kept = match LaterKeys::any_due(&mut self.later_keys, window.len()) {
            true => LaterKeys::sift_all(&mut self.later_keys, batch, window.clone(), passing),
            false => passing,
        };
        let rows = kept.count_set_bits();
        let selection = FilterBuilder::new(&BooleanArray::new(kept.clone(), None)).optimize().build();
        let column = |(_, source): &(Column, Projected)| {
            let array = match source {
                &Projected::Column(index) => values.column(ColumnId { side: Side::Left, index }),
                Projected::Computed(value) => value.evaluate_column(&values, &kept)?,
            };
            Ok(selection.filter(&array)?)
        };
        let columns = columns.iter().filter(|_| rows > 0).map(column).collect::<Result<_, Fault>>()?;
        self.stats.excluded += (window.len() - passed) as u64;
        self.stats.unwanted += (passed - rows) as u64;
        self.stats.rows += rows as u64;
        Ok(Arrays { rows, columns })
    }

    /// The rows read so far.
    pub fn rows_read(&self) -> u64 {
        self.stats.rows + self.stats.excluded + self.stats.unwanted
    }

    /// Ends it.
    pub fn finish(self) -> ScanStats {
        let later_joins = self.later_keys.into_iter().map(LaterKeys::finish).collect();
        ScanStats { splits_pruned: self.batches.splits_pruned(), later_joins, ..self.stats }
    }
}
