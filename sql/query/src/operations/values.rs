//! `values`, and the one row of a `select` without `from`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow_array::ArrayRef;
use spilljoin_expr::Projected;
use spilljoin_types::batch::Arrays;

use crate::logical::Operator;
use crate::relation::{Operation, StageColumns};
use crate::slots::Slot;

/// Rows that are known once the query is bound. It has no input.
pub(crate) struct Values {
    pub rows: usize,
    pub columns: BTreeMap<Slot, ArrayRef>,
}

impl Operation for Values {
    fn reads(&self, _: usize, _: &BTreeSet<Slot>) -> BTreeSet<Slot> {
        BTreeSet::new()
    }

    fn rows(&self, _: &[f64], _: &dyn Fn(&Projected) -> f64) -> f64 {
        self.rows as f64
    }

    fn lower(&self, stage: &StageColumns) -> (Operator, Option<String>) {
        let columns = stage.wanted.iter().map(|slot| Arc::clone(&self.columns[slot])).collect();
        (Operator::Values(Arc::new(Arrays { rows: self.rows, columns })), None)
    }
}
