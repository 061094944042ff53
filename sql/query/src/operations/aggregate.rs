//! `group by`, and whatever else reduces the rows of each key to one.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_schema::Field;
use spilljoin_aggregate::{Grouping, Reducer};
use spilljoin_expr::Projected;

use crate::logical::Operator;
use crate::relation::{Operation, StageColumns, Term};
use crate::slots::{Slot, Slots, slots_of};

/// Groups the rows of its one input.
pub(crate) struct Aggregate {
    pub keys: Vec<GroupKey>,
    /// Each has the positions of some keys. With several, the number of a group's set has a slot.
    pub sets: Vec<Vec<usize>>,
    pub set_number: Option<Slot>,
    /// Each with the slots of its results.
    pub reducers: Vec<(Reducer, Vec<Slot>)>,
    /// A slot for each reducer's state, if rows may be reduced before a join.
    pub states: Vec<Slot>,
}

/// A value that rows are grouped by.
#[derive(Clone)]
pub(crate) struct GroupKey {
    pub value: Projected,
    /// The slot that has it in the result. A column that every set groups by keeps its own.
    pub slot: Slot,
    pub field: Field,
    /// What the report calls it.
    pub label: String,
}

impl GroupKey {
    /// The key of a slot that is passed on.
    pub fn of_slot(slot: Slot, slots: &Slots) -> Self {
        Self {
            value: Projected::Column(slot),
            slot,
            field: slots[slot].column.field(),
            label: slots[slot].label.clone(),
        }
    }

    /// Whether a filter reads only keys that are passed on, and so drops whole groups. Floats do not count, since a
    /// filter could tell apart the two zeros of one group.
    pub fn decide(keys: &[GroupKey], filter: &Term) -> bool {
        let is_key = |slot| {
            keys.iter().any(|key| {
                key.slot == slot
                    && key.value == Projected::Column(slot)
                    && !key.field.data_type().is_floating()
            })
        };
        !keys.is_empty() && slots_of(&filter.test).all(is_key)
    }

    pub fn lowered(&self, stage: &StageColumns) -> (Projected, Field) {
        (self.value.with_columns(&stage.column_of()), self.field.clone())
    }
}

impl Aggregate {
    /// One group for each combination of all the keys' values.
    pub fn by(keys: Vec<GroupKey>, reducers: Vec<(Reducer, Vec<Slot>)>) -> Self {
        Self { sets: vec![(0..keys.len()).collect()], keys, set_number: None, reducers, states: Vec::new() }
    }

    fn wanted_reducers(
        &self,
        is_wanted: impl Fn(&Slot) -> bool,
    ) -> impl Iterator<Item = &(Reducer, Vec<Slot>)> {
        self.reducers.iter().filter(move |(_, results)| results.iter().any(&is_wanted))
    }
}

impl Operation for Aggregate {
    fn reads(&self, _: usize, wanted: &BTreeSet<Slot>) -> BTreeSet<Slot> {
        let reduced =
            self.wanted_reducers(|slot| wanted.contains(slot)).flat_map(|(reducer, _)| reducer.columns());
        self.keys.iter().flat_map(|key| key.value.columns()).chain(reduced).collect()
    }

    fn rows(&self, inputs: &[f64], distinct: &dyn Fn(&Projected) -> f64) -> f64 {
        let groups = |set: &Vec<usize>| {
            set.iter().map(|&key| distinct(&self.keys[key].value)).product::<f64>().min(inputs[0]).max(1.0)
        };
        self.sets.iter().map(groups).sum()
    }

    fn keys(&self) -> Vec<&Projected> {
        self.keys.iter().map(|key| &key.value).collect()
    }

    fn pushed_down(&self, filter: &Term, _: &Slots) -> Option<Vec<Term>> {
        (self.sets.iter().all(|set| !set.is_empty()) && GroupKey::decide(&self.keys, filter))
            .then(|| vec![filter.clone()])
    }

    fn lower(&self, stage: &StageColumns) -> (Operator, Option<String>) {
        let reducers: Vec<_> = self.wanted_reducers(|slot| stage.wanted.contains(slot)).collect();
        let results = reducers.iter().flat_map(|(_, results)| results.iter().copied());
        let all: Vec<_> =
            self.keys.iter().map(|key| key.slot).chain(self.set_number).chain(results).collect();
        let columns = stage.wanted.iter().filter_map(|slot| all.iter().position(|own| own == slot)).collect();
        let grouping = Grouping {
            keys: self.keys.iter().map(|key| key.lowered(stage)).collect(),
            sets: self.sets.clone(),
            reducers: reducers.iter().map(|(reducer, _)| reducer.with_columns(&stage.column_of())).collect(),
        };
        let labels: Vec<_> = self.keys.iter().map(|key| key.label.as_str()).collect();
        let sets = if self.sets.len() > 1 {
            format!(", in {} grouping sets", self.sets.len())
        } else {
            String::new()
        };
        (
            Operator::Aggregate(Arc::new(grouping), columns),
            (!labels.is_empty()).then(|| labels.join(", ") + &sets),
        )
    }
}
