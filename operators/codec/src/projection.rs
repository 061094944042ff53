//! Filters batches, and makes new columns of those that they have.

use std::sync::Arc;

use arrow_array::BooleanArray;
use arrow_buffer::BooleanBuffer;
use arrow_schema::Field;
use arrow_select::filter::FilterBuilder;
use spilljoin_expr::{ColumnId, Columns, Expr, Fault, TextRules};
use spilljoin_formats::{OutputOptions, OutputSpec, Poll};
use spilljoin_frames::Side;
use spilljoin_scan::ScanRequest;
use spilljoin_types::schema::{Column, Table};
use spilljoin_types::{Error, InputError};

use crate::batches::{Arrays, Batches};
use crate::encode::{LaterKeys, ScanStats};
use crate::plan::{output_spec, result_field};
use crate::window::{EVALUATED_ROWS, WINDOW_CELLS, WindowColumns};

/// How the rows of one table become those of another.
#[derive(Clone, Debug)]
pub struct Projection {
    /// The table that it reads.
    pub table: Table,
    /// How each of its columns spells numbers and dates.
    pub text_rules: Vec<TextRules>,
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
    stats: ScanStats,
}

impl Projector {
    /// A scan must have been asked for [`Projection::scan_request`].
    pub fn new(batches: Batches, projection: Arc<Projection>, later_keys: Vec<LaterKeys>) -> Self {
        Self { projection, batches, later_keys, row: 0, stats: ScanStats::default() }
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
        let widest = (WINDOW_CELLS / self.projection.columns.len().max(1)).clamp(1, EVALUATED_ROWS);
        let start = self.row;
        self.row = self.batches.rows().min(start + widest);
        *out = self.project(start..self.row).map_err(|fault| {
            let place = self.batches.locate(start + fault.row);
            InputError::Value(fault.problem).at(match fault.column {
                Some(column) => place.column(&self.projection.table.columns[column.index].name),
                None => place,
            })
        })?;
        Ok(Poll::Ready)
    }

    fn project(&mut self, window: std::ops::Range<usize>) -> Result<Arrays, Fault> {
        let Projection { text_rules, filter, columns, .. } = &*self.projection;
        let batch = self.batches.batch();
        let values = WindowColumns::new(batch, window.clone(), self.batches.options(), text_rules);
        let all = BooleanBuffer::new_set(window.len());
        let passing = filter.as_ref().map_or(Ok(all.clone()), |filter| filter.select(&values, &all))?;
        let passed = passing.count_set_bits();
        let kept = match LaterKeys::any_due(&mut self.later_keys, window.len()) {
            true => LaterKeys::sift_all(&mut self.later_keys, batch, window.clone(), passing),
            false => passing,
        };
        let rows = kept.count_set_bits();
        self.stats.excluded += (window.len() - passed) as u64;
        self.stats.unwanted += (passed - rows) as u64;
        self.stats.rows += rows as u64;
        if rows == 0 {
            return Ok(Arrays::default());
        }
        let selection = FilterBuilder::new(&BooleanArray::new(kept.clone(), None)).optimize().build();
        let column = |(_, source): &(Column, Projected)| {
            let array = match source {
                &Projected::Column(index) => values.column(ColumnId { side: Side::Left, index }),
                Projected::Computed(value) => value.evaluate_column(&values, &kept)?,
            };
            Ok(selection.filter(&array)?)
        };
        Ok(Arrays { rows, columns: columns.iter().map(column).collect::<Result<_, Fault>>()? })
    }

    /// The rows read so far.
    pub fn rows_read(&self) -> u64 {
        self.stats.rows + self.stats.excluded + self.stats.unwanted
    }

    /// Ends it.
    pub fn finish(self) -> ScanStats {
        ScanStats { splits_pruned: self.batches.splits_pruned(), ..self.stats }
    }
}
