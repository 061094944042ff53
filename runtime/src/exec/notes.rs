//! What a user should hear about a join before it starts.

use spilljoin_formats::Allowance;
use spilljoin_frames::{Side, Sides};
use spilljoin_hhj::Policies;
use spilljoin_query::{Feed, JoinOperator, LogicalPlan};

use super::open::OpenedNode;
use crate::plan::JoinMethod;

/// The longest row that counting the first rows of an input waits for.
const SAMPLED_ROW_BYTES: u64 = 64 << 10;
/// A query of thousands of columns could have a note for each.
const MOST_NOTES_ON_TEXT: usize = 20;

impl OpenedNode {
    /// `page_bytes` is what one worker needs to read the inputs.
    pub(super) fn note_methods(&self, logical: &LogicalPlan, page_bytes: u64) {
        logical.notes().into_iter().take(MOST_NOTES_ON_TEXT).for_each(|note| self.control.note(note));
        for (number, stage) in (1..).zip(&logical.stages) {
            let Some(note) =
                stage.operator.as_join().and_then(|join| self.note_on(join, &stage.feeds, page_bytes))
            else {
                continue;
            };
            self.control.note(if self.job.query.is_some() {
                format!("stage {number}: {note}")
            } else {
                note
            });
        }
    }

    fn note_on(&self, join: &JoinOperator, feeds: &[Feed], page_bytes: u64) -> Option<String> {
        match JoinMethod::of(&join.plan) {
            // Without pairs to test or to return, one right row stands for all.
            JoinMethod::NestedLoop if !join.plan.kind().has_pairs() && !join.plan.tests_pairs() => None,
            // A subquery with one value is such a join, and costs next to nothing.
            JoinMethod::NestedLoop if feeds.iter().any(|feed| feed.rows.is_some_and(|rows| rows <= 1)) => {
                None
            }
            JoinMethod::NestedLoop if self.job.query.is_some() => {
                Some(nested_loop(Sides::from_fn(|side| feeds[side.position()].rows), false))
            }
            JoinMethod::NestedLoop => {
                let allowance = Allowance { row: SAMPLED_ROW_BYTES, pages: page_bytes };
                let rows = Sides::from_fn(|side| {
                    // Other nodes are taken to have as many rows of their own as this one.
                    let nodes = if self.is_shared[side.position()] { 1 } else { self.node.count as u64 };
                    Some(
                        self.inputs[side.position()]
                            .estimate_rows(join.plan.reading(side).request, allowance)?
                            * nodes,
                    )
                });
                let is_filtered =
                    Side::BOTH.into_iter().any(|side| !self.job.expressions.filters[side].is_empty());
                Some(nested_loop(rows, is_filtered))
            }
            method => (method.sorts() && self.job.policies != Policies::default()).then(|| {
                format!("this is a join by order ({method}), so the hash join's policies do not apply")
            }),
        }
    }
}

fn nested_loop(rows: Sides<Option<u64>>, is_filtered: bool) -> String {
    let pairs = match (rows.left, rows.right) {
        (Some(left), Some(right)) => {
            format!("about {} pairs ({left} × {right} rows)", u128::from(left) * u128::from(right))
        }
        (Some(rows), None) | (None, Some(rows)) => format!("about {rows} pairs for each row of the pipe"),
        (None, None) => "all pairs of rows".into(),
    };
    let filters = if is_filtered { ", less those that the filters leave out" } else { "" };
    format!(
        "the condition has no equality or range between the inputs, so a nested loop will try {pairs}{filters}"
    )
}
