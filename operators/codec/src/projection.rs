//! Filters batches, and makes new columns of those that they have.

use std::sync::Arc;

use arrow_array::BooleanArray;
use arrow_buffer::BooleanBuffer;
use arrow_schema::Field;
use arrow_select::filter::FilterBuilder;
use spilljoin_expr::{ColumnId, Columns, Expr, Fault, TextRoom};
use spilljoin_formats::{Allowance, OutputOptions, OutputSpec, Poll};
use spilljoin_frames::Side;
use spilljoin_scan::{Remedy, ScanRequest, WINDOW_CELLS, WindowColumns, WindowLimit};
use spilljoin_types::Error;
use spilljoin_types::schema::{Column, Table};

use crate::batches::{Arrays, Batches};
use crate::filters::KeyPredicate;
use crate::plan::{output_spec, result_field};
use crate::stats::ScanStats;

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
        let columns = self.columns_read(self.filter.as_ref());
        ScanRequest { table: self.table.clone(), columns, keys: Vec::new(), filter: self.filter.clone() }
    }

    /// The table's columns that its own and a filter read, in order.
    fn columns_read(&self, filter: Option<&Expr>) -> Vec<usize> {
        let read = |value: &Expr| value.columns().into_iter().map(|column| column.index).collect();
        let sources = self.columns.iter().flat_map(|(_, values)| match values {
            Projected::Column(index) => vec![*index],
            Projected::Computed(value) => read(value),
        });
        let mut columns: Vec<_> = sources.chain(filter.into_iter().flat_map(read)).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }
}

/// One worker's projection of its batches, a step at a time.
pub struct Projector {
    projection: Arc<Projection>,
    batches: Batches,
    /// The next row of the current batch.
    row: usize,
    limit: WindowLimit,
    /// The rows of all windows so far, and those of them that went on.
    rows_seen: u64,
    rows_kept: u64,
}

impl Projector {
    /// A scan must have been asked for [`Projection::scan_request`].
    pub fn new(
        mut batches: Batches,
        projection: Arc<Projection>,
        later_joins: Vec<Vec<KeyPredicate>>,
    ) -> Self {
        batches.sieve().add_filter(projection.filter.as_ref(), projection.columns_read(None));
        batches.sift_by(later_joins);
        let limit = WindowLimit::new(batches.row_limit());
        Self { projection, batches, row: 0, limit, rows_seen: 0, rows_kept: 0 }
    }

    /// Where its rows come from.
    pub fn batches(&mut self) -> &mut Batches {
        &mut self.batches
    }

    /// Replaces `out` with the next rows, of which there may be none.
    pub fn next(&mut self, out: &mut Arrays) -> Result<Poll, Error> {
        *out = Arrays::default();
        if self.row == self.batches.rows() {
            self.row = 0;
            let poll = self.batches.advance(&self.projection.table)?;
            if self.batches.rows() == 0 {
                return Ok(poll);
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
        match self.limit.remedy(fault, window) {
            Remedy::FewerRows => Ok(Poll::Ready),
            Remedy::LongerRow(row) => Ok(Poll::Needs(Allowance { row, pages: 0 })),
            Remedy::None(fault) => {
                let place = self.batches.locate(fault.row);
                Err(fault.explain(&self.projection.table, place))
            }
        }
    }

    fn project(&mut self, window: std::ops::Range<usize>, room: TextRoom) -> Result<Arrays, Fault> {
        let values = WindowColumns::new(self.batches.batch(), window.clone(), self.batches.options(), room);
        let kept = match self.batches.selection() {
            Some(selection) => selection.slice(window.start, window.len()),
            None => BooleanBuffer::new_set(window.len()),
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
        let columns = self.projection.columns.iter().filter(|_| rows > 0);
        let columns = columns.map(column).collect::<Result<_, Fault>>()?;
        self.rows_seen += window.len() as u64;
        self.rows_kept += rows as u64;
        Ok(Arrays { rows, columns })
    }

    /// The rows read so far.
    pub fn rows_read(&self) -> u64 {
        self.rows_seen + self.batches.rows_undecoded()
    }

    /// Ends it.
    pub fn finish(self) -> ScanStats {
        ScanStats { rows: self.rows_kept, ..self.batches.finish() }
    }
}
