//! A query's columns, numbered once for all of its stages.

use spilljoin_expr::{ColumnId, Expr, Projected};
use spilljoin_frames::Side;
use spilljoin_types::schema::Column;

use crate::relation_set::RelationSet;

/// A column of one scan, or one that is computed. Until a query is lowered, an expression's columns are slots.
pub(crate) type Slot = usize;

#[derive(Default)]
pub(crate) struct Slots {
    slots: Vec<SlotFacts>,
    pub scans: Vec<Scan>,
    /// The base relations that have been numbered.
    pub relation_count: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Mark {
    slots: usize,
    scans: usize,
    relations: usize,
}

#[derive(Clone)]
pub(crate) struct SlotFacts {
    pub column: Column,
    /// Its name with its table's, for messages.
    pub label: String,
    /// The base relation that makes it.
    pub owner: RelationSet,
    /// The scan and its column that the values are, or are first computed from.
    pub source: Option<(usize, usize)>,
    pub is_computed: bool,
}

/// One reading of an input.
pub(crate) struct Scan {
    pub input: usize,
    pub alias: Option<String>,
    /// The slot of the scan's first column. The others follow.
    pub first_slot: Slot,
    pub owner: RelationSet,
}

pub(crate) fn id_of(slot: Slot) -> ColumnId {
    ColumnId { side: Side::Left, index: slot }
}

pub(crate) fn slots_of(value: &Expr) -> impl Iterator<Item = Slot> + use<> {
    value.columns().into_iter().map(|column| column.index)
}

impl Slots {
    /// Past a set's capacity, all base relations get its last number, and the binder refuses the query.
    pub fn new_relation(&mut self) -> RelationSet {
        self.relation_count += 1;
        RelationSet::only(self.relation_count.min(RelationSet::CAPACITY) - 1)
    }

    /// How much has been numbered so far.
    pub fn mark(&self) -> Mark {
        Mark { slots: self.slots.len(), scans: self.scans.len(), relations: self.relation_count }
    }

    /// Forgets what has been numbered since a mark.
    pub fn roll_back(&mut self, mark: Mark) {
        self.slots.truncate(mark.slots);
        self.scans.truncate(mark.scans);
        self.relation_count = mark.relations;
    }

    pub fn add_scan(&mut self, input: usize, alias: Option<String>, columns: &[Column]) -> usize {
        let (scan, owner) = (self.scans.len(), self.new_relation());
        let first_slot = self.slots.len();
        self.slots.extend(columns.iter().enumerate().map(|(index, column)| SlotFacts {
            column: column.clone(),
            label: alias.iter().chain([&column.name]).cloned().collect::<Vec<_>>().join("."),
            owner,
            source: Some((scan, index)),
            is_computed: false,
        }));
        self.scans.push(Scan { input, alias, first_slot, owner });
        scan
    }

    /// Adds a slot that is computed, first of all from the slot `from` if there is one.
    pub fn add_computed(&mut self, column: Column, from: Option<Slot>, owner: RelationSet) -> Slot {
        let source = from.and_then(|from| self[from].source);
        self.slots.push(SlotFacts { label: column.name.clone(), column, owner, source, is_computed: true });
        self.slots.len() - 1
    }

    /// Adds a slot that holds some values.
    pub fn add_for(&mut self, value: &Projected, name: &str, owner: RelationSet) -> Slot {
        self.add_for_any(self.column_of(value, name), std::slice::from_ref(value), owner)
    }

    /// Adds a slot whose column holds the values of any of these.
    pub fn add_for_any(&mut self, column: Column, values: &[Projected], owner: RelationSet) -> Slot {
        let is_computed =
            values.iter().any(|value| value.as_column().is_none_or(|slot| self[slot].is_computed));
        let slot = self.add_computed(column, values.iter().flat_map(Projected::columns).next(), owner);
        self.slots[slot].is_computed = is_computed;
        slot
    }

    /// Adds a slot that has the values of another, in other rows.
    pub fn add_copy(&mut self, of: Slot, owner: RelationSet) -> Slot {
        self.slots.push(SlotFacts { owner, ..self[of].clone() });
        self.slots.len() - 1
    }

    /// The column that holds some values. One that is only passed on keeps its own, but for the name.
    pub fn column_of(&self, value: &Projected, name: &str) -> Column {
        match value {
            &Projected::Column(slot) => {
                Column { name: name.into(), repeated: false, ..self[slot].column.clone() }
            }
            Projected::Computed(value) => value.result_column(name.into()),
        }
    }

    /// The expression that gives some values.
    pub fn expression(&self, value: &Projected) -> Result<Expr, String> {
        match value {
            &Projected::Column(slot) => self.value(slot),
            Projected::Computed(value) => Ok(value.clone()),
        }
    }

    /// An expression as the values of a column: those of a slot, if it only reads that.
    pub fn projected(&self, value: Expr) -> Projected {
        match slots_of(&value).next() {
            Some(slot) if self.value(slot).as_ref() == Ok(&value) => Projected::Column(slot),
            _ => Projected::Computed(value),
        }
    }

    /// The expression that reads a slot.
    pub fn value(&self, slot: Slot) -> Result<Expr, String> {
        Expr::of_column(&self[slot].column, id_of(slot))
    }

    /// The base relations whose slots an expression reads.
    pub fn relations_of(&self, value: &Expr) -> RelationSet {
        slots_of(value).fold(RelationSet::EMPTY, |relations, slot| relations | self[slot].owner)
    }
}

impl std::ops::Index<Slot> for Slots {
    type Output = SlotFacts;

    fn index(&self, slot: Slot) -> &SlotFacts {
        &self.slots[slot]
    }
}
