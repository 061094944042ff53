//! Aggregates with `distinct`, in two steps. The rows are first grouped by the keys together with each such call's
//! value, so no state ever holds a set. The select's own grouping then counts those groups.

use spilljoin_aggregate::Reducer;
use spilljoin_expr::{Expr, Mistake, Projected};
use sqlparser::ast;

use super::calls::Call;
use super::groups::{Named, position_in};
use super::{Binder, quoted};
use crate::operations::Aggregate;
use crate::relation::Relation;
use crate::relation_set::RelationSet;
use crate::slots::Slot;
use crate::syntax::span_of;

/// A call, with its part of the tree.
type BoundCall<'q> = (&'q ast::Expr, &'q ast::Function, Call);

/// One grouping set of the first step.
struct FirstSet {
    keys: Vec<usize>,
    /// The select's grouping set that its groups belong to.
    own_set: usize,
}

impl Binder<'_> {
    /// The reducers of each call. If there is a first step, it is applied to the relation, and the keys become its slots.
    /// It has then also made the select's grouping sets, if there are several, and each row's number of those is given.
    pub(super) fn reducers_of_calls(
        &mut self,
        relation: &mut Relation,
        (keys, sets): (&mut Named, &[Vec<usize>]),
        calls: &[BoundCall],
    ) -> Result<(Vec<Vec<Reducer>>, Option<Projected>), Mistake> {
        let mut distinct = Vec::new();
        let mut positions = Vec::new();
        for (_, function, call) in calls {
            let value = call.needs_distinct_values().then(|| self.counted_value(call)).transpose();
            let value = value.map_err(self.misfit(span_of(function).start))?;
            positions
                .push(value.map(|value| {
                    position_in(&mut distinct, (quoted(function), self.slots.projected(value)))
                }));
        }
        if distinct.is_empty() {
            let reducers = |(_, function, call): &BoundCall| {
                self.reducers(call).map_err(self.misfit(span_of(function).start))
            };
            return Ok((calls.iter().map(reducers).collect::<Result<_, _>>()?, None));
        }
        let owner = self.slots.new_relation();
        let first_sets = first_sets(sets, keys.len()..keys.len() + distinct.len());
        let key_sets: Vec<_> = first_sets.iter().map(|set| set.keys.clone()).collect();
        let all = self.group_keys(&[&keys[..], &distinct].concat(), &key_sets, owner);
        let set_number = (key_sets.len() > 1).then(|| self.number_slot("distinct value", owner));
        let mut aggregate =
            Aggregate { keys: all, sets: key_sets, set_number, reducers: Vec::new(), states: Vec::new() };
        let mut merging = Vec::new();
        for ((_, function, call), position) in calls.iter().zip(positions) {
            let reducers = match position {
                Some(position) => {
                    let arguments = vec![Projected::Column(aggregate.keys[keys.len() + position].slot)];
                    self.reducers(&Call { name: call.name.clone(), arguments, filter: None, ..*call })
                }
                None => self.reducers(call).and_then(|reducers| {
                    reducers
                        .into_iter()
                        .map(|reducer| self.in_two_steps(&mut aggregate, sets.len(), reducer, owner))
                        .collect()
                }),
            };
            merging.push(reducers.map_err(self.misfit(span_of(function).start))?);
        }
        keys.iter_mut()
            .zip(&aggregate.keys)
            .for_each(|((_, value), key)| *value = Projected::Column(key.slot));
        relation.change(|input| Relation::apply(vec![input], owner, aggregate));
        let own_set = set_number.filter(|_| sets.len() > 1).map(|number| self.own_set(number, &first_sets));
        Ok((merging, own_set.transpose().map_err(self.misfit(span_of(calls[0].1).start))?))
    }

    /// Adds a reducer's first step to an aggregate, and gives the second. Each set has all rows, so only the first so many count.
    fn in_two_steps(
        &mut self,
        first: &mut Aggregate,
        counted_sets: usize,
        reducer: Reducer,
        owner: RelationSet,
    ) -> Result<Reducer, String> {
        let slot = self.add_reducer(first, reducer.giving_state(), "state", owner);
        let mut states = self.slots.value(slot)?;
        if let Some(set) = first.set_number {
            let counts = Expr::less(self.slots.value(set)?, Expr::integer(counted_sets as i64))?;
            states = Expr::case(vec![(counts, states)], Expr::null())?;
        }
        Ok(reducer.merging(states))
    }

    /// The number of the select's set, given the slot with that of the first step's.
    fn own_set(&self, number: Slot, sets: &[FirstSet]) -> Result<Projected, String> {
        let branch = |(set, position): (&FirstSet, i64)| {
            Ok((
                Expr::equal(self.slots.value(number)?, Expr::integer(position))?,
                Expr::integer(set.own_set as i64),
            ))
        };
        Expr::case(sets.iter().zip(0..).map(branch).collect::<Result<_, String>>()?, Expr::null())
            .map(Projected::Computed)
    }
}

/// Each of the select's sets with each distinct value. Several also come once alone, since one without keys must have its
/// group for no rows. Either way, the first sets are one for each of the select's.
fn first_sets(sets: &[Vec<usize>], values: std::ops::Range<usize>) -> Vec<FirstSet> {
    let additions = (sets.len() > 1).then_some(None).into_iter().chain(values.map(Some));
    let with = |value: Option<usize>| {
        sets.iter()
            .enumerate()
            .map(move |(own_set, set)| FirstSet { keys: set.iter().copied().chain(value).collect(), own_set })
    };
    additions.flat_map(with).collect()
}
