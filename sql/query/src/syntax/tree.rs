//! A query whose names have not been looked up. It has only what can be run.

use std::cell::Cell;
use std::rc::Rc;

use arrow_schema::SortOptions;
use spilljoin_frames::JoinKind;
use sqlparser::ast::{self, Ident};
use sqlparser::tokenizer::Location;

use crate::limit::Limit;

/// Some rows, with their order and their limit.
pub(crate) struct Query {
    pub at: Location,
    pub body: Body,
    pub order: Order,
    pub limit: Option<Limit>,
    /// The subqueries inside the expressions of its clauses, each under the address of the parser's tree of it.
    pub subqueries: Vec<(*const ast::Query, Query)>,
    /// For a named subquery: its tokens, and whether it is computed once for several uses.
    pub tokens: usize,
    pub is_shared: Cell<bool>,
}

pub(crate) enum Body {
    Select(Box<Select>),
    Values(Vec<Vec<ast::Expr>>),
    Set(SetOperation),
    /// A query in parentheses that has an order or a limit of its own.
    Nested(Box<Query>),
}

pub(crate) struct SetOperation {
    pub at: Location,
    pub operator: SetOperator,
    /// Whether a row counts as often as it occurs, as under `all`.
    pub keeps_repeats: bool,
    pub is_by_name: bool,
    /// A union may have more than two.
    pub operands: Vec<Query>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SetOperator {
    Union,
    Intersect,
    Except,
}

pub(crate) enum Order {
    /// There are none without an `order by`.
    By(Vec<(ast::Expr, SortOptions)>),
    All(SortOptions),
}

pub(crate) struct Select {
    pub at: Location,
    pub distinct: Distinct,
    pub items: Vec<Item>,
    pub from: Vec<From>,
    /// The terms of its `where`.
    pub terms: Vec<ast::Expr>,
    pub groups: Option<Groups>,
    pub having: Option<ast::Expr>,
    pub windows: Vec<ast::NamedWindowDefinition>,
    pub qualify: Option<ast::Expr>,
}

pub(crate) enum Distinct {
    No,
    Rows,
    On(Vec<ast::Expr>),
}

pub(crate) enum Groups {
    /// By every selected column that has no aggregate.
    All,
    /// By some values. Each grouping set has the positions of some of them.
    Sets { values: Vec<ast::Expr>, sets: Vec<Vec<usize>> },
}

pub(crate) enum Item {
    Star { at: Location, table: Option<Ident>, excluded: Vec<Ident>, replaced: Vec<(Ident, ast::Expr)> },
    Value { value: Box<ast::Expr>, alias: Option<Ident> },
}

pub(crate) enum From {
    Input(usize, Alias),
    Query(Rc<Query>, Alias),
    Join(Box<Join>),
}

/// The name of a table in `from`, and any new names for its first columns.
#[derive(Clone)]
pub(crate) struct Alias {
    pub at: Location,
    pub name: Option<String>,
    pub columns: Vec<String>,
}

pub(crate) struct Join {
    pub at: Location,
    pub left: From,
    pub right: From,
    pub kind: JoinKind,
    pub is_as_of: bool,
    pub constraint: Constraint,
}

pub(crate) enum Constraint {
    /// The terms of its `and`. A cross join has none.
    On(Vec<ast::Expr>),
    Using(Vec<Ident>),
    Natural,
}

impl Query {
    pub fn of_body(at: Location, body: Body) -> Self {
        Self {
            at,
            body,
            order: Order::By(Vec::new()),
            limit: None,
            subqueries: Vec::new(),
            tokens: 0,
            is_shared: false.into(),
        }
    }

    pub fn is_ordered(&self) -> bool {
        !matches!(&self.order, Order::By(terms) if terms.is_empty())
    }

    /// The expressions of its `order by`.
    pub fn order_values(&self) -> impl Iterator<Item = &ast::Expr> {
        let terms = if let Order::By(terms) = &self.order { &terms[..] } else { &[] };
        terms.iter().map(|(value, _)| value)
    }

    /// The expressions that are evaluated after any grouping, and so may have aggregates.
    pub fn late_values(&self) -> Vec<&ast::Expr> {
        let Body::Select(select) = &self.body else { return self.order_values().collect() };
        let distinct = if let Distinct::On(values) = &select.distinct { &values[..] } else { &[] };
        let windows = select.windows.iter().flat_map(|window| match &window.1 {
            ast::NamedWindowExpr::WindowSpec(spec) => super::walk::window_values(spec).collect(),
            ast::NamedWindowExpr::NamedWindow(_) => Vec::new(),
        });
        let items = select.items.iter().flat_map(Item::values);
        items
            .chain(&select.having)
            .chain(&select.qualify)
            .chain(distinct)
            .chain(windows)
            .chain(self.order_values())
            .collect()
    }

    /// The subquery that an expression of its clauses has here.
    pub fn subquery(&self, tree: &ast::Query) -> Option<&Query> {
        self.subqueries.iter().find(|(address, _)| std::ptr::eq(*address, tree)).map(|(_, query)| query)
    }
}

impl Item {
    pub fn values(&self) -> Vec<&ast::Expr> {
        match self {
            Item::Star { replaced, .. } => replaced.iter().map(|(_, value)| value).collect(),
            Item::Value { value, .. } => vec![value],
        }
    }
}

impl Select {
    /// The expressions that are evaluated before any grouping: those of `on`, `where` and `group by`.
    pub fn early_values(&self) -> Vec<&ast::Expr> {
        let mut values: Vec<_> = self.terms.iter().collect();
        if let Some(Groups::Sets { values: keys, .. }) = &self.groups {
            values.extend(keys);
        }
        let mut open: Vec<_> = self.from.iter().collect();
        while let Some(from) = open.pop() {
            if let From::Join(join) = from {
                open.extend([&join.left, &join.right]);
                if let Constraint::On(terms) = &join.constraint {
                    values.extend(terms);
                }
            }
        }
        values
    }
}
