//! Looks up an expression's names and works out its types, so that every mistake shows before any row is read.

mod arguments;
mod arithmetic;
mod building;
mod coerce;
mod comparisons;
mod functions;
mod kinds;
mod literals;
mod names;
mod sets;

use std::cell::Cell;

use spilljoin_types::{KeyForm, KeyType};
use sqlparser::ast::{self, BinaryOperator, CastKind, InTarget, TrimWhereField, UnaryOperator};
use sqlparser::tokenizer::Span;

pub(crate) use self::coerce::{call, cast, cast_for, scalar};
pub(crate) use self::kinds::shared_kinds;
pub use self::names::Names;
pub use self::sets::Uniting;

use crate::error::{Mistake, Problem};
use crate::syntax::{MAX_DEPTH, Sql, Syntax, offset, too_deep};
use crate::tree::{Arithmetic, Comparison, Expr, Function};
use crate::types::Type;

type Bound = Result<Expr, Problem>;

/// `between`, `in` and `case` repeat an operand, so nesting them could multiply a tree without end.
const MAX_NODES: usize = 100_000;

impl Syntax<'_> {
    /// The expression as a condition, which is true, false or null for each row.
    pub fn bind(&self, names: &dyn Names) -> Result<Expr, Mistake> {
        self.sql.bind_condition(&self.tree, names)
    }
}

impl Sql<'_> {
    /// A part of this text, as a condition.
    pub fn bind_condition(self, tree: &ast::Expr, names: &dyn Names) -> Result<Expr, Mistake> {
        self.binder(names).condition(tree).map_err(|problem| self.explain(problem, true))
    }

    /// A part of this text, as a value of any type.
    pub fn bind_value(self, tree: &ast::Expr, names: &dyn Names) -> Result<Expr, Mistake> {
        self.binder(names).value(tree).map_err(|problem| self.explain(problem, true))
    }

    fn binder<'a>(&'a self, names: &'a dyn Names) -> Binder<'a> {
        Binder { names, text: self.text, depth: 0.into(), first_place: None.into() }
    }
}

impl Expr {
    /// `left = right`.
    pub fn equal(left: Expr, right: Expr) -> Result<Expr, String> {
        comparisons::compare(Comparison::Equal, left, right).map_err(|problem| problem.what)
    }

    /// `self is null`, or else `self is not null`.
    pub fn tested_for_null(self, is_null: bool) -> Result<Expr, String> {
        comparisons::is_null(self).and_then(|test| not_if(!is_null, test)).map_err(|problem| problem.what)
    }

    /// `coalesce(first, second)`.
    pub fn coalesce(first: Expr, second: Expr) -> Result<Expr, String> {
        let unified = coerce::unify_choices(vec![first, second]);
        unified.and_then(|(values, ty)| call(Function::Coalesce, values, ty)).map_err(|problem| problem.what)
    }

    /// This equality as that of a join's key, which the flags for keys apply to. Any other term stays as it is.
    pub fn as_key(self, form: KeyForm, key_type: KeyType) -> Result<Expr, String> {
        comparisons::as_key(self, form, key_type).map_err(|problem| problem.what)
    }

    /// `null`.
    pub fn null() -> Expr {
        literals::null()
    }

    /// `true` or `false`.
    pub fn truth(truth: bool) -> Expr {
        literals::boolean(truth)
    }
}

struct Binder<'a> {
    names: &'a dyn Names,
    text: &'a str,
    depth: Cell<usize>,
    /// Where the part that is being bound starts, once its first name or literal has been met.
    first_place: Cell<Option<Span>>,
}

