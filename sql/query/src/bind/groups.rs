//! Binds `group by` with its aggregates, and `distinct`.

use arrow_schema::DataType;
use spilljoin_aggregate::Reducer;
use spilljoin_expr::{Expr, Mistake, Projected};
use spilljoin_types::schema::loosely_equal;
use sqlparser::ast;

use super::calls::result_of;
use super::items::{Selection, Source};
use super::select::{Rows, path_of, start_of};
use super::{Binder, Selected, quoted};
use crate::operations::{Aggregate, GroupKey};
use crate::relation::{Relation, Term};
use crate::relation_set::RelationSet;
use crate::slots::{Slot, Slots};
use crate::syntax::{Groups, Select, Special, arguments_of, operands_of, span_of, specials, unnested};

/// Turns values of rows into those of their groups.
pub(super) struct Regrouping {
    /// The base relations of the rows.
    input: RelationSet,
    /// Each grouped value, and its slot in the groups.
    keys: Vec<(Projected, Slot)>,
}

/// Values with their names.
pub(super) type Named = Vec<(String, Projected)>;

/// What a `group by` names.
struct Grouped<'q> {
    /// The different values, and the positions of those that each grouping set has.
    values: Named,
    sets: Vec<Vec<usize>>,
    /// The keys that are computed, as they are written.
    written: Vec<(&'q ast::Expr, Projected)>,
}

impl Regrouping {
    pub fn slot_of(&self, value: &Projected) -> Option<Slot> {
        self.keys.iter().find(|(key, _)| key == value).map(|&(_, slot)| slot)
    }

    pub fn apply(&self, value: Projected, slots: &Slots) -> Result<Projected, String> {
        if let Some(slot) = self.slot_of(&value) {
            return Ok(Projected::Column(slot));
        }
        let pair =
            |(key, slot): &(Projected, Slot)| Some((slots.expression(key).ok()?, slots.value(*slot).ok()?));
        // A constant inside an expression is not the key that happens to equal it.
        let pairs: Vec<_> =
            self.keys.iter().filter(|(key, _)| !key.columns().is_empty()).filter_map(pair).collect();
        let value = value
            .as_computed()
            .map_or(value.clone(), |value| Projected::Computed(value.with_replaced(&pairs)));
        let is_lost = |&slot: &Slot| {
            slots[slot].owner.overlaps(self.input) && !self.keys.iter().any(|&(_, key)| key == slot)
        };
        match value.columns().into_iter().find(is_lost) {
            Some(slot) => Err(format!(
                "{} must be in GROUP BY, or inside an aggregate such as any_value()",
                slots[slot].label
            )),
            None => Ok(value),
        }
    }
}

