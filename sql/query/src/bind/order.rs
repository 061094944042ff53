//! Binds `order by` and `limit`.

use arrow_schema::SortOptions;
use spilljoin_expr::{Expr, Mistake, Projected};
use spilljoin_rows::SortKey;
use spilljoin_types::schema::loosely_equal;
use sqlparser::ast::{self, Ident};

use super::items::{Selection, Source};
use super::scope::{NamedSlot, Scope};
use super::select::{Rows, path_of, start_of};
use super::{Binder, Selected, quoted};
use crate::limit::Limit;
use crate::operations::Sort;
use crate::relation::{Computation, Relation, Term};
use crate::syntax::{Body, Item, Order, Query};

/// The order that some rows are to have.
#[derive(Clone, Default)]
pub(super) struct Ordering {
    pub keys: Vec<SortKey>,
    /// Each key as SQL.
    pub texts: Vec<String>,
}

impl Ordering {
    pub fn push(&mut self, value: Expr, options: SortOptions, text: &str) -> Result<(), String> {
        self.keys.push(SortKey { value: value.ordered()?, options });
        let direction = if options.descending { " DESC" } else { "" };
        self.texts
            .push(format!("{text}{direction}{}", if options.nulls_first { " NULLS FIRST" } else { "" }));
        Ok(())
    }
}

impl Binder<'_> {
    /// The `order by` of the query that has these rows and columns.
    pub(super) fn ordering(
        &self,
        rows: &Rows,
        columns: &[(String, Projected)],
        selections: &[Selection],
    ) -> Result<Ordering, Mistake> {
        let mut ordering = Ordering::default();
        let mut push = |value: &Projected, options, text: &str| {
            ordering.push(self.slots.expression(value)?, options, text)
        };
        match &rows.query.order {
            Order::All(options) => columns
                .iter()
                .try_for_each(|(name, value)| push(value, *options, name))
                .map_err(self.misfit(rows.query.at))?,
            Order::By(terms) => {
                for (term, options) in terms {
                    let value = self.sorted_value(rows, columns, selections, term)?;
                    push(&value, *options, &quoted(term)).map_err(self.misfit(start_of(term, rows)))?;
                }
            }
        }
        Ok(ordering)
    }

    /// A term of `order by` or `distinct on`. The name or the position of a selected column comes first.
    pub(super) fn sorted_value(
        &self,
        rows: &Rows,
        columns: &[(String, Projected)],
        selections: &[Selection],
        term: &ast::Expr,
    ) -> Result<Projected, Mistake> {
        let by_name = |is_it: &dyn Fn(&str, &str) -> bool| match path_of(term) {
            [name] => columns.iter().position(|(own, _)| is_it(own, &name.value)),
            _ => None,
        };
        let is_repeated =
            |selection: &Selection| matches!(selection.source, Source::Value(value, _) if value == term);
        let is_called =
            |name: &Ident| matches!(path_of(term), [own] if loosely_equal(&own.value, &name.value));
        let last_alias = rows.aliases.iter().rfind(|(name, _)| is_called(name));
        let is_last_alias = |selection: &Selection| matches!((selection.source, last_alias), (Source::Value(value, _), Some((_, aliased))) if std::ptr::eq(value, *aliased));
        let selected = self
            .position(term, columns.len())?
            .or_else(|| selections.iter().position(is_last_alias))
            .or_else(|| by_name(&|own, name| own == name))
            .or_else(|| by_name(&loosely_equal))
            .or_else(|| selections.iter().position(is_repeated))
            .or_else(|| position_in_operands(rows.query, term).filter(|&position| position < columns.len()));
        selected.map_or_else(|| self.projected(rows, term), |position| Ok(columns[position].1.clone()))
    }

    /// Gives a result that is no select the order of its query, which can see only its columns.
    pub(super) fn ordered_by_columns(
        &mut self,
        mut selected: Selected,
        query: &Query,
    ) -> Result<Selected, Mistake> {
        if !query.is_ordered() {
            return Ok(selected);
        }
        let relation =
            self.computed(selected.relation.relations(&self.slots), selected.relation, &mut selected.columns);
        let named = |(name, value): &(String, Projected)| {
            Some(NamedSlot { table: None, name: name.clone(), slot: value.as_column()?, is_hidden: false })
        };
        let scope = Scope {
            columns: selected.columns.iter().filter_map(named).collect(),
            tables: Vec::new(),
            ungrouped: Vec::new(),
        };
        let mut rows = Rows::new(query, relation, scope);
        self.resolve_subqueries(&mut rows, query.order_values())?;
        let order = self.ordering(&rows, &selected.columns, &[])?;
        Ok(Selected { relation: rows.relation, order, ..selected })
    }

    /// Sorts a result, unless its rows already have their order and all of them are kept.
    pub(super) fn sorted(&mut self, mut selected: Selected, limit: Option<Limit>) -> Selected {
        let Ordering { keys, texts } = &selected.order;
        if limit.is_some() || !(selected.is_one_row || selected.relation.is_sorted_by(keys)) {
            let sort = Sort { keys: keys.clone(), limit, text: texts.join(", ") };
            selected.relation = Relation::apply(vec![selected.relation], self.slots.new_relation(), sort);
        }
        selected
    }

    /// Keeps some rows by their positions. A correlated subquery keeps those for each outer row.
    pub(super) fn limited(&mut self, mut selected: Selected, limit: Limit) -> Result<Selected, String> {
        selected.is_one_row &= limit.positions().contains(&0);
        if !selected.correlation.links.is_empty() {
            let number = self.number_rows(&mut selected, Vec::new())?;
            let bound = |position: u64| Expr::integer(i64::try_from(position).unwrap_or(i64::MAX));
            let kept = limit.positions();
            let after = (kept.start > 0).then(|| Expr::less(bound(kept.start), number.clone()));
            let tests =
                after.into_iter().chain([Expr::less(number.clone(), bound(kept.end.saturating_add(1)))]);
            let terms = tests
                .map(|test| Ok(Term::new(test?, String::new(), &self.slots)))
                .collect::<Result<_, String>>()?;
            return Ok(Selected { relation: Relation::Filter(selected.relation.into(), terms), ..selected });
        }
        if !selected.order.keys.is_empty() {
            return Ok(self.sorted(selected, Some(limit)));
        }
        let computation =
            Computation { owner: self.slots.new_relation(), values: Vec::new(), limit: Some(limit) };
        Ok(Selected { relation: Relation::Compute(selected.relation.into(), computation), ..selected })
    }
}

/// The position at which one side of a set operation selects a term, or a column of its name.
fn position_in_operands(query: &Query, term: &ast::Expr) -> Option<usize> {
    let Body::Set(set) = &query.body else { return None };
    let is_term = |item: &Item| {
        let Item::Value { value, alias } = item else { return false };
        let is_named =
            |own: &Ident| path_of(term).last().is_some_and(|name| loosely_equal(&own.value, &name.value));
        **value == *term || alias.iter().chain(path_of(value).last()).any(is_named)
    };
    set.operands.iter().filter(|_| !set.is_by_name).find_map(|operand| match &operand.body {
        Body::Select(select) => {
            select.items.iter().take_while(|item| matches!(item, Item::Value { .. })).position(is_term)
        }
        _ => position_in_operands(operand, term),
    })
}
