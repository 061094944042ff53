//! Binds one select, in the order in which SQL evaluates its clauses.

use spilljoin_expr::{Expr, Mistake, Projected};
use sqlparser::ast::{self, Ident};

use super::correlation::{Correlation, Lifts};
use super::from::Tables;
use super::groups::Regrouping;
use super::scope::Scope;
use super::sight::{Meaning, Resolved, Sight};
use super::{Binder, Selected};
use crate::relation::{Relation, Term};
use crate::syntax::{Distinct, Groups, Item, Query, Select, Special, SubqueryUse, specials, unnested};

/// The rows of a select after some of its clauses, and what its next clause can see.
pub(super) struct Rows<'q> {
    pub query: &'q Query,
    pub relation: Relation,
    pub scope: Scope,
    pub aliases: Vec<(&'q Ident, &'q ast::Expr)>,
    pub resolved: Resolved,
    /// Present once the rows are groups.
    pub regrouping: Option<Regrouping>,
    pub correlation: Correlation,
}

impl<'q> Rows<'q> {
    pub fn new(query: &'q Query, relation: Relation, scope: Scope) -> Self {
        Self {
            query,
            relation,
            scope,
            aliases: Vec::new(),
            resolved: Resolved::new(),
            regrouping: None,
            correlation: Correlation::default(),
        }
    }

    pub fn filter(&mut self, terms: Vec<Term>) {
        self.relation.change(|input| Relation::Filter(input.into(), terms));
    }
}