impl Binder<'_> {
    /// Makes groups of the rows, and computes the aggregates of all later clauses.
    pub(super) fn group<'q>(
        &mut self,
        rows: &mut Rows<'q>,
        select: &'q Select,
        selections: &[Selection<'q>],
    ) -> Result<(), Mistake> {
        let misfit = self.misfit(select.at);
        let Grouped { mut values, mut sets, written } = self.grouped_values(rows, select, selections)?;
        let is_total = sets.iter().any(Vec::is_empty);
        if is_total && sets.len() > 1 && !rows.correlation.links.is_empty() {
            return Err(self.sql.mistake(
                select.at,
                "a grouping set without keys is not supported in a correlated subquery",
            ));
        }
        for link in &rows.correlation.links {
            let position = position_in(&mut values, (link.text.clone(), link.inner.clone()));
            sets.iter_mut().for_each(|set| set.push(position));
        }
        let late = specials(rows.query.late_values());
        let mut calls = Vec::new();
        for &(part, special) in &late {
            if let Special::Aggregate(function) = special {
                self.resolve_subqueries(rows, operands_of(part))?;
                let call = self.call(rows, function)?;
                self.check_own_aggregate(&call).map_err(self.misfit(span_of(function).start))?;
                calls.push((part, function, call));
            }
        }

        let input = rows.relation.relations(&self.slots);
        let mut keys = values.clone();
        let (reducers, earlier_set) =
            self.reducers_of_calls(&mut rows.relation, (&mut keys, &sets), &calls)?;
        let owner = self.slots.new_relation();
        let (mut aggregate, set_number) = match earlier_set {
            Some(number) => {
                keys.push(("grouping set".into(), number));
                let aggregate = Aggregate::by(self.group_keys(&keys, &[], owner), Vec::new());
                let set_number = aggregate.keys.last().map(|key| key.slot);
                (aggregate, set_number)
            }
            None => {
                let set_number = (sets.len() > 1).then(|| self.number_slot("grouping set", owner));
                let keys = self.group_keys(&keys, &sets, owner);
                (
                    Aggregate {
                        keys,
                        sets: sets.clone(),
                        set_number,
                        reducers: Vec::new(),
                        states: Vec::new(),
                    },
                    set_number,
                )
            }
        };
        // An outer row that has no group gets nulls from its join, but its counts are zero.
        let may_be_missing = is_total && !rows.correlation.links.is_empty();
        for ((part, function, _), reducers) in calls.iter().zip(reducers) {
            let mut results = Vec::new();
            for reducer in reducers {
                let counts = reducer.is_count();
                let slot = self.add_reducer(&mut aggregate, reducer, &quoted(function), owner);
                let result = self.slots.value(slot).map_err(misfit)?;
                results.push(if counts && may_be_missing {
                    Expr::coalesce(result, Expr::integer(0)).map_err(misfit)?
                } else {
                    result
                });
            }
            rows.resolved.insert(*part, result_of(results).map_err(misfit)?);
        }
        for (reducer, results) in &aggregate.reducers {
            let name = format!("the state of {}", self.slots[results[0]].label);
            aggregate.states.push(self.slot_for(&reducer.giving_state(), &name, owner));
        }
        for &(part, special) in &late {
            if let Special::Grouping(function) = special {
                rows.resolved.insert(part, self.grouping_mask(rows, function, &values, (&sets, set_number))?);
            }
        }

        let keys =
            values.into_iter().zip(&aggregate.keys).map(|((_, value), key)| (value, key.slot)).collect();
        let regrouping = Regrouping { input, keys };
        self.resolve_keys(rows, &written, &regrouping).map_err(misfit)?;
        rows.relation.change(|input| Relation::apply(vec![input], owner, aggregate));
        self.regroup_links(&mut rows.correlation, &regrouping).map_err(misfit)?;
        rows.regrouping = Some(regrouping);
        if is_total { self.keep_all_of_domain(rows).map_err(misfit) } else { Ok(()) }
    }

    /// Has each later expression that is written as a key is stand for that key. Once bound, it might no longer look like
    /// the key, since a conversion moves into its branches.
    fn resolve_keys(
        &self,
        rows: &mut Rows,
        written: &[(&ast::Expr, Projected)],
        regrouping: &Regrouping,
    ) -> Result<(), String> {
        let mut open = rows.query.late_values();
        while let Some(part) = open.pop() {
            let key =
                written.iter().find(|(key, _)| *key == part).and_then(|(_, value)| regrouping.slot_of(value));
            match (key, Special::of(part)) {
                (Some(slot), _) => _ = rows.resolved.insert(part, self.slots.value(slot)?),
                (None, None | Some(Special::Window(..))) => open.extend(operands_of(part)),
                (None, Some(_)) => {}
            }
        }
        Ok(())
    }

    fn grouped_values<'q>(
        &mut self,
        rows: &mut Rows<'q>,
        select: &'q Select,
        selections: &[Selection<'q>],
    ) -> Result<Grouped<'q>, Mistake> {
        let of_selection = |selection: &Selection<'q>| (selection.name.clone(), selection.source);
        let (sources, sets): (Vec<_>, _) = match &select.groups {
            None => (Vec::new(), vec![Vec::new()]),
            Some(Groups::All) => {
                let is_key = |selection: &&Selection| match selection.source {
                    Source::Star(..) => true,
                    Source::Value(value, aliases) => {
                        !reads_groups(value, &rows.aliases[..aliases], rows, self)
                    }
                };
                let keys: Vec<_> = selections.iter().filter(is_key).map(of_selection).collect();
                let all = (0..keys.len()).collect();
                (keys, vec![all])
            }
            Some(Groups::Sets { values, sets }) => {
                let source = |value| {
                    let is_column =
                        |name: &str| !matches!(rows.scope.find(None, name, &self.slots), Ok(None));
                    let by_name = match path_of(value) {
                        [name] if !is_column(&name.value) => {
                            selections.iter().position(|own| loosely_equal(&own.name, &name.value))
                        }
                        _ => None,
                    };
                    let is_repeated = |own: &Selection| matches!(own.source, Source::Value(selected, _) if selected == value);
                    let selected = self
                        .position(value, selections.len())?
                        .or(by_name)
                        .or_else(|| selections.iter().position(is_repeated));
                    Ok(selected.map_or((quoted(value), Source::Value(value, rows.aliases.len())), |at| {
                        of_selection(&selections[at])
                    }))
                };
                (values.iter().map(source).collect::<Result<_, Mistake>>()?, sets.clone())
            }
        };
        let (mut values, mut positions, mut written) = (Vec::new(), Vec::new(), Vec::new());
        for (name, source) in sources {
            if let Source::Value(value, aliases) = source {
                if reads_groups(value, &rows.aliases[..aliases], rows, self) {
                    return Err(self.sql.mistake(
                        start_of(value, rows),
                        "GROUP BY cannot have an aggregate or a window function",
                    ));
                }
                self.resolve_subqueries(rows, [value])?;
            }
            let value = self.ungrouped_column(rows, source)?;
            if let (Source::Value(tree, _), true) = (source, !value.columns().is_empty())
                && path_of(tree).is_empty()
            {
                written.push((unnested(tree), value.clone()));
            }
            // `group by all` passes over constants, so that a select of those and aggregates has a row for no rows.
            let is_passed_over = matches!(select.groups, Some(Groups::All)) && value.columns().is_empty();
            positions.push((!is_passed_over).then(|| position_in(&mut values, (name, value))));
        }
        let sets =
            sets.iter().map(|set| set.iter().filter_map(|&value| positions[value]).collect()).collect();
        Ok(Grouped { values, sets, written })
    }

    /// The slot of a reducer's result. An aggregate computes equal reducers once.
    pub(super) fn add_reducer(
        &mut self,
        aggregate: &mut Aggregate,
        reducer: Reducer,
        name: &str,
        owner: RelationSet,
    ) -> Slot {
        if let Some((_, slots)) = aggregate.reducers.iter().find(|(known, _)| *known == reducer) {
            return slots[0];
        }
        let slot = self.slot_for(&reducer, name, owner);
        aggregate.reducers.push((reducer, vec![slot]));
        slot
    }

    /// The keys for some values. A column that every set has keeps its slot, so that its filters can come first.
    pub(super) fn group_keys(
        &mut self,
        values: &[(String, Projected)],
        sets: &[Vec<usize>],
        owner: RelationSet,
    ) -> Vec<GroupKey> {
        let key = |(position, (name, value)): (usize, &(String, Projected))| match value.as_column() {
            Some(slot) if sets.iter().all(|set| set.contains(&position)) => {
                GroupKey::of_slot(slot, &self.slots)
            }
            _ => GroupKey {
                value: value.clone(),
                ..GroupKey::of_slot(self.slots.add_for(value, name, owner), &self.slots)
            },
        };
        values.iter().enumerate().map(key).collect()
    }

    pub(super) fn number_slot(&mut self, name: &str, owner: RelationSet) -> Slot {
        let column =
            spilljoin_types::schema::ColumnType::Typed(arrow_schema::Field::new(name, DataType::Int64, true));
        self.slots.add_computed(spilljoin_types::schema::Column::new(name.into(), column), None, owner)
    }

    /// `grouping(…)`: one bit for each argument, which is set if the group's set lacks that key.
    fn grouping_mask(
        &self,
        rows: &Rows,
        function: &ast::Function,
        values: &Named,
        (sets, set_number): (&[Vec<usize>], Option<Slot>),
    ) -> Result<Expr, Mistake> {
        let misfit = self.misfit(span_of(function).start);
        let position = |argument: Option<&ast::Expr>| {
            let value = argument.map(|value| self.projected(rows, value)).transpose()?;
            let position = values.iter().position(|(_, key)| Some(key) == value.as_ref());
            position.ok_or_else(|| misfit("each argument of grouping() must be in GROUP BY".into()))
        };
        let positions = arguments_of(function).into_iter().map(position).collect::<Result<Vec<_>, _>>()?;
        if !(1..i64::BITS as usize).contains(&positions.len()) {
            return Err(misfit("grouping() takes 1 to 63 arguments".into()));
        }
        let mask = |set: &Vec<usize>| {
            Expr::integer(positions.iter().fold(0, |mask, key| mask << 1 | i64::from(!set.contains(key))))
        };
        let Some(number) = set_number else { return Ok(mask(&sets[0])) };
        let branch = |(set, position)| {
            Ok((Expr::equal(self.slots.value(number)?, Expr::integer(position))?, mask(set)))
        };
        let branches = sets.iter().zip(0..).map(branch).collect::<Result<_, String>>();
        branches.and_then(|branches| Expr::case(branches, Expr::null())).map_err(misfit)
    }

    /// Groups a result by some values and by its links. It is not yet applied, so that reducers can be added.
    pub(super) fn grouping_of(
        &mut self,
        selected: &Selected,
        mut values: Named,
    ) -> (Aggregate, Regrouping, RelationSet) {
        values.extend(selected.correlation.links.iter().map(|link| (link.text.clone(), link.inner.clone())));
        let mut different = Vec::new();
        values.into_iter().for_each(|value| _ = position_in(&mut different, value));
        let owner = self.slots.new_relation();
        let aggregate = Aggregate::by(self.group_keys(&different, &[], owner), Vec::new());
        let keys = aggregate.keys.iter().map(|key| (key.value.clone(), key.slot)).collect();
        (aggregate, Regrouping { input: selected.relation.relations(&self.slots), keys }, owner)
    }

    /// Keeps one row for each combination of some values: the first in the result's order.
    pub(super) fn distinct(&mut self, mut selected: Selected, values: Named) -> Result<Selected, String> {
        let (aggregate, regrouping, owner) = self.grouping_of(&selected, values.clone());
        let regrouped = |value: Projected| regrouping.apply(value, &self.slots).ok();
        let columns: Option<Named> = selected
            .columns
            .iter()
            .map(|(name, value)| Some((name.clone(), regrouped(value.clone())?)))
            .collect();
        let sort_value =
            |value: &Expr| self.slots.expression(&regrouped(Projected::Computed(value.clone()))?).ok();
        let order: Option<Vec<_>> = selected.order.keys.iter().map(|key| sort_value(&key.value)).collect();
        let Some((columns, order)) = columns.zip(order).filter(|_| !aggregate.keys.is_empty()) else {
            let first = Expr::equal(self.number_rows(&mut selected, values)?, Expr::integer(1))?;
            let terms = vec![Term::new(first, String::new(), &self.slots)];
            return Ok(Selected { relation: Relation::Filter(selected.relation.into(), terms), ..selected });
        };
        selected.order.keys.iter_mut().zip(order).for_each(|(key, value)| key.value = value);
        self.regroup_links(&mut selected.correlation, &regrouping)?;
        Ok(Selected {
            relation: Relation::apply(vec![selected.relation], owner, aggregate),
            columns,
            ..selected
        })
    }
}

