//! Filters rows, computes columns and keeps to a limit, all where the rows are.

use spilljoin_expr::Projected;
use spilljoin_query::{Limit, project, widest_projected_window};
use spilljoin_scan::Batches;
use spilljoin_types::batch::Arrays;

use super::{Operator, Planning};
use crate::error::Error;
use crate::exchange::{Channel, NoRows, Quota};
use crate::pipeline::{Output, Reader, Task};
use crate::plan::{Exchange, Flow, RowProperties, Stage};

pub(super) struct Projection<'a> {
    pub columns: &'a [Projected],
    pub limit: Option<Limit>,
}

impl Operator for Projection<'_> {
    fn plan(&self, planning: &Planning) -> Stage {
        let mut inputs = planning.inputs(Flow::Streamed);
        inputs[0].exchange = self.limit.map(|_| Exchange::Claims);
        let before = planning.rows_of(&inputs[0]);
        let sources: Vec<_> = self.columns.iter().map(Projected::as_column).collect();
        let rows =
            RowProperties { partitioned_by: before.partitioning_as(&sources), is_ordered: before.is_ordered };
        Stage { name: "projection", inputs, rows, limit: self.limit, ..Stage::default() }
    }

    fn run(&self, task: &Task) -> Result<(), Error> {
        let input = task.input(0);
        let mut output = task.output()?;
        task.start_streaming();
        let Some(limit) = self.limit else {
            input.read(&mut |batches: &mut Batches| output.give(project_next(batches, self.columns)?))?;
            return output.finish();
        };
        let quota = task.shared(|| Quota::new(limit.positions().end))?;
        let claims = task.endpoint().open(task, None)?.for_quota(quota);
        let mut limited = Limited { columns: self.columns, limit, quota, claims, output };
        input.read(&mut limited)?;
        limited.claims.close(&mut NoRows)?;
        limited.output.finish()
    }
}

/// Computes some columns for the next rows of the current batch.
pub(super) fn project_next(batches: &mut Batches, columns: &[Projected]) -> Result<Arrays, Error> {
    let mut arrays = Arrays::default();
    let widest = widest_projected_window(columns.len());
    batches.read(widest, |window| {
        arrays = project(columns, window)?;
        Ok(window.rows.end)
    })?;
    Ok(arrays)
}

/// Gives the rows whose turn falls within the limit. The rows of all workers are numbered as they are claimed.
struct Limited<'a> {
    columns: &'a [Projected],
    limit: Limit,
    quota: &'a Quota,
    claims: Channel<'a>,
    output: Output<'a>,
}

impl Reader for Limited<'_> {
    fn step(&mut self, batches: &mut Batches) -> Result<(), Error> {
        let arrays = project_next(batches, self.columns)?;
        if arrays.rows > 0 {
            let first = self.limit.positions().end - self.claims.claim(arrays.rows as u64)?;
            self.output
                .give(arrays.slice(self.limit.kept_of(first..first.saturating_add(arrays.rows as u64))))?;
        }
        self.serve().map(drop)
    }

    fn serve(&mut self) -> Result<bool, Error> {
        self.claims.serve(&mut NoRows)
    }

    fn wants_rows(&self, task: &Task) -> bool {
        task.is_wanted() && !self.quota.is_used_up()
    }
}
