//! Window functions, and the first row of each key, which needs no sort.

use std::collections::BTreeSet;
use std::sync::Arc;

use spilljoin_aggregate::{Choice, Frame, Keep, Reducer};
use spilljoin_expr::{Expr, Projected};
use spilljoin_rows::SortKey;

use super::{Aggregate, GroupKey};
use crate::logical::{Operator, WindowOperator};
use crate::relation::{Operation, StageColumns, Term};
use crate::slots::{Slot, Slots, slots_of};

/// Adds the results of some functions to the rows of its one input, whose slots it passes on.
#[derive(Clone)]
pub(crate) struct Window {
    pub partition: Vec<GroupKey>,
    pub order: Vec<SortKey>,
    pub functions: Vec<WindowFunction>,
    /// The window as SQL.
    pub text: String,
}

#[derive(Clone)]
pub(crate) struct WindowFunction {
    pub reducer: Reducer,
    pub frame: Frame,
    pub slot: Slot,
    pub is_row_number: bool,
}

impl Window {
    fn key_slots(&self) -> impl Iterator<Item = Slot> {
        let order = self.order.iter().flat_map(|key| slots_of(&key.value));
        self.partition.iter().flat_map(|key| key.value.columns()).chain(order)
    }

    fn makes(&self, slot: Slot) -> bool {
        self.functions.iter().any(|function| function.slot == slot)
    }
}

impl Operation for Window {
    fn reads(&self, _: usize, wanted: &BTreeSet<Slot>) -> BTreeSet<Slot> {
        let functions = self.functions.iter().filter(|function| wanted.contains(&function.slot));
        wanted
            .iter()
            .copied()
            .chain(self.key_slots())
            .chain(functions.flat_map(|function| function.reducer.columns()))
            .collect()
    }

    fn rows(&self, inputs: &[f64], _: &dyn Fn(&Projected) -> f64) -> f64 {
        inputs[0]
    }

    fn pushed_down(&self, filter: &Term, _: &Slots) -> Option<Vec<Term>> {
        GroupKey::decide(&self.partition, filter).then(|| vec![filter.clone()])
    }

    fn absorbing(&self, filter: &Term, slots: &Slots) -> Option<Arc<dyn Operation>> {
        let [WindowFunction { slot, is_row_number: true, .. }] = self.functions[..] else { return None };
        let picks_first = filter.test.picks_first(&slots.value(slot).ok()?) && !self.partition.is_empty();
        picks_first.then(|| Arc::new(FirstRows { window: self.clone() }) as _)
    }

    fn lower(&self, stage: &StageColumns) -> (Operator, Option<String>) {
        let carried: BTreeSet<_> = stage.wanted.iter().copied().filter(|&slot| !self.makes(slot)).collect();
        let functions: Vec<_> =
            self.functions.iter().filter(|function| stage.wanted.contains(&function.slot)).collect();
        let all: Vec<_> =
            carried.iter().copied().chain(functions.iter().map(|function| function.slot)).collect();
        let window = WindowOperator {
            partition: self.partition.iter().map(|key| key.lowered(stage)).collect(),
            order: self.order.iter().map(|key| key.with_columns(&stage.column_of())).collect(),
            carried: carried.into_iter().map(stage.column_of()).collect(),
            functions: functions
                .iter()
                .map(|own| (own.reducer.with_columns(&stage.column_of()), own.frame))
                .collect(),
            columns: stage.wanted.iter().filter_map(|slot| all.iter().position(|own| own == slot)).collect(),
        };
        (Operator::Window(window), Some(self.text.clone()))
    }
}

/// The rows of a window whose row number is 1. That is an aggregate, which chooses one row of each partition.
struct FirstRows {
    window: Window,
}

impl Operation for FirstRows {
    fn reads(&self, _: usize, wanted: &BTreeSet<Slot>) -> BTreeSet<Slot> {
        wanted.iter().copied().chain(self.window.key_slots()).collect()
    }

    fn rows(&self, inputs: &[f64], distinct: &dyn Fn(&Projected) -> f64) -> f64 {
        Aggregate::by(self.window.partition.clone(), Vec::new()).rows(inputs, distinct)
    }

    fn keys(&self) -> Vec<&Projected> {
        self.window.partition.iter().map(|key| &key.value).collect()
    }

    fn pushed_down(&self, filter: &Term, slots: &Slots) -> Option<Vec<Term>> {
        self.window.pushed_down(filter, slots)
    }

    fn lower(&self, stage: &StageColumns) -> (Operator, Option<String>) {
        let Window { partition, order, .. } = &self.window;
        let is_key = |slot: &Slot| {
            partition
                .iter()
                .any(|key| key.value == Projected::Column(*slot) && !key.field.data_type().is_floating())
        };
        let chosen: BTreeSet<_> = stage.wanted.iter().copied().filter(|slot| !is_key(slot)).collect();
        let value = |&slot: &Slot| {
            let value = if self.window.makes(slot) {
                Projected::Computed(Expr::integer(1))
            } else {
                Projected::Column(slot)
            };
            (value, stage.slots[slot].column.clone())
        };
        let choice = Choice {
            keep: Keep::Least,
            order: order.clone(),
            condition: None,
            values: chosen.iter().map(value).collect(),
        };
        // A key that is also chosen must be found among the choice's results.
        let key = |key: &GroupKey| GroupKey {
            slot: if is_key(&key.slot) { key.slot } else { Slot::MAX },
            ..key.clone()
        };
        let aggregate = Aggregate::by(
            partition.iter().map(key).collect(),
            vec![(choice.into(), chosen.into_iter().collect())],
        );
        let (operator, keys) = aggregate.lower(stage);
        (operator, keys.map(|keys| format!("{keys}, for the first row of each")))
    }
}
