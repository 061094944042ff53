//! Rows that the query spells out. The first worker gives them.

use spilljoin_scan::EVALUATED_ROWS;
use spilljoin_types::batch::Arrays;

use super::{Operator, Planning};
use crate::error::Error;
use crate::pipeline::Task;
use crate::plan::Stage;

pub(super) struct Values<'a>(pub &'a Arrays);

impl Operator for Values<'_> {
    fn plan(&self, _: &Planning) -> Stage {
        Stage { name: "values", ..Stage::default() }
    }

    fn run(&self, task: &Task) -> Result<(), Error> {
        let mut output = task.output()?;
        let rows = if task.endpoint().index() == 0 { self.0.rows } else { 0 };
        for start in (0..rows).step_by(EVALUATED_ROWS) {
            output.give(self.0.slice(start..rows.min(start + EVALUATED_ROWS)))?;
        }
        output.finish()
    }
}