impl Binder<'_> {
    fn note_place(&self, span: Span) {
        self.first_place.set(self.first_place.get().or(Some(span)));
    }

    /// Binds a part, and gives any problem without a place that of the part.
    fn part(&self, bind: impl FnOnce() -> Bound) -> Bound {
        if self.depth.get() > MAX_DEPTH {
            return Err(too_deep());
        }
        let outer_place = self.first_place.take();
        self.depth.set(self.depth.get() + 1);
        let bound = bind();
        self.depth.set(self.depth.get() - 1);
        let place = self.first_place.get();
        self.first_place.set(outer_place.or(place));
        bound.map_err(|problem| Problem {
            at: problem.at.or_else(|| offset(self.text, place?.start)),
            ..problem
        })
    }

    fn value(&self, tree: &ast::Expr) -> Bound {
        self.part(|| self.node(tree))
    }

    fn values<'t>(&self, trees: impl IntoIterator<Item = &'t ast::Expr>) -> Result<Vec<Expr>, Problem> {
        trees.into_iter().map(|tree| self.value(tree)).collect()
    }

    fn condition(&self, tree: &ast::Expr) -> Bound {
        self.part(|| coerce::boolean(self.node(tree)?))
    }

    fn node(&self, tree: &ast::Expr) -> Bound {
        use ast::Expr as Tree;
        if let Some((value, span)) = self.names.resolved(tree) {
            self.note_place(span);
            return Ok(value?);
        }
        match tree {
            Tree::Nested(inner) => self.value(inner),
            Tree::Identifier(name) => self.name(std::slice::from_ref(name)),
            Tree::CompoundIdentifier(path) => self.name(path),
            Tree::CompoundFieldAccess { root, access_chain } => self.access(root, access_chain),
            Tree::Value(value) => {
                self.note_place(value.span);
                literals::value(&value.value)
            }
            Tree::TypedString(typed) => {
                self.note_place(typed.value.span);
                literals::cast_to(literals::value(&typed.value.value)?, &typed.data_type, false)
            }
            Tree::Interval(interval) => self.interval(interval),
            Tree::Cast { kind, expr, data_type, format: None } => literals::cast_to(
                self.value(expr)?,
                data_type,
                matches!(kind, CastKind::TryCast | CastKind::SafeCast),
            ),
            Tree::BinaryOp { left, op, right } => self.binary(tree, left, op, right),
            Tree::UnaryOp { op: UnaryOperator::Not, expr } => not_if(true, self.condition(expr)?),
            Tree::UnaryOp { op: UnaryOperator::Minus, expr } => arithmetic::negate(self.value(expr)?),
            Tree::UnaryOp { op: UnaryOperator::Plus, expr } => arithmetic::numeric(self.value(expr)?),
            Tree::Function(function) => self.function(function),
            Tree::Extract { field, expr, .. } => functions::extract(&field.to_string(), self.value(expr)?),
            Tree::Substring { expr, substring_from: Some(start), substring_for, .. } => functions::named(
                "substring",
                self.values([expr, start].into_iter().chain(substring_for).map(|tree| &**tree))?,
            ),
            Tree::Trim { trim_where, trim_what, expr, trim_characters } => {
                let characters = trim_what.as_deref().into_iter().chain(trim_characters.iter().flatten());
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    _ => "trim",
                };
                functions::named(name, self.values([&**expr].into_iter().chain(characters))?)
            }
            Tree::Position { expr, r#in } => functions::named("strpos", self.values([&**r#in, expr])?),
            Tree::AtTimeZone { timestamp, time_zone } => {
                let [timestamp, zone] = [self.value(timestamp)?, self.value(time_zone)?];
                functions::named("timezone", vec![zone, timestamp])
            }
            Tree::Case { operand, conditions, else_result, case_token, .. } => {
                self.note_place(case_token.0.span);
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            _ => self.predicate(tree),
        }
    }

    fn predicate(&self, tree: &ast::Expr) -> Bound {
        use ast::Expr as Tree;
        let is_null = |tree| comparisons::is_null(self.value(tree)?);
        let is = |tree, truth| {
            comparisons::compare(Comparison::NotDistinct, self.condition(tree)?, literals::boolean(truth))
        };
        let compare =
            |comparison, left, right| comparisons::compare(comparison, self.value(left)?, self.value(right)?);
        match tree {
            Tree::IsNull(operand) | Tree::IsUnknown(operand) => is_null(operand),
            Tree::IsNotNull(operand) | Tree::IsNotUnknown(operand) => not_if(true, is_null(operand)?),
            Tree::IsTrue(operand) => is(operand, true),
            Tree::IsFalse(operand) => is(operand, false),
            Tree::IsNotTrue(operand) => not_if(true, is(operand, true)?),
            Tree::IsNotFalse(operand) => not_if(true, is(operand, false)?),
            Tree::IsDistinctFrom(left, right) => compare(Comparison::Distinct, left, right),
            Tree::IsNotDistinctFrom(left, right) => compare(Comparison::NotDistinct, left, right),
            Tree::Between { expr, negated, low, high } => {
                not_if(*negated, comparisons::between(self.values([&**expr, low, high])?)?)
            }
            Tree::In { expr, target: InTarget::List(list), negated, .. }
                if matches!(**expr, Tree::Tuple(_)) =>
            {
                let tests = list.iter().map(|row| self.equal_rows(expr, row));
                not_if(*negated, call(Function::Or, tests.collect::<Result<_, _>>()?, Type::Boolean)?)
            }
            Tree::In { expr, target: InTarget::List(list), negated, .. } => {
                not_if(*negated, comparisons::is_in(self.value(expr)?, self.values(list)?)?)
            }
            Tree::Like { negated, any: false, expr, pattern, escape_char }
            | Tree::ILike { negated, any: false, expr, pattern, escape_char } => {
                let escape = escape_char.as_ref().map(|escape| self.value(escape)).transpose()?;
                let ignores_case = matches!(tree, Tree::ILike { .. });
                not_if(*negated, functions::like(self.values([&**expr, pattern])?, escape, ignores_case)?)
            }
            Tree::In { .. } | Tree::Exists { .. } | Tree::Subquery(_) => {
                Err(self.names.refusal_of_subqueries().into())
            }
            other => Err(format!("{} is not supported", quoted(other)).into()),
        }
    }

    fn binary(
        &self,
        whole: &ast::Expr,
        left: &ast::Expr,
        operator: &BinaryOperator,
        right: &ast::Expr,
    ) -> Bound {
        let compare = |comparison| comparisons::compare(comparison, self.value(left)?, self.value(right)?);
        let calculate = |operator| arithmetic::calculate(operator, self.value(left)?, self.value(right)?);
        match operator {
            BinaryOperator::And => self.chain(whole, operator, Function::And),
            BinaryOperator::Or => self.chain(whole, operator, Function::Or),
            BinaryOperator::Eq | BinaryOperator::NotEq if matches!(left, ast::Expr::Tuple(_)) => {
                not_if(*operator == BinaryOperator::NotEq, self.equal_rows(left, right)?)
            }
            BinaryOperator::Eq => compare(Comparison::Equal),
            BinaryOperator::NotEq => compare(Comparison::NotEqual),
            BinaryOperator::Lt => compare(Comparison::Less),
            BinaryOperator::LtEq => compare(Comparison::AtMost),
            BinaryOperator::Gt => compare(Comparison::Greater),
            BinaryOperator::GtEq => compare(Comparison::AtLeast),
            BinaryOperator::Plus => calculate(Arithmetic::Add),
            BinaryOperator::Minus => calculate(Arithmetic::Subtract),
            BinaryOperator::Multiply => calculate(Arithmetic::Multiply),
            BinaryOperator::Divide => calculate(Arithmetic::Divide),
            BinaryOperator::Modulo => calculate(Arithmetic::Remainder),
            BinaryOperator::StringConcat => functions::concat(self.values([left, right])?),
            BinaryOperator::DuckIntegerDivide | BinaryOperator::Arrow | BinaryOperator::LongArrow => {
                functions::named(&operator.to_string(), self.values([left, right])?)
            }
            other => {
                self.value(left)?;
                Err(format!("the operator {} is not supported", quoted(other)).into())
            }
        }
    }

    /// `(a, b) = (c, d)`.
    fn equal_rows(&self, left: &ast::Expr, right: &ast::Expr) -> Bound {
        match (left, right) {
            (ast::Expr::Tuple(left), ast::Expr::Tuple(right))
                if left.len() == right.len() && !left.is_empty() =>
            {
                let equal = |(left, right)| {
                    comparisons::compare(Comparison::Equal, self.value(left)?, self.value(right)?)
                };
                call(
                    Function::And,
                    left.iter().zip(right).map(equal).collect::<Result<_, _>>()?,
                    Type::Boolean,
                )
            }
            _ => Err("a row in parentheses can only be compared with one that has as many values".into()),
        }
    }

    /// All the terms of a chain of `and` or of `or` at once, so that its length is no depth.
    fn chain(&self, mut tree: &ast::Expr, operator: &BinaryOperator, function: Function) -> Bound {
        let mut terms = Vec::new();
        while let ast::Expr::BinaryOp { left, op, right } = tree
            && op == operator
        {
            terms.push(&**right);
            tree = left;
        }
        let terms = [tree].into_iter().chain(terms.into_iter().rev()).map(|term| self.condition(term));
        call(function, terms.collect::<Result<_, _>>()?, Type::Boolean)
    }

    fn case(
        &self,
        operand: Option<&ast::Expr>,
        branches: &[ast::CaseWhen],
        otherwise: Option<&ast::Expr>,
    ) -> Bound {
        let operand = operand.map(|operand| self.value(operand)).transpose()?;
        operand.iter().try_for_each(|operand| check_copies(operand, branches.len()))?;
        let condition = |branch: &ast::CaseWhen| match &operand {
            Some(operand) => {
                comparisons::compare(Comparison::Equal, operand.clone(), self.value(&branch.condition)?)
            }
            None => self.condition(&branch.condition),
        };
        let conditions = branches.iter().map(condition).collect::<Result<Vec<_>, _>>()?;
        let results = self.values(branches.iter().map(|branch| &branch.result).chain(otherwise))?;
        let (results, ty) = coerce::unify_choices(results)?;
        let mut conditions = conditions.into_iter();
        let arguments = results.into_iter().flat_map(|result| conditions.next().into_iter().chain([result]));
        call(Function::Case, arguments.collect(), ty)
    }
}

fn not_if(is_negated: bool, condition: Expr) -> Bound {
    if is_negated { call(Function::Not, vec![condition], Type::Boolean) } else { Ok(condition) }
}

fn check_copies(operand: &Expr, copies: usize) -> Result<(), Problem> {
    if operand.size() * copies > MAX_NODES {
        Err("it repeats too large an operand; simplify it".into())
    } else {
        Ok(())
    }
}

/// Some SQL, short enough for a message.
fn quoted(sql: &impl ToString) -> String {
    format!("`{}`", spilljoin_types::excerpt(sql.to_string().as_bytes()).replace(char::is_control, " "))
}
