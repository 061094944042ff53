//! Finds the parts of an expression that an operator computes: aggregates, window functions and subqueries.

use sqlparser::ast::{self, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, InTarget, WindowType};
use sqlparser::tokenizer::Span;

/// The aggregates that there are, with DuckDB's other names for them.
pub(crate) const AGGREGATES: [&str; 21] = [
    "any_value",
    "arg_max",
    "arg_min",
    "argmax",
    "argmin",
    "avg",
    "bool_and",
    "bool_or",
    "count",
    "max",
    "max_by",
    "mean",
    "min",
    "min_by",
    "stddev",
    "stddev_pop",
    "stddev_samp",
    "sum",
    "var_pop",
    "var_samp",
    "variance",
];

/// A part of an expression that an operator computes.
#[derive(Clone, Copy)]
pub(crate) enum Special<'a> {
    Aggregate(&'a ast::Function),
    /// `grouping(…)`.
    Grouping(&'a ast::Function),
    Window(&'a ast::Function, &'a WindowType),
    Subquery(&'a ast::Query, SubqueryUse<'a>),
}

/// What an expression asks of a subquery.
#[derive(Clone, Copy)]
pub(crate) enum SubqueryUse<'a> {
    Scalar,
    Exists {
        is_negated: bool,
    },
    /// There is one operand for each of the subquery's columns.
    In {
        is_negated: bool,
        operands: &'a [Expr],
    },
    /// `operand > any (…)` and its like. `all` is the negation of `any` with the opposite comparison.
    Any {
        is_negated: bool,
        operand: &'a Expr,
        comparison: &'a ast::BinaryOperator,
    },
}

impl<'a> Special<'a> {
    pub fn of(part: &'a Expr) -> Option<Self> {
        let of_in = |operand: &'a Expr, is_negated| {
            let operands =
                if let Expr::Tuple(operands) = operand { operands } else { std::slice::from_ref(operand) };
            SubqueryUse::In { is_negated, operands }
        };
        Some(match part {
            Expr::Function(function) if let Some(window) = &function.over => {
                Special::Window(function, window)
            }
            Expr::Function(function) => match name_of(function).as_str() {
                "grouping" | "grouping_id" => Special::Grouping(function),
                name if AGGREGATES.contains(&name) => Special::Aggregate(function),
                _ => return None,
            },
            Expr::Subquery(query) => Special::Subquery(query, SubqueryUse::Scalar),
            Expr::Exists { subquery, negated } => {
                Special::Subquery(subquery, SubqueryUse::Exists { is_negated: *negated })
            }
            Expr::In { expr, target: InTarget::Subquery(query), negated, .. } => {
                Special::Subquery(query, of_in(expr, *negated))
            }
            Expr::AnyOp { left, compare_op: ast::BinaryOperator::Eq, right, .. }
                if let Expr::Subquery(query) = &**right =>
            {
                Special::Subquery(query, of_in(left, false))
            }
            Expr::AllOp { left, compare_op: ast::BinaryOperator::NotEq, right }
                if let Expr::Subquery(query) = &**right =>
            {
                Special::Subquery(query, of_in(left, true))
            }
            Expr::AnyOp { left, compare_op, right, .. } | Expr::AllOp { left, compare_op, right }
                if let Expr::Subquery(query) = &**right =>
            {
                let is_negated = matches!(part, Expr::AllOp { .. });
                Special::Subquery(
                    query,
                    SubqueryUse::Any { is_negated, operand: left, comparison: compare_op },
                )
            }
            _ => return None,
        })
    }

    /// Where it starts, if the parser has kept that.
    pub fn span(self) -> Span {
        match self {
            Special::Aggregate(function) | Special::Grouping(function) | Special::Window(function, _) => {
                span_of(function)
            }
            Special::Subquery(query, _) => match &*query.body {
                ast::SetExpr::Select(select) => select.select_token.0.span,
                _ => Span::empty(),
            },
        }
    }
}

/// A function's name, in lower case.
pub(crate) fn name_of(function: &ast::Function) -> String {
    function.name.to_string().to_ascii_lowercase()
}