impl Binder<'_> {
    pub(super) fn select(
        &mut self,
        query: &Query,
        select: &Select,
        lifts: Lifts,
    ) -> Result<Selected, Mistake> {
        let late = specials(query.late_values());
        let has_windows = late.iter().any(|(_, special)| matches!(special, Special::Window(..)));
        let is_grouped = select.groups.is_some()
            || select.having.is_some()
            || late
                .iter()
                .any(|(_, special)| matches!(special, Special::Aggregate(_) | Special::Grouping(_)));
        let sets = if let Some(Groups::Sets { sets, .. }) = &select.groups { &sets[..] } else { &[] };
        let is_total = is_grouped && (select.groups.is_none() || matches!(sets, [only] if only.is_empty()));
        let has_subqueries = late.iter().any(|(_, special)| matches!(special, Special::Subquery(..)));
        let keeps_rows = select.having.is_none() && select.qualify.is_none() && query.limit.is_none();

        let Tables { relation, scope, order, links } = self.tables_of(query, &select.from)?;
        let mut rows = Rows { aliases: aliases_of(select), ..Rows::new(query, relation, scope) };
        let selections = self.selections(select, &rows.scope)?;
        rows.correlation.links = links;
        let only_filters = !is_grouped
            && !has_windows
            && matches!(select.distinct, Distinct::No)
            && !query.limit.is_some_and(|limit| lifts.heeds(limit));
        let lifts = match lifts {
            // An outer row without a group has none to filter or to rank, and needs one all the same.
            Lifts::KeysOfValue if is_total && (!keeps_rows || has_windows || has_subqueries) => {
                Lifts::Nothing
            }
            // A lifted key might be one that some of the sets leave out.
            _ if sets.len() > 1 => Lifts::Nothing,
            Lifts::Keys | Lifts::AnyTerm { .. } if is_total => Lifts::Nothing,
            Lifts::AnyTerm { .. } if !only_filters => Lifts::Keys,
            lifts => lifts,
        };
        self.filter(&mut rows, select.terms.iter(), lifts)?;

        if is_grouped {
            self.group(&mut rows, select, &selections)?;
        }
        self.keep_where(&mut rows, select.having.as_ref())?;
        // A window function may read a subquery, and `in` may look for a window function's result.
        let has_operands = |special| {
            matches!(special, Special::Subquery(_, SubqueryUse::In { .. } | SubqueryUse::Any { .. }))
        };
        let windows = late.iter().filter(|(_, special)| matches!(special, Special::Window(..)));
        let plain = late
            .iter()
            .filter(|(_, special)| matches!(special, Special::Subquery(..)) && !has_operands(*special));
        self.resolve_subqueries(&mut rows, plain.chain(windows).map(|(part, _)| *part))?;
        let inherited = Some(order).filter(|_| !is_grouped).unwrap_or_default();
        self.windows(&mut rows, select, &inherited)?;
        self.resolve_subqueries(&mut rows, query.late_values())?;
        self.keep_where(&mut rows, select.qualify.as_ref())?;

        let columns = selections
            .iter()
            .map(|selection| self.column(&rows, selection))
            .collect::<Result<Vec<_>, _>>()?;
        let order = match query.is_ordered() {
            true => self.ordering(&rows, &columns, &selections)?,
            false => Some(inherited).filter(|_| matches!(select.distinct, Distinct::No)).unwrap_or_default(),
        };
        let distinct_on = match &select.distinct {
            Distinct::No => None,
            Distinct::Rows => Some(columns.clone()),
            Distinct::On(values) => {
                let value = |value| {
                    Ok((super::quoted(value), self.sorted_value(&rows, &columns, &selections, value)?))
                };
                Some(values.iter().map(value).collect::<Result<_, Mistake>>()?)
            }
        };
        let Rows { relation, correlation, .. } = rows;
        let selected = Selected { relation, columns, order, correlation, is_one_row: is_total && keeps_rows };
        match distinct_on.filter(|_| !selected.is_one_row) {
            Some(keys) => self.distinct(selected, keys).map_err(self.misfit(select.at)),
            None => Ok(selected),
        }
    }

    /// Applies the terms of a `where`. Those without subqueries come first, so that the subqueries' joins get fewer rows.
    pub(super) fn filter<'q>(
        &mut self,
        rows: &mut Rows<'q>,
        tests: impl Iterator<Item = &'q ast::Expr>,
        lifts: Lifts,
    ) -> Result<(), Mistake> {
        let (plain, with_subqueries): (Vec<_>, Vec<_>) = tests.partition(|&test| specials([test]).is_empty());
        self.set_lifting(lifts != Lifts::Nothing);
        let terms: Result<Vec<_>, _> =
            plain.into_iter().map(|test| self.terms(test, self.sight(rows))).collect();
        self.set_lifting(false);
        let own = self.lift(rows, terms?.concat(), lifts);
        rows.filter(own);
        for test in with_subqueries {
            if !self.join_test(rows, test)? {
                self.resolve_subqueries(rows, [test])?;
                rows.filter(self.terms(test, self.sight(rows))?);
            }
        }
        Ok(())
    }

    /// Applies `having` or `qualify`.
    fn keep_where<'q>(&mut self, rows: &mut Rows<'q>, test: Option<&'q ast::Expr>) -> Result<(), Mistake> {
        let Some(test) = test else { return Ok(()) };
        self.resolve_subqueries(rows, [test])?;
        let condition = self.value(rows, test)?.as_boolean().map_err(self.misfit(rows.query.at))?;
        rows.filter(Term::all_of(condition, &test.to_string(), &self.slots));
        Ok(())
    }

    pub(super) fn sight<'s>(&'s self, rows: &'s Rows) -> Sight<'s> {
        Sight { aliases: &rows.aliases, resolved: Some(&rows.resolved), ..Sight::of(self, &rows.scope) }
    }

    pub(super) fn terms(&self, test: &ast::Expr, sight: Sight) -> Result<Vec<Term>, Mistake> {
        self.terms_of(self.sql.bind_condition(test, &sight)?, &test.to_string())
    }

    /// An expression on the rows as they are now.
    pub(super) fn value(&self, rows: &Rows, value: &ast::Expr) -> Result<Expr, Mistake> {
        self.slots.expression(&self.projected(rows, value)?).map_err(self.misfit(start_of(value, rows)))
    }

    /// An expression on the rows, as a column's values. Among groups, an alias wins over a column that is not grouped.
    pub(super) fn projected(&self, rows: &Rows, value: &ast::Expr) -> Result<Projected, Mistake> {
        let sight = self.sight(rows);
        let with = |sight| self.regrouped(rows, self.ungrouped(value, sight)?, value);
        with(sight).or_else(|mistake| with(Sight { prefers_aliases: true, ..sight }).map_err(|_| mistake))
    }

    pub(super) fn regrouped(
        &self,
        rows: &Rows,
        own: Projected,
        value: &ast::Expr,
    ) -> Result<Projected, Mistake> {
        let Some(regrouping) = &rows.regrouping else { return Ok(own) };
        regrouping.apply(own, &self.slots).map_err(self.misfit(start_of(value, rows)))
    }

    /// A column that is only passed on keeps its type and its spelling, which no expression would.
    pub(super) fn ungrouped(&self, value: &ast::Expr, sight: Sight) -> Result<Projected, Mistake> {
        let path = path_of(value);
        match (!path.is_empty()).then(|| sight.find(path)) {
            Some(Ok((Meaning::Column(slot), taken))) if taken == path.len() => Ok(Projected::Column(slot)),
            Some(Ok((Meaning::Alias(alias), taken))) if taken == path.len() => {
                let (value, inside) = sight.inside_alias(alias).map_err(self.misfit(path[0].span.start))?;
                self.ungrouped(value, inside)
            }
            _ => Ok(self.slots.projected(self.sql.bind_value(value, &sight)?)),
        }
    }
}

fn aliases_of(select: &Select) -> Vec<(&Ident, &ast::Expr)> {
    let alias = |item| {
        if let &Item::Value { ref value, alias: Some(ref name) } = item {
            Some((name, &**value))
        } else {
            None
        }
    };
    select.items.iter().filter_map(alias).collect()
}

/// The names of an expression that is only a name. Any other has none.
pub(super) fn path_of(value: &ast::Expr) -> &[Ident] {
    match unnested(value) {
        ast::Expr::Identifier(name) => std::slice::from_ref(name),
        ast::Expr::CompoundIdentifier(path) => path,
        _ => &[],
    }
}

/// Where an expression's first name is, or else its select.
pub(super) fn start_of(mut value: &ast::Expr, rows: &Rows) -> sqlparser::tokenizer::Location {
    loop {
        match (path_of(value).first(), crate::syntax::operands_of(value).first()) {
            (Some(name), _) => return name.span.start,
            (None, Some(operand)) => value = operand,
            (None, None) => return rows.query.at,
        }
    }
}
