//! The expressions that a planner makes by itself, for order, groups and subqueries.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Int64Type};
use arrow_array::{ArrayRef, Int64Array};
use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType;

use super::coerce::{self, call, cast, constant, integer_constant, scalar};
use super::{Bound, arithmetic, comparisons, literals, not_if};
use crate::error::Fault;
use crate::eval::{Columns, NoColumns};
use crate::room::TextRoom;
use crate::tree::{Arithmetic, Comparison, Expr, Function, Node};
use crate::types::Type;

/// The text that one constant of `values` may make.
const CONSTANT_TEXT_BYTES: usize = 64 << 10;

fn worded(bound: Bound) -> Result<Expr, String> {
    bound.map_err(|problem| problem.what)
}

impl Expr {
    /// A whole number.
    pub fn integer(value: i64) -> Expr {
        constant(Arc::new(Int64Array::from(vec![value])), Type::BIGINT)
    }

    /// A text.
    pub fn text(value: &str) -> Expr {
        constant(Arc::new(arrow_array::StringViewArray::from(vec![value])), Type::Text)
    }

    /// Its value, if it is a whole number that is the same for every row.
    pub fn as_integer(&self) -> Option<i64> {
        integer_constant(self)
    }

    /// Its one value as a column holds it, unless it reads a column.
    pub fn constant_column(&self) -> Option<Result<ArrayRef, String>> {
        let evaluate = || {
            self.evaluate_column(&NoColumns(TextRoom::new(CONSTANT_TEXT_BYTES)), &BooleanBuffer::new_set(1))
                .map_err(|fault| fault.problem)
        };
        self.first_column().is_none().then(evaluate)
    }

    /// `case when … then … else … end`.
    pub fn case(branches: Vec<(Expr, Expr)>, otherwise: Expr) -> Result<Expr, String> {
        let (conditions, mut results): (Vec<_>, Vec<_>) = branches.into_iter().unzip();
        results.push(otherwise);
        let (results, ty) = coerce::unify_choices(results).map_err(|problem| problem.what)?;
        let mut conditions = conditions.into_iter();
        let arguments = results.into_iter().flat_map(|result| conditions.next().into_iter().chain([result]));
        worded(call(Function::Case, arguments.collect(), ty))
    }

    /// Whether its values have the type of another's.
    pub fn has_type_of(&self, other: &Expr) -> bool {
        self.ty == other.ty
    }

    /// `not self`.
    pub fn negated(self) -> Result<Expr, String> {
        worded(not_if(true, self))
    }

    /// `self is true`.
    pub fn is_true(self) -> Result<Expr, String> {
        Expr::not_distinct(self, literals::boolean(true))
    }

    /// The value as true or false.
    pub fn as_boolean(self) -> Result<Expr, String> {
        worded(coerce::boolean(self))
    }

    /// `left is not distinct from right`.
    pub fn not_distinct(left: Expr, right: Expr) -> Result<Expr, String> {
        worded(comparisons::compare(Comparison::NotDistinct, left, right))
    }

    /// `left < right`.
    pub fn less(left: Expr, right: Expr) -> Result<Expr, String> {
        worded(comparisons::compare(Comparison::Less, left, right))
    }

    /// `left / right`.
    pub fn divided(left: Expr, right: Expr) -> Result<Expr, String> {
        worded(arithmetic::calculate(Arithmetic::Divide, left, right))
    }

    /// The value as a number. Text is read as one.
    pub fn numeric(self) -> Result<Expr, String> {
        worded(if self.ty == Type::Boolean { cast(self, &Type::INT) } else { arithmetic::numeric(self) })
    }

    /// The value as a double.
    pub(crate) fn double(self) -> Result<Expr, String> {
        worded(cast(self.numeric()?, &Type::DOUBLE))
    }

    /// A condition that is true where this count of a subquery's rows is null or at most one, and fails elsewhere.
    pub fn is_single_row(self) -> Expr {
        Expr::call(Function::IsSingleRow, vec![self], Type::Boolean)
    }

    /// A value that is null where this one is. A JSON null counts as null.
    pub fn nullness(self) -> Result<Expr, String> {
        worded(scalar(self))
    }

    /// The value as `order by` compares it: text by the kind of its column, and a category by its rank.
    pub fn ordered(self) -> Result<Expr, String> {
        if matches!(self.ty, Type::Arrow(_)) {
            return Ok(self);
        }
        Ok(comparisons::comparable(vec![self], true).map_err(|problem| problem.what)?.remove(0))
    }

    /// Evaluates a value that is [`ordered`](Self::ordered), as the narrowest array that has its order.
    pub fn evaluate_to_sort(&self, columns: &dyn Columns, open: &BooleanBuffer) -> Result<ArrayRef, Fault> {
        let Some(raw) = self.stored_in_order().map(|raw| raw.evaluate(columns, open)).transpose()? else {
            return self.evaluate(columns, open);
        };
        Ok(match raw.data_type() {
            DataType::Decimal128(..=18, _) => {
                Arc::new(raw.as_primitive::<Decimal128Type>().unary::<_, Int64Type>(|value| value as i64))
            }
            _ => raw,
        })
    }

    fn stored_in_order(&self) -> Option<&Expr> {
        let is_counted = self.ty.is_instant()
            || matches!(self.ty, Type::Integer { .. } | Type::Decimal { .. } | Type::Time);
        match &self.node {
            Node::Call(Function::Load(_), raw) if is_counted => Some(&raw[0]),
            _ => None,
        }
    }

    /// Whether it only reads a column whose statistics bound all of its values. Those of floats leave out NaN.
    pub fn is_bounded_by_statistics(&self) -> bool {
        let loads = matches!(&self.node, Node::Call(Function::Load(_), raw) if matches!(raw[0].node, Node::Column(_)));
        loads && (self.stored_in_order().is_some() || self.ty == Type::Text)
    }

    /// Whether this condition holds just where a row number, which starts at 1, is 1.
    pub fn picks_first(&self, number: &Expr) -> bool {
        let Node::Call(Function::Compare(comparison), values) = &self.node else { return false };
        let (comparison, bound) = match &values[..] {
            [own, bound] if own == number => (*comparison, bound),
            [bound, own] if own == number => (comparison.mirrored(), bound),
            _ => return false,
        };
        matches!(
            (comparison, integer_constant(bound)),
            (Comparison::Equal | Comparison::AtMost, Some(1)) | (Comparison::Less, Some(2))
        )
    }

    /// The same, with each part that is the first of some pair replaced by the second.
    pub fn with_replaced(&self, pairs: &[(Expr, Expr)]) -> Expr {
        if let Some((_, new)) = pairs.iter().find(|(old, _)| old == self) {
            return new.clone();
        }
        match &self.node {
            Node::Call(function, arguments) => {
                let arguments = arguments.iter().map(|argument| argument.with_replaced(pairs));
                Expr::call(function.clone(), arguments.collect(), self.ty.clone())
            }
            Node::Column(_) | Node::Constant(_) => self.clone(),
        }
    }
}
