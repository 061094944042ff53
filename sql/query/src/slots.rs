//! A query's columns, numbered once for all of its stages.

use spilljoin_expr::{ColumnId, Expr};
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
    /// That of its first column. The others follow.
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
    /// The limits on scans and selects keep the base relations within a set's capacity.
    pub fn new_relation(&mut self) -> RelationSet {
        self.relation_count += 1;
        RelationSet::only(self.relation_count - 1)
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

    pub fn add_computed(&mut self, column: Column, value: &Expr, owner: RelationSet) -> Slot {
        let source = value.first_column().and_then(|first| self[first.index].source);
        self.slots.push(SlotFacts { label: column.name.clone(), column, owner, source, is_computed: true });
        self.slots.len() - 1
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
