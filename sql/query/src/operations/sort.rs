//! `order by`, with any limit.

use std::collections::BTreeSet;

use spilljoin_expr::Projected;
use spilljoin_rows::SortKey;

use crate::limit::Limit;
use crate::logical::{Operator, SortOperator};
use crate::relation::{Operation, StageColumns, Term};
use crate::slots::{Slot, Slots, slots_of};

/// Orders the rows of its one input, whose slots it passes on.
pub(crate) struct Sort {
    pub keys: Vec<SortKey>,
    pub limit: Option<Limit>,
    /// The keys as SQL.
    pub text: String,
}

impl Operation for Sort {
    fn reads(&self, _: usize, wanted: &BTreeSet<Slot>) -> BTreeSet<Slot> {
        wanted.iter().copied().chain(self.keys.iter().flat_map(|key| slots_of(&key.value))).collect()
    }

    fn rows(&self, inputs: &[f64], _: &dyn Fn(&Projected) -> f64) -> f64 {
        self.limit.map_or(inputs[0], |limit| limit.applied_to(inputs[0]))
    }

    fn pushed_down(&self, filter: &Term, _: &Slots) -> Option<Vec<Term>> {
        self.limit.is_none().then(|| vec![filter.clone()])
    }

    fn order(&self) -> &[SortKey] {
        &self.keys
    }

    fn lower(&self, stage: &StageColumns) -> (Operator, Option<String>) {
        let keys = self.keys.iter().map(|key| key.with_columns(&stage.column_of())).collect();
        let columns = stage.wanted.iter().copied().map(stage.column_of()).collect();
        (Operator::Sort(SortOperator { keys, columns, limit: self.limit }), Some(self.text.clone()))
    }
}
