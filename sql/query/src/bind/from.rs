//! Binds the tables of a `from`.

use spilljoin_expr::{Mistake, Projected};

use super::correlation::{Lifts, Link};
use super::order::Ordering;
use super::scope::{NamedSlot, NamedTable, Scope};
use super::{Binder, Selected, SharedQuery, slots_in};
use crate::relation::{Computation, Relation, SharedRead};
use crate::relation_set::RelationSet;
use crate::slots::Slot;
use crate::syntax::{Alias, From, Query};

/// Splitting subqueries may number base relations up to here. The rest are for the steps that a query cannot go without.
const MOST_RELATIONS_TO_SPLIT: usize = RelationSet::CAPACITY / 3;

/// The rows of some tables, and the names of their columns.
pub(super) struct Tables {
    pub relation: Relation,
    pub scope: Scope,
    /// The order of a subquery that is the only table.
    pub order: Ordering,
    /// Present if they have the domain of a correlated subquery.
    pub links: Vec<Link>,
}

impl Tables {
    pub fn new(relation: Relation, scope: Scope) -> Self {
        Self { relation, scope, order: Ordering::default(), links: Vec::new() }
    }
}

impl Binder<'_> {
    /// The tables of a select, which `query` is.
    pub(super) fn tables_of(&mut self, query: &Query, all: &[From]) -> Result<Tables, Mistake> {
        let tables = self.in_from(|binder| {
            let Some((first, others)) = all.split_first() else {
                return Ok(Tables::new(binder.one_row(), Scope::default()));
            };
            others.iter().try_fold(binder.from(query, first)?, |tables, from| {
                let next = binder.from(query, from)?;
                binder.cross(tables, next, query.at)
            })
        });
        self.with_domain(tables?).map_err(self.misfit(query.at))
    }

    pub(super) fn from(&mut self, query: &Query, from: &From) -> Result<Tables, Mistake> {
        match from {
            From::Join(join) => self.join(query, join),
            From::Query(named, alias) if named.is_shared.get() => {
                let shared = self.shared_query(named)?;
                let SharedQuery { result, columns, .. } = &self.shared_queries[shared];
                let (result, (names, slots)): (_, (Vec<_>, Vec<_>)) =
                    (*result, columns.iter().cloned().unzip());
                let (relation, copies) = self.read_again(result, &slots);
                self.named(relation, names.into_iter().zip(copies).collect(), alias, slots.is_empty())
            }
            From::Query(subquery, alias) => {
                let Selected { relation, mut columns, order, correlation, .. } =
                    self.query(subquery, Lifts::Nothing)?;
                let relation = self.computed_by_component(relation, &mut columns);
                // Until a correlated subquery has its domain, a column may read the slots of an outer select.
                let outer = columns
                    .iter_mut()
                    .filter(|(_, value)| value.columns().iter().any(|&slot| self.is_outer(slot)));
                let mut readable = relation.relations(&self.slots);
                for (_, value) in outer {
                    let own = self.slots.expression(value).map_err(self.misfit(alias.at))?;
                    readable |= self.slots.relations_of(&own);
                    *value = Projected::Computed(own);
                }
                let relation = self.computed(readable, relation, &mut columns);
                let is_blank = columns.is_empty();
                Ok(Tables {
                    order,
                    links: correlation.links,
                    ..self.named(relation, slots_in(columns), alias, is_blank)?
                })
            }
            From::Input(input, alias) => {
                let table = &self.tables[*input];
                let scan = self.slots.add_scan(*input, alias.name.clone(), &table.columns);
                let columns = table.column_names().map(String::from).zip(self.slots.scans[scan].first_slot..);
                self.named(Relation::Scan(scan), columns.collect(), alias, table.is_blank)
            }
        }
    }

    /// The position of a named subquery among the shared ones. Its first use binds it.
    fn shared_query(&mut self, query: &Query) -> Result<usize, Mistake> {
        if let Some(known) = self.shared_queries.iter().position(|shared| std::ptr::eq(shared.query, query)) {
            return Ok(known);
        }
        let Selected { relation, mut columns, .. } =
            self.without_outer_selects(|binder| binder.query(query, Lifts::Nothing))?;
        let relation = self.computed(relation.relations(&self.slots), relation, &mut columns);
        self.shared.push(relation);
        self.shared_queries.push(SharedQuery {
            query,
            result: self.shared.len() - 1,
            columns: slots_in(columns),
        });
        Ok(self.shared_queries.len() - 1)
    }

    /// Has a relation computed once, and puts a reading of it in its place. Gives the result's number.
    pub(super) fn share(&mut self, relation: &mut Relation) -> usize {
        let (result, relations) = (self.shared.len(), relation.relations(&self.slots));
        let reading = Relation::Shared(SharedRead { result, relations, renamed: Vec::new() });
        self.shared.push(std::mem::replace(relation, reading));
        result
    }

    /// A further reading of a shared result, and its own copies of some of the result's slots.
    pub(super) fn read_again(&mut self, result: usize, slots: &[Slot]) -> (Relation, Vec<Slot>) {
        let relations = self.slots.new_relation();
        let copies: Vec<_> = slots.iter().map(|&slot| self.slots.add_copy(slot, relations)).collect();
        let renamed = copies.iter().copied().zip(slots.iter().copied()).collect();
        (Relation::Shared(SharedRead { result, relations, renamed }), copies)
    }

    fn named(
        &self,
        relation: Relation,
        columns: Vec<(String, Slot)>,
        alias: &Alias,
        is_blank: bool,
    ) -> Result<Tables, Mistake> {
        if alias.columns.len() > columns.len() && !is_blank {
            let problem =
                format!("it names {} columns of a table that has {}", alias.columns.len(), columns.len());
            return Err(self.sql.misfit(alias.at, problem));
        }
        let named = |(index, (name, slot)): (usize, (String, Slot))| NamedSlot {
            table: alias.name.clone(),
            name: alias.columns.get(index).cloned().unwrap_or(name),
            slot,
            is_hidden: false,
        };
        let columns = columns.into_iter().enumerate().map(named).collect();
        Ok(Tables::new(
            relation,
            Scope {
                columns,
                tables: vec![NamedTable { name: alias.name.clone(), is_blank }],
                ungrouped: Vec::new(),
            },
        ))
    }

    /// Computes the columns that read only some base relations, and puts their slots in their place.
    pub(super) fn computed(
        &mut self,
        readable: RelationSet,
        input: Relation,
        columns: &mut [(String, Projected)],
    ) -> Relation {
        // One step can both limit the rows and compute their columns.
        let (input, mut owner, limit) = match input {
            Relation::Compute(input, Computation { owner, values, limit }) if values.is_empty() => {
                (*input, Some(owner), limit)
            }
            input => (input, None, None),
        };
        let mut values = Vec::new();
        for (name, column) in columns {
            if let Projected::Computed(value) = &*column
                && self.slots.relations_of(value).is_within(readable)
            {
                let owner = *owner.get_or_insert_with(|| self.slots.new_relation());
                let slot = self.slots.add_for(column, name, owner);
                values.push((slot, value.clone()));
                *column = Projected::Column(slot);
            }
        }
        match owner {
            Some(owner) => Relation::Compute(input.into(), Computation { owner, values, limit }),
            None => input,
        }
    }

    /// Computes values before a cross join, where they read only one side of it. A key on them may then replace it.
    fn computed_by_component(&mut self, input: Relation, columns: &mut [(String, Projected)]) -> Relation {
        let components = input.components([], &self.slots);
        if components.len() == 1 || self.slots.relation_count + components.len() > MOST_RELATIONS_TO_SPLIT {
            return input;
        }
        let parts = input.split(&components, &self.slots).into_iter().zip(components);
        let computed: Vec<_> = parts.map(|(part, own)| self.computed(own, part, columns)).collect();
        computed.into_iter().reduce(Relation::cross).unwrap_or_else(|| self.one_row())
    }
}
