//! `union all`.

use std::collections::{BTreeMap, BTreeSet};

use spilljoin_expr::{Expr, Projected};

use crate::logical::Operator;
use crate::relation::{Operation, StageColumns, Term};
use crate::slots::{Slot, Slots, slots_of};

/// The rows of all of its inputs.
pub(crate) struct Union {
    pub inputs: usize,
    /// Each of its slots, with its values in each input.
    pub columns: BTreeMap<Slot, Vec<Projected>>,
}

impl Operation for Union {
    fn reads(&self, input: usize, wanted: &BTreeSet<Slot>) -> BTreeSet<Slot> {
        wanted
            .iter()
            .filter_map(|slot| self.columns.get(slot))
            .flat_map(|values| values[input].columns())
            .collect()
    }

    fn rows(&self, inputs: &[f64], _: &dyn Fn(&Projected) -> f64) -> f64 {
        inputs.iter().sum()
    }

    /// A filter can go down where each input's values have just the type of the union's.
    fn pushed_down(&self, filter: &Term, slots: &Slots) -> Option<Vec<Term>> {
        let for_input = |input: usize| {
            let pair = |slot: Slot| {
                let (own, theirs) =
                    (slots.value(slot).ok()?, slots.expression(&self.columns.get(&slot)?[input]).ok()?);
                own.has_type_of(&theirs).then_some((own, theirs))
            };
            let pairs: Vec<(Expr, Expr)> = slots_of(&filter.test).map(pair).collect::<Option<_>>()?;
            let test = filter.test.with_replaced(&pairs);
            let is_replaced = slots_of(&test).all(|slot| !self.columns.contains_key(&slot));
            is_replaced.then(|| Term::new(test, filter.text.clone(), slots))
        };
        (0..self.inputs).map(for_input).collect()
    }

    fn lower(&self, stage: &StageColumns) -> (Operator, Option<String>) {
        let branch = |input: usize| {
            let column_of = |slot| stage.inputs[input][&slot];
            stage.wanted.iter().map(|slot| self.columns[slot][input].with_columns(&column_of)).collect()
        };
        (Operator::Union((0..self.inputs).map(branch).collect()), None)
    }
}
