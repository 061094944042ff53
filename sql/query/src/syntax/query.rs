//! Reads a query: its named subqueries, its set operations, its order and its limit. Every field of the parser's types
//! is named, so that none is passed over.

use std::rc::Rc;

use arrow_schema::SortOptions;
use spilljoin_expr::Mistake;
use sqlparser::ast::{self, Expr, LimitClause, OrderByKind, OrderBySort, SetExpr, SetQuantifier};
use sqlparser::tokenizer::Location;

use super::{Body, Order, Query, Reader, SetOperation, SetOperator, Special, specials, tokens, unnested};
use crate::limit::Limit;

pub(super) const START: Location = Location { line: 1, column: 1 };

/// The direction of one term of an `order by`, unless it is `using` an operator. Nulls come last by default.
pub(crate) fn sort_options(options: &ast::OrderByOptions) -> Option<SortOptions> {
    let descending = match options.sort {
        None | Some(OrderBySort::Asc) => false,
        Some(OrderBySort::Desc) => true,
        Some(OrderBySort::Using(_)) => return None,
    };
    Some(SortOptions { descending, nulls_first: options.nulls_first.unwrap_or(false) })
}

impl Reader<'_> {
    pub(super) fn query(&mut self, query: ast::Query) -> Result<Query, Mistake> {
        let ast::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        let outer_names = self.named.len();
        if let Some(with) = with {
            self.refuse_any(with.with_token.0.span.start, &[(with.recursive, "RECURSIVE")])?;
            for cte in with.cte_tables {
                let position = |at: Location| self.tokens.partition_point(|token| token.span.start < at);
                let tokens = position(cte.closing_paren_token.0.span.start)
                    .saturating_sub(position(cte.alias.name.span.start));
                let (alias, query) = (self.alias(cte.alias)?, self.query(*cte.query)?);
                self.named.push((alias, Rc::new(Query { tokens, ..query })));
            }
        }
        let mut query = self.body(*body)?;
        let at = query.at;
        self.refuse_any(
            at,
            &[
                (!locks.is_empty() || for_clause.is_some(), "FOR"),
                (settings.is_some(), "SETTINGS"),
                (format_clause.is_some(), "FORMAT"),
                (!pipe_operators.is_empty(), "the operator |>"),
            ],
        )?;
        let limit = self.limit(limit_clause, fetch, at)?;
        if (order_by.is_some() || limit.is_some()) && (query.is_ordered() || query.limit.is_some()) {
            query = Query::of_body(at, Body::Nested(Box::new(query)));
        }
        query.limit = query.limit.or(limit);
        if let Some(order_by) = order_by {
            query.order = self.order(order_by, at)?;
            let subqueries = self.subqueries_in(query.order_values())?;
            query.subqueries.extend(subqueries);
        }
        self.named.truncate(outer_names);
        Ok(query)
    }

    fn body(&mut self, body: SetExpr) -> Result<Query, Mistake> {
        let refused = match body {
            SetExpr::Select(select) => {
                let select = self.select(*select)?;
                let mut query = Query::of_body(select.at, Body::Select(Box::new(select)));
                let early =
                    if let Body::Select(select) = &query.body { select.early_values() } else { Vec::new() };
                query.subqueries = self.subqueries_in(early.into_iter().chain(query.late_values()))?;
                return Ok(query);
            }
            SetExpr::Query(query) => return self.query(*query),
            set @ SetExpr::SetOperation { .. } => return self.set_operations(set),
            SetExpr::Values(values) => {
                let at = values.rows.first().map_or(START, |row| row.opening_token.0.span.start);
                return Ok(Query::of_body(
                    at,
                    Body::Values(values.rows.into_iter().map(|row| row.content).collect()),
                ));
            }
            SetExpr::Insert(_) => "INSERT",
            SetExpr::Update(_) => "UPDATE",
            SetExpr::Delete(_) => "DELETE",
            SetExpr::Merge(_) => "MERGE",
            SetExpr::Table(_) => "TABLE",
        };
        Err(self.refusal(START, refused))
    }

    /// A chain of set operations, whose length is no depth. Unions that follow each other become one.
    fn set_operations(&mut self, mut chain: SetExpr) -> Result<Query, Mistake> {
        let mut later = Vec::new();
        while let SetExpr::SetOperation { left, op, set_quantifier, right } = chain {
            later.push((op, set_quantifier, *right));
            chain = *left;
        }
        // Columns are matched by position, so any of them may be compared.
        self.usage.get_mut().has_unnamed_columns = true;
        let mut all = self.body(chain)?;
        if later.len() >= super::size::MAX_SELECTS {
            return Err(self.sql.mistake(
                all.at,
                format!("it has more than {} selects, which is the limit", super::size::MAX_SELECTS),
            ));
        }
        for (op, quantifier, right) in later.into_iter().rev() {
            let operand = self.body(right)?;
            let operator = match op {
                ast::SetOperator::Union => SetOperator::Union,
                ast::SetOperator::Intersect => SetOperator::Intersect,
                ast::SetOperator::Except | ast::SetOperator::Minus => SetOperator::Except,
            };
            let keeps_repeats = matches!(quantifier, SetQuantifier::All | SetQuantifier::AllByName);
            let is_by_name = matches!(
                quantifier,
                SetQuantifier::ByName | SetQuantifier::AllByName | SetQuantifier::DistinctByName
            );
            self.refuse_any(
                all.at,
                &[(is_by_name && operator != SetOperator::Union, &format!("{op} BY NAME"))],
            )?;
            let is_bare = !all.is_ordered() && all.limit.is_none();
            match &mut all.body {
                Body::Set(set)
                    if is_bare
                        && operator == SetOperator::Union
                        && (set.operator, set.keeps_repeats, set.is_by_name)
                            == (operator, keeps_repeats, is_by_name) =>
                {
                    set.operands.push(operand)
                }
                _ => {
                    let (start, at) = (all.at, tokens::find(self.tokens, all.at, &op.to_string()));
                    let set = SetOperation {
                        at,
                        operator,
                        keeps_repeats,
                        is_by_name,
                        operands: vec![all, operand],
                    };
                    all = Query::of_body(start, Body::Set(set));
                }
            }
        }
        Ok(all)
    }

    fn subqueries_in<'e>(
        &mut self,
        values: impl Iterator<Item = &'e Expr>,
    ) -> Result<Vec<(*const ast::Query, Query)>, Mistake> {
        let trees = specials(values).into_iter().filter_map(|(_, special)| {
            if let Special::Subquery(tree, _) = special { Some(tree) } else { None }
        });
        trees.map(|tree| Ok((&raw const *tree, self.query(tree.clone())?))).collect()
    }

    fn order(&mut self, order_by: ast::OrderBy, after: Location) -> Result<Order, Mistake> {
        let ast::OrderBy { kind, interpolate } = order_by;
        self.refuse_any(after, &[(interpolate.is_some(), "INTERPOLATE")])?;
        let options =
            |options| sort_options(&options).ok_or_else(|| self.refusal(after, "USING in ORDER BY"));
        let order = match kind {
            OrderByKind::All(all) => Order::All(options(all)?),
            OrderByKind::Expressions(terms) => {
                let term = |ast::OrderByExpr { expr, options: own, with_fill }| {
                    self.refuse_any(after, &[(with_fill.is_some(), "WITH FILL")])?;
                    Ok((expr, options(own)?))
                };
                Order::By(terms.into_iter().map(term).collect::<Result<_, Mistake>>()?)
            }
        };
        let is_position = |(value, _): &(Expr, _)| matches!(value, Expr::Value(_));
        self.usage.borrow_mut().has_unnamed_columns |=
            !matches!(&order, Order::By(terms) if !terms.iter().any(is_position));
        Ok(order)
    }

    fn limit(
        &self,
        clause: Option<LimitClause>,
        fetch: Option<ast::Fetch>,
        after: Location,
    ) -> Result<Option<Limit>, Mistake> {
        let (limit, offset) = match clause {
            None => (None, None),
            Some(LimitClause::OffsetCommaLimit { .. }) => {
                return Err(self.refusal(after, "LIMIT with a comma"));
            }
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) => {
                self.refuse_any(after, &[(!limit_by.is_empty(), "LIMIT BY")])?;
                (limit, offset.map(|offset| offset.value))
            }
        };
        let mut rows = self.row_count(limit, after, "LIMIT")?;
        if let Some(ast::Fetch { with_ties, percent, quantity }) = fetch {
            self.refuse_any(
                after,
                &[
                    (with_ties, "FETCH WITH TIES"),
                    (percent, "FETCH with PERCENT"),
                    (rows.is_some(), "FETCH beside LIMIT"),
                ],
            )?;
            rows = self.row_count(quantity, after, "FETCH")?.or(Some(1));
        }
        let offset = self.row_count(offset, after, "OFFSET")?.unwrap_or(0);
        Ok((rows.is_some() || offset > 0).then_some(Limit { offset, rows }))
    }

    /// The number in a clause. A null is as good as no clause.
    fn row_count(&self, count: Option<Expr>, after: Location, clause: &str) -> Result<Option<u64>, Mistake> {
        match count.as_ref().map(unnested) {
            None => Ok(None),
            Some(Expr::Value(value)) if value.value == ast::Value::Null => Ok(None),
            Some(count) => constant(count).map(Some).ok_or_else(|| {
                self.sql.mistake(
                    tokens::find(self.tokens, after, clause),
                    format!("{clause} takes a whole number of rows"),
                )
            }),
        }
    }
}

/// A whole number, which may be written as a sum or a product.
fn constant(count: &Expr) -> Option<u64> {
    match unnested(count) {
        Expr::Value(value) if let ast::Value::Number(digits, _) = &value.value => {
            digits.replace('_', "").parse().ok()
        }
        Expr::BinaryOp { left, op: ast::BinaryOperator::Plus, right } => {
            constant(left)?.checked_add(constant(right)?)
        }
        Expr::BinaryOp { left, op: ast::BinaryOperator::Minus, right } => {
            constant(left)?.checked_sub(constant(right)?)
        }
        Expr::BinaryOp { left, op: ast::BinaryOperator::Multiply, right } => {
            constant(left)?.checked_mul(constant(right)?)
        }
        _ => None,
    }
}