/// The position of a value among others. It is added if it is new.
pub(super) fn position_in(values: &mut Named, named: (String, Projected)) -> usize {
    values.iter().position(|(_, known)| *known == named.1).unwrap_or_else(|| {
        values.push(named);
        values.len() - 1
    })
}

/// Whether an expression has an aggregate or a window function, or names an alias that has one.
fn reads_groups(
    value: &ast::Expr,
    aliases: &[(&ast::Ident, &ast::Expr)],
    rows: &Rows,
    binder: &Binder,
) -> bool {
    let mut open = vec![(value, aliases.len())];
    let mut is_seen = vec![false; aliases.len()];
    while let Some((part, visible)) = open.pop() {
        if Special::of(part).is_some_and(|special| !matches!(special, Special::Subquery(..))) {
            return true;
        }
        if let [name] = path_of(part)
            && matches!(rows.scope.find(None, &name.value, &binder.slots), Ok(None))
            && let Some(alias) =
                aliases[..visible].iter().rposition(|(own, _)| loosely_equal(&own.value, &name.value))
            && !std::mem::replace(&mut is_seen[alias], true)
        {
            open.push((aliases[alias].1, alias));
        }
        open.extend(operands_of(part).into_iter().map(|operand| (operand, visible)));
    }
    false
}
