//! Eager aggregation: reduces the rows of one input of an aggregate's joins, before those joins.
//!
//! That input must have all that the aggregates read. It is grouped by every other column that is read above it, and
//! each group carries states in place of its rows. A join repeats a state as often as it would have repeated those rows.

use std::any::Any;
use std::collections::BTreeSet;
use std::sync::Arc;

use spilljoin_aggregate::Reducer;
use spilljoin_frames::{JoinKind, Side};

use super::{Estimator, Step, Tree, with_slots};
use crate::operations::{Aggregate, GroupKey};
use crate::relation::{Application, Matching};
use crate::relation_set::RelationSet;
use crate::slots::Slot;

/// A further stage pays only for an input of so many rows, and so many in each group.
const LEAST_ROWS: f64 = 50_000.0;
const LEAST_ROWS_PER_GROUP: f64 = 6.0;
/// A join that gives less than this share of an input's rows reduces them more cheaply than an aggregate.
const LEAST_JOINED_SHARE: f64 = 0.5;

struct Search<'a> {
    estimator: Estimator<'a>,
    /// The aggregates whose results are wanted, each with the slot for its state.
    reducers: Vec<(&'a Reducer, Slot)>,
    /// The base relation of those slots.
    owner: RelationSet,
}

/// Adds an early aggregate to the joins of `input`, if that pays, and then gives the aggregate that finishes its work.
pub(super) fn reduce_early(
    application: &Application,
    input: &mut Tree,
    wanted: &BTreeSet<Slot>,
    estimator: Estimator,
) -> Option<Application> {
    let operation: &dyn Any = &*application.operation;
    let all = operation.downcast_ref::<Aggregate>().filter(|all| all.states.len() == all.reducers.len())?;
    let is_wanted =
        |((_, results), _): &(&(Reducer, Vec<Slot>), _)| results.iter().any(|slot| wanted.contains(slot));
    let needed = || all.reducers.iter().zip(&all.states).filter(is_wanted);
    let merging = |((reducer, results), &state): (&(Reducer, Vec<Slot>), _)| {
        Some((reducer.merging(estimator.slots.value(state).ok()?), results.clone()))
    };
    let reducers = needed().map(merging).collect::<Option<_>>()?;
    let search = Search {
        estimator,
        reducers: needed().map(|((reducer, _), &state)| (reducer, state)).collect(),
        owner: application.owner,
    };
    // The early aggregate also sees rows that a join would have dropped.
    let can_fail =
        search.reducers.iter().flat_map(|(reducer, _)| reducer.expressions()).any(|value| value.can_fail());
    if can_fail || !search.reduce_below(input, all.keys.iter().flat_map(|key| key.value.columns()).collect())
    {
        return None;
    }
    let last = Aggregate {
        keys: all.keys.clone(),
        sets: all.sets.clone(),
        set_number: all.set_number,
        reducers,
        states: Vec::new(),
    };
    Some(Application { owner: application.owner, operation: Arc::new(last) })
}

impl Search<'_> {
    /// Reduces one input of a tree's joins, the earliest that pays. `read` has the slots that are read above the tree.
    fn reduce_below(&self, tree: &mut Tree, read: BTreeSet<Slot>) -> bool {
        let Step::Join(inputs, matching, _) = &mut tree.step else { return false };
        let read =
            with_slots(&read, matching.expressions().chain(tree.filters.iter().map(|term| &term.test)));
        let is_reduced = Side::BOTH.into_iter().any(|side| {
            let input = &mut inputs[side];
            let is_own = |slot: &Slot| self.estimator.slots[*slot].owner.overlaps(input.relations);
            let has_all = self.reducers.iter().all(|(reducer, _)| reducer.columns().iter().all(is_own));
            let own: BTreeSet<_> = read.iter().copied().filter(is_own).collect();
            has_all
                && self.may_pass(matching, side)
                && tree.rows >= LEAST_JOINED_SHARE * input.rows
                && (self.reduce_below(input, own.clone()) || self.reduce(input, &own))
        });
        if is_reduced {
            tree.relations |= self.owner;
        }
        is_reduced
    }

    /// Whether the states of one side's rows give the right results after a join.
    fn may_pass(&self, matching: &Matching, side: Side) -> bool {
        match (matching.kind, side) {
            _ if matching.as_of.is_some() || matching.not_in.is_some() => false,
            (JoinKind::Inner, _) | (JoinKind::Left | JoinKind::Semi | JoinKind::Anti, Side::Left) => true,
            // A left row without a partner has no state, so the nulls that it would have had must count for nothing.
            (JoinKind::Left, Side::Right) => {
                self.reducers.iter().all(|(reducer, _)| reducer.ignores_row_of_nulls())
            }
            _ => false,
        }
    }

    /// Groups a tree's rows by some slots, if that pays.
    fn reduce(&self, tree: &mut Tree, slots: &BTreeSet<Slot>) -> bool {
        let keys: Vec<_> = slots.iter().map(|&slot| GroupKey::of_slot(slot, self.estimator.slots)).collect();
        let groups: f64 = slots.iter().map(|&slot| self.estimator.most_distinct_in(slot)).product();
        // A group has only one of the two zeros.
        let is_kept =
            |key: &GroupKey| !key.field.data_type().is_floating() && !key.field.data_type().is_nested();
        if keys.is_empty()
            || !keys.iter().all(is_kept)
            || tree.rows < LEAST_ROWS.max(LEAST_ROWS_PER_GROUP * groups)
        {
            return false;
        }
        let reducers = self.reducers.iter().map(|&(reducer, state)| (reducer.giving_state(), vec![state]));
        let application =
            Application { owner: self.owner, operation: Arc::new(Aggregate::by(keys, reducers.collect())) };
        let reduced = Tree {
            rows_made: groups,
            rows: groups,
            built_rows: tree.built_rows.take().map(|rows| rows.min(groups)),
            ..Tree::of_step(Step::Scan(0), Vec::new(), tree.relations | self.owner)
        };
        let input = std::mem::replace(tree, reduced);
        tree.step = Step::Apply(vec![input], application);
        true
    }
}
