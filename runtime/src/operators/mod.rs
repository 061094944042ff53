//! The operators, a folder each. Each says how its stage is planned, and what one worker does in it.
//!
//! The algorithms are in the crates under `operators/`. These modules connect them to inputs, exchanges and memory.

mod aggregate;
mod buffer;
mod join;
mod partition;
mod projection;
mod sort;
mod union;
mod values;
mod window;

use spilljoin_query::{Feed, LogicalStage, Operator as Logical, Origin};

use crate::error::Error;
use crate::job::Job;
use crate::pipeline::Task;
use crate::plan::{Flow, InputPlan, RowProperties, RowSelection, Stage, Terms};

pub(crate) trait Operator {
    /// Decides how the stage runs. What it holds and exchanges must not depend on the terms, which are made from that.
    fn plan(&self, planning: &Planning) -> Stage;

    /// Does one worker's part: reads the stage's inputs, and gives its rows.
    fn run(&self, task: &Task) -> Result<(), Error>;
}

pub(crate) fn operator_of(logical: &Logical) -> Box<dyn Operator + '_> {
    match logical {
        Logical::Join(join) => Box::new(join::Join(join)),
        Logical::Projection(columns, limit) => Box::new(projection::Projection { columns, limit: *limit }),
        Logical::Union(branches) => Box::new(union::Union(branches)),
        Logical::Values(rows) => Box::new(values::Values(rows)),
        Logical::Sort(sort) => Box::new(sort::Sort(sort)),
        Logical::Aggregate(grouping, columns) => Box::new(aggregate::Aggregate { grouping, columns }),
        Logical::Window(window) => Box::new(window::Window(window)),
        Logical::Partition(partition) => Box::new(partition::Partition(partition)),
        Logical::Buffer(columns) => Box::new(buffer::Buffer(columns)),
    }
}

pub(crate) fn run_stage(task: &Task) -> Result<(), Error> {
    operator_of(&task.logical().operator).run(task)
}

/// What an operator knows when it plans its stage.
pub(crate) struct Planning<'a> {
    pub job: &'a Job,
    pub terms: &'a Terms,
    pub logical: &'a LogicalStage,
    pub earlier: &'a [Stage],
    pub has_several_stages: bool,
    /// For each feed: the rows that this slice takes.
    pub rows: Vec<RowSelection>,
    /// Whether an earlier step has stored the rows that the stage takes in, or this one does.
    pub has_stored: bool,
    pub stores: bool,
}

impl Planning<'_> {
    /// One plan for each of the stage's feeds.
    fn inputs(&self, flow: Flow) -> Vec<InputPlan> {
        let input = |(feed, &rows): (&Feed, _)| {
            let origin = if self.has_stored { Origin::Stored } else { feed.origin };
            InputPlan { origin, rows, ..InputPlan::new(feed, flow) }
        };
        self.logical.feeds.iter().zip(&self.rows).map(input).collect()
    }

    /// How an input's rows are spread over the workers.
    fn rows_of(&self, input: &InputPlan) -> RowProperties {
        input.feeder().map(|feeder| self.earlier[feeder].rows.clone()).unwrap_or_default()
    }
}