pub(crate) fn span_of(function: &ast::Function) -> Span {
    function.name.0.first().and_then(|part| part.as_ident()).map_or(Span::empty(), |name| name.span)
}

/// The special parts of some expressions, each after those inside it. It does not look into subqueries.
pub(crate) fn specials<'a>(values: impl IntoIterator<Item = &'a Expr>) -> Vec<(&'a Expr, Special<'a>)> {
    let mut open: Vec<_> = values.into_iter().collect();
    let mut found = Vec::new();
    while let Some(part) = open.pop() {
        let special = Special::of(part);
        found.extend(special.map(|special| (part, special)));
        match special {
            Some(Special::Subquery(_, SubqueryUse::In { operands, .. })) => open.extend(operands),
            Some(Special::Subquery(_, SubqueryUse::Any { operand, .. })) => open.push(operand),
            Some(Special::Subquery(..)) => {}
            _ => open.extend(operands_of(part)),
        }
    }
    found.reverse();
    found
}

/// The expressions directly inside one. A kind that cannot be evaluated has none here, and is refused when it is bound.
pub(crate) fn operands_of(part: &Expr) -> Vec<&Expr> {
    use Expr::*;
    match part {
        IsFalse(own) | IsNotFalse(own) | IsTrue(own) | IsNotTrue(own) | IsNull(own) | IsNotNull(own)
        | IsUnknown(own) | IsNotUnknown(own) | Nested(own) => vec![own],
        UnaryOp { expr, .. }
        | Cast { expr, .. }
        | Extract { expr, .. }
        | Ceil { expr, .. }
        | Floor { expr, .. } => vec![expr],
        CompoundFieldAccess { root: own, .. } | JsonAccess { value: own, .. } => vec![own],
        Interval(interval) => vec![&interval.value],
        Tuple(values) => values.iter().collect(),
        IsDistinctFrom(left, right) | IsNotDistinctFrom(left, right) | BinaryOp { left, right, .. } => {
            vec![left, right]
        }
        Like { expr, pattern, .. } | ILike { expr, pattern, .. } => vec![expr, pattern],
        AtTimeZone { timestamp, time_zone } => vec![timestamp, time_zone],
        Position { expr, r#in } => vec![expr, r#in],
        Between { expr, low, high, .. } => vec![expr, low, high],
        In { expr, target: InTarget::List(list), .. } => [&**expr].into_iter().chain(list).collect(),
        Substring { expr, substring_from, substring_for, .. } => {
            [expr].into_iter().chain(substring_from).chain(substring_for).map(|own| &**own).collect()
        }
        Trim { expr, trim_what, trim_characters, .. } => [&**expr]
            .into_iter()
            .chain(trim_what.as_deref())
            .chain(trim_characters.iter().flatten())
            .collect(),
        Case { operand, conditions, else_result, .. } => {
            let branches = conditions.iter().flat_map(|branch| [&branch.condition, &branch.result]);
            operand.as_deref().into_iter().chain(branches).chain(else_result.as_deref()).collect()
        }
        Function(function) => {
            let spec =
                if let Some(WindowType::WindowSpec(spec)) = &function.over { Some(spec) } else { None };
            arguments_of(function)
                .into_iter()
                .flatten()
                .chain(function.filter.as_deref())
                .chain(spec.into_iter().flat_map(window_values))
                .collect()
        }
        _ => Vec::new(),
    }
}

/// A call's arguments. One that is no plain expression, such as `*`, is absent.
pub(crate) fn arguments_of(function: &ast::Function) -> Vec<Option<&Expr>> {
    let FunctionArguments::List(list) = &function.args else { return Vec::new() };
    let plain = |argument| {
        if let &FunctionArg::Unnamed(FunctionArgExpr::Expr(ref value)) = argument {
            Some(value)
        } else {
            None
        }
    };
    list.args.iter().map(plain).collect()
}

pub(super) fn window_values(spec: &ast::WindowSpec) -> impl Iterator<Item = &Expr> {
    spec.partition_by.iter().chain(spec.order_by.iter().map(|term| &term.expr))
}

/// An expression without the parentheses around it.
pub(crate) fn unnested(mut value: &Expr) -> &Expr {
    while let Expr::Nested(inner) = value {
        value = inner;
    }
    value
}
