//! Binds the joins that a `from` writes out.

use spilljoin_expr::{AsOfColumns, ColumnId, Expr, Mistake};
use spilljoin_frames::{JoinKind, Side, Sides};
use spilljoin_hhj::Direction;
use spilljoin_types::schema::{Column, ColumnType, loosely_equal};
use sqlparser::ast::{self, BinaryOperator, Ident};
use sqlparser::tokenizer::{Location, Span};

use super::correlation::Lifts;
use super::from::Tables;
use super::scope::{Found, NamedSlot, Scope};
use super::select::Rows;
use super::sight::{Resolved, Sight};
use super::{Binder, quoted};
use crate::relation::{AsOf, Computation, Matching, Relation, Term};
use crate::relation_set::RelationSet;
use crate::slots::{Slot, slots_of};
use crate::syntax::{Constraint, Join, Query, specials};

const ONE_INEQUALITY: &str = "an as-of join needs one inequality between its sides, as in a.time >= b.time";

/// A column of `using`. A blank table has no slot for it.
struct SharedColumn {
    name: Ident,
    columns: Sides<Option<NamedSlot>>,
    values: Sides<Expr>,
}

impl Binder<'_> {
    pub(super) fn cross(&self, left: Tables, right: Tables, at: Location) -> Result<Tables, Mistake> {
        let scope = self.beside(left.scope, right.scope, at)?;
        let terms = self.same_domain(&left.links, &right.links).map_err(self.misfit(at))?;
        let relation =
            Relation::join(left.relation, right.relation, Matching { terms, ..Matching::default() });
        Ok(Tables {
            links: if left.links.is_empty() { right.links } else { left.links },
            ..Tables::new(relation, scope)
        })
    }

    fn beside(&self, mut left: Scope, right: Scope, at: Location) -> Result<Scope, Mistake> {
        let mut names = right.tables.iter().filter_map(|table| table.name.as_deref());
        if let Some(name) = names.find(|name| left.has_table(name)) {
            return Err(self
                .sql
                .mistake(at, format!("two tables are called {name:?}; give one another name with AS")));
        }
        left.columns.extend(right.columns);
        left.tables.extend(right.tables);
        Ok(left)
    }

    pub(super) fn join(&mut self, query: &Query, join: &Join) -> Result<Tables, Mistake> {
        let (left, right) = (self.from(query, &join.left)?, self.from(query, &join.right)?);
        let left = self.with_domain(left).map_err(self.misfit(join.at))?;
        let links = left.links.clone();
        if !links.is_empty() && matches!(join.kind, JoinKind::Right | JoinKind::Full) {
            let problem = format!(
                "a {} join is not supported in a FROM that names columns of an outer select",
                join.kind
            );
            return Err(self.sql.mistake(join.at, problem));
        }
        Ok(Tables { links, ..self.join_tables(query, join, left, right)? })
    }

    fn join_tables(
        &mut self,
        query: &Query,
        join: &Join,
        left: Tables,
        right: Tables,
    ) -> Result<Tables, Mistake> {
        let tests = if let Constraint::On(tests) = &join.constraint { &tests[..] } else { &[] };
        if join.kind == JoinKind::Inner && !join.is_as_of && !specials(tests).is_empty() {
            let Tables { relation, scope, .. } = self.cross(left, right, join.at)?;
            let mut rows = Rows::new(query, relation, scope);
            self.filter(&mut rows, tests.iter(), Lifts::Nothing)?;
            return Ok(Tables::new(rows.relation, rows.scope));
        }
        let same_domain = self.same_domain(&left.links, &right.links).map_err(self.misfit(join.at))?;
        // Any other join takes a subquery's value from the side that has all the columns that the subquery names.
        let [mut left, mut right] = [left, right].map(|side| Rows::new(query, side.relation, side.scope));
        for (part, _) in specials(tests) {
            if self.resolve_subqueries(&mut right, [part]).is_err() {
                self.resolve_subqueries(&mut left, [part])?;
            }
        }
        let resolved: Resolved = left.resolved.into_iter().chain(right.resolved).collect();
        let relations = Sides {
            left: left.relation.relations(&self.slots),
            right: right.relation.relations(&self.slots),
        };
        let scopes = Sides { left: &left.scope, right: &right.scope };
        let shared = match &join.constraint {
            Constraint::On(_) => Vec::new(),
            Constraint::Using(names) => self.shared_columns(names, scopes)?,
            Constraint::Natural => self.shared_columns(&self.common_names(scopes, join.at)?, scopes)?,
        };
        let left_extent = (left.scope.columns.len(), left.scope.tables.len());
        let mut scope = self.beside(left.scope, right.scope, join.at)?;
        let mut matching = match &join.constraint {
            Constraint::On(terms) => self.on(
                join,
                terms,
                Sight { resolved: Some(&resolved), ..Sight::of(self, &scope) },
                relations,
            )?,
            Constraint::Using(_) | Constraint::Natural => self.using(join, &shared)?,
        };
        matching.terms.extend(same_domain);
        let relation = Relation::join(left.relation, right.relation, matching);
        if join.kind.has_pairs() {
            return self.merge_shared(Tables::new(relation, scope), shared, join.kind);
        }
        scope.columns.truncate(left_extent.0);
        scope.tables.truncate(left_extent.1);
        Ok(Tables::new(relation, scope))
    }

    fn on(
        &self,
        join: &Join,
        terms: &[ast::Expr],
        sight: Sight,
        relations: Sides<RelationSet>,
    ) -> Result<Matching, Mistake> {
        let mut matching = Matching { kind: join.kind, ..Matching::default() };
        // A tolerance is an inequality too, but it adds or subtracts something.
        let is_plain = |term: &&ast::Expr| match term {
            ast::Expr::BinaryOp { left, right, .. } => {
                ![left, right].iter().any(|value| matches!(***value, ast::Expr::BinaryOp { .. }))
            }
            _ => false,
        };
        let mut inequalities = Vec::new();
        for term in terms.iter().filter(|_| join.is_as_of) {
            inequalities.extend(self.inequality(term, sight, relations, join.at)?.map(|as_of| (term, as_of)));
        }
        if inequalities.len() > 1 {
            inequalities.retain(|(term, _)| is_plain(term));
        }
        let (chosen, as_of) = inequalities.pop().filter(|_| inequalities.is_empty()).unzip();
        matching.as_of = as_of.map(Box::new);
        for term in terms.iter().filter(|&term| chosen.is_none_or(|chosen| !std::ptr::eq(chosen, term))) {
            matching.terms.extend(self.terms(term, sight)?);
        }
        if !join.is_as_of {
            return Ok(matching);
        }
        let is_within = |value: &Expr, side: Side| self.slots.relations_of(value).is_within(relations[side]);
        let is_key = |[a, b]: [&Expr; 2]| {
            Side::BOTH.into_iter().any(|side| is_within(a, side) && is_within(b, side.other()))
        };
        let Some(as_of) = &matching.as_of else { return Err(self.sql.misfit(join.at, ONE_INEQUALITY)) };
        let side_of = |slot: Slot| {
            if self.slots[slot].owner.overlaps(relations.left) { Side::Left } else { Side::Right }
        };
        let sided = |value: &Expr| {
            value.with_columns(&|ColumnId { index, .. }| ColumnId { side: side_of(index), index })
        };
        let values = Sides::from_fn(|side| sided(&as_of.columns.values[side]));
        let later = if as_of.direction == Direction::Backward { Side::Left } else { Side::Right };
        let tests_pairs = |term: &&Term| {
            !term.is_within(relations.left)
                && !term.is_within(relations.right)
                && !term.test.equated().is_some_and(is_key)
                && !sided(&term.test).is_tolerance(&values, later)
        };
        match matching.terms.iter().find(tests_pairs) {
            None => Ok(matching),
            Some(term) => {
                let problem = format!(
                    "{ONE_INEQUALITY}, and beside it only equalities and a limit on their distance, which `{}` is not",
                    quoted(&term.text)
                );
                Err(self.sql.misfit(join.at, problem))
            }
        }
    }

    /// The term as the inequality of an as-of join, if it compares a value of each side.
    fn inequality(
        &self,
        term: &ast::Expr,
        sight: Sight,
        relations: Sides<RelationSet>,
        at: Location,
    ) -> Result<Option<AsOf>, Mistake> {
        use BinaryOperator::{Gt, GtEq, Lt, LtEq};
        let ast::Expr::BinaryOp { left: first, op: operator @ (Gt | GtEq | Lt | LtEq), right: second } = term
        else {
            return Ok(None);
        };

        let values = [self.sql.bind_value(first, &sight)?, self.sql.bind_value(second, &sight)?];
        // A column of a blank table is a null, which is of neither side.
        let is_of = |value: &Expr, side: Side| match self.slots.relations_of(value) {
            RelationSet::EMPTY => *value == Expr::null(),
            own => own.is_within(relations[side]),
        };
        let Some(side) =
            Side::BOTH.into_iter().find(|&side| is_of(&values[0], side) && is_of(&values[1], side.other()))
        else {
            return Ok(None);
        };
        let [first_value, second_value] = values;
        let names = Sides::oriented(side, quoted(first), quoted(second));
        let columns = AsOfColumns::of_values(Sides::oriented(side, first_value, second_value), &names);
        let is_left_later = matches!(operator, Gt | GtEq) == (side == Side::Left);
        Ok(Some(AsOf {
            columns: columns.map_err(|problem| self.sql.misfit(at, problem))?,
            direction: if is_left_later { Direction::Backward } else { Direction::Forward },
            is_strict: matches!(operator, Gt | Lt),
            text: term.to_string(),
        }))
    }

    fn common_names(&self, scopes: Sides<&Scope>, at: Location) -> Result<Vec<Ident>, Mistake> {
        let is_common =
            |own: &&NamedSlot| scopes.right.visible(None).any(|other| loosely_equal(&own.name, &other.name));
        let names = scopes
            .left
            .visible(None)
            .filter(is_common)
            .map(|own| Ident::with_span(Span::new(at, at), &own.name));
        let names: Vec<_> = names.collect();
        if names.is_empty() {
            return Err(self.sql.misfit(at, "the tables of this natural join have no column in common"));
        }
        Ok(names)
    }

    fn shared_columns(&self, names: &[Ident], scopes: Sides<&Scope>) -> Result<Vec<SharedColumn>, Mistake> {
        let shared = |name: &Ident| {
            let found = Sides::try_from_fn(|side| {
                let found = scopes[side].find(None, &name.value, &self.slots)?;
                found.ok_or_else(|| scopes[side].unknown(None, &name.value))
            })?;
            let values = Sides::try_from_fn(|side| found[side].value(&self.slots))?;
            let columns =
                Sides::from_fn(
                    |side| if let Found::Slot(own) = found[side] { Some(own.clone()) } else { None },
                );
            Ok(SharedColumn { name: name.clone(), columns, values })
        };
        let mut all: Vec<SharedColumn> = Vec::new();
        for name in names {
            if all.iter().any(|known| loosely_equal(&known.name.value, &name.value)) {
                return Err(self.sql.mistake(name.span.start, "USING names this column twice"));
            }
            all.push(shared(name).map_err(|problem: String| self.sql.misfit(name.span.start, problem))?);
        }
        Ok(all)
    }

    /// In an as-of join, the last column is the one that looks backward.
    fn using(&self, join: &Join, shared: &[SharedColumn]) -> Result<Matching, Mistake> {
        let mut matching = Matching { kind: join.kind, ..Matching::default() };
        for (index, SharedColumn { name, columns, values }) in shared.iter().enumerate() {
            let misfit = |problem| self.sql.misfit(name.span.start, problem);
            let labels = Sides::from_fn(|side| {
                columns[side].as_ref().map_or(&name.value, |own| &self.slots[own.slot].label).clone()
            });
            if join.is_as_of && index + 1 == shared.len() {
                matching.as_of = Some(Box::new(AsOf {
                    columns: AsOfColumns::of_values(values.clone(), &labels).map_err(misfit)?,
                    direction: Direction::Backward,
                    is_strict: false,
                    text: format!("{} >= {}", labels.left, labels.right),
                }));
            } else {
                let equal = Expr::equal(values.left.clone(), values.right.clone()).map_err(misfit)?;
                matching.terms.extend(self.terms_of(equal, &format!("{} = {}", labels.left, labels.right))?);
            }
        }
        Ok(matching)
    }

    /// Puts one column in the place of each two that `using` names: that of the side which is never missing.
    fn merge_shared(
        &mut self,
        tables: Tables,
        shared: Vec<SharedColumn>,
        kind: JoinKind,
    ) -> Result<Tables, Mistake> {
        let Tables { mut relation, mut scope, .. } = tables;
        let owner = if kind == JoinKind::Full && !shared.is_empty() {
            self.slots.new_relation()
        } else {
            RelationSet::EMPTY
        };
        let mut computed = Vec::new();
        for SharedColumn { name, columns, values } in shared {
            let Some(first) = columns.left.as_ref().or(columns.right.as_ref()) else { continue };
            let slot = match (kind, &columns.left, &columns.right) {
                (JoinKind::Full, Some(left), Some(right)) => {
                    let value = Expr::coalesce(values.left, values.right);
                    let value = value.map_err(|problem| self.sql.misfit(name.span.start, problem))?;
                    let column = self.merged_column(&value, left.slot, right.slot);
                    computed
                        .push_mut((self.slots.add_computed(column, slots_of(&value).next(), owner), value))
                        .0
                }
                (JoinKind::Right, _, Some(right)) => right.slot,
                _ => first.slot,
            };
            let is_merged = |own: &NamedSlot| {
                let is_it = |merged: &NamedSlot| merged.slot == own.slot && merged.name == own.name;
                !own.is_hidden && columns.left.iter().chain(&columns.right).any(is_it)
            };
            let place = scope.columns.iter().position(is_merged).unwrap_or(0);
            scope.columns.iter_mut().filter(|own| is_merged(own)).for_each(|own| own.is_hidden = true);
            scope
                .columns
                .insert(place, NamedSlot { table: None, name: first.name.clone(), slot, is_hidden: false });
        }
        if !computed.is_empty() {
            relation =
                Relation::Compute(relation.into(), Computation { owner, values: computed, limit: None });
        }
        Ok(Tables::new(relation, scope))
    }

    /// Two columns of text keep what inference has found of both.
    fn merged_column(&self, value: &Expr, left: Slot, right: Slot) -> Column {
        let mut column = value.result_column(self.slots[left].column.name.clone());
        if let (ColumnType::Text(mut both), ColumnType::Text(right)) =
            (self.slots[left].column.values.clone(), &self.slots[right].column.values)
        {
            both.merge(*right);
            column.values = ColumnType::Text(both);
        }
        column
    }
}
