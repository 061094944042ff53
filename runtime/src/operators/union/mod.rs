//! `union all`: the rows of each input in turn, where they are.

use spilljoin_expr::Projected;
use spilljoin_scan::Batches;

use super::projection::project_next;
use super::{Operator, Planning};
use crate::error::Error;
use crate::pipeline::Task;
use crate::plan::{Flow, Stage};

/// The result's columns, for each input.
pub(super) struct Union<'a>(pub &'a [Vec<Projected>]);

impl Operator for Union<'_> {
    fn plan(&self, planning: &Planning) -> Stage {
        // Only one branch at a time has tables.
        Stage { name: "union", inputs: planning.inputs(Flow::Deferred), ..Stage::default() }
    }

    fn run(&self, task: &Task) -> Result<(), Error> {
        let mut output = task.output()?;
        for (position, columns) in self.0.iter().enumerate() {
            let input = task.input(position);
            task.start_streaming();
            input.read(&mut |batches: &mut Batches| output.give(project_next(batches, columns)?))?;
        }
        output.finish()
    }
}
