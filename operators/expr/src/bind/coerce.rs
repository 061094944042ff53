//! Makes calls and casts, and brings operands to one type.

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::BooleanBuffer;

use super::Bound;
use crate::error::Problem;
use crate::eval::NoColumns;
use crate::tree::{Expr, Function, Node};
use crate::types::{MAX_DIGITS, Type};

pub(super) fn constant(value: ArrayRef, ty: Type) -> Expr {
    Expr { node: Node::Constant(value), ty }
}

/// A call on constants is made at once, so that a bad literal is a mistake in the expression.
pub(crate) fn call(function: Function, arguments: Vec<Expr>, ty: Type) -> Bound {
    let call = Expr::call(function, arguments, ty);
    if call.arguments().iter().any(|argument| argument.constant().is_none()) {
        return Ok(call);
    }
    // The advice that follows a problem is for the values of an input.
    let problem =
        |fault: crate::Fault| fault.problem.split("; repair it").next().unwrap_or_default().to_owned();
    Ok(constant(call.evaluate(&NoColumns, &BooleanBuffer::new_set(1)).map_err(problem)?, call.ty))
}

/// A JSON value is text of no type, to whatever needs a single value.
pub(crate) fn scalar(value: Expr) -> Bound {
    if value.ty == Type::Json { call(Function::JsonText, vec![value], Type::Untyped) } else { Ok(value) }
}

pub(crate) fn cast(value: Expr, to: &Type) -> Bound {
    if value.ty == *to { Ok(value) } else { cast_within(value, to, MAX_DIGITS, false) }
}

pub(super) fn cast_within(value: Expr, to: &Type, digits: u8, is_lenient: bool) -> Bound {
    let value = scalar(value)?;
    let from = &value.ty;
    let is_countable = |ty: &Type| ty.is_numeric() || *ty == Type::Boolean;
    let can_cast = match (from, to) {
        (Type::Arrow(_), _) | (_, Type::Arrow(_)) => false,
        (Type::Null | Type::Text | Type::Untyped, _) | (_, Type::Text) => true,
        (Type::Timestamp { .. }, Type::Time) | (Type::Uuid, Type::Bytes) => true,
        _ => from == to || is_countable(from) && is_countable(to) || from.is_instant() && to.is_instant(),
    };
    if !can_cast {
        return Err(format!("it is {from}, which cannot become {to}").into());
    }
    call(Function::Cast { is_lenient, digits }, vec![value], to.clone())
}

pub(super) fn boolean(value: Expr) -> Bound {
    match value.ty {
        Type::Boolean | Type::Null | Type::Untyped | Type::Json | Type::Integer { .. } => {
            cast(value, &Type::Boolean)
        }
        _ => Err(format!("it is {}, where true or false is needed", value.ty).into()),
    }
}

pub(super) fn integer_constant(value: &Expr) -> Option<i64> {
    let integers = value.constant()?.as_primitive_opt::<Int64Type>()?;
    integers.is_valid(0).then(|| integers.value(0))
}

pub(super) fn text_constant(value: &Expr) -> Option<&str> {
    value.constant()?.as_string_view_opt()?.iter().next()?
}

/// The type that holds all of these. A literal takes that of the others if it can, as it does in DuckDB.
pub(super) fn common_type(values: &[Expr]) -> Result<Type, Problem> {
    let is_literal = |value: &&Expr| value.constant().is_some() && matches!(value.ty, Type::INT | Type::Text);
    let others = values.iter().filter(|value| !is_literal(value));
    others.chain(values.iter().filter(is_literal)).try_fold(Type::Null, |all, value| match all {
        Type::Integer { least, most }
            if is_literal(&value)
                && integer_constant(value).is_some_and(|literal| (least..=most).contains(&literal)) =>
        {
            Ok(all)
        }
        Type::Date if is_literal(&value) && value.ty == Type::Text => Ok(all),
        _ => all
            .common(&value.ty)
            .ok_or_else(|| format!("it mixes {all} with {}; cast one of them", value.ty).into()),
    })
}

pub(super) fn unify(values: Vec<Expr>) -> Result<(Vec<Expr>, Type), Problem> {
    let values = values.into_iter().map(scalar).collect::<Result<Vec<_>, _>>()?;
    let ty = common_type(&values)?;
    if let Type::Arrow(_) = ty {
        return Err(format!("it is {ty}, which can only be tested for equality or for null").into());
    }
    Ok((values.into_iter().map(|value| cast(value, &ty)).collect::<Result<_, _>>()?, ty))
}
