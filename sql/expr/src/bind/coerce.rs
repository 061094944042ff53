//! Makes calls and casts, and brings operands to one type.

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::BooleanBuffer;

use super::Bound;
use crate::error::{Cause, Problem};
use crate::eval::NoColumns;
use crate::room::{TextRoom, text_bytes};
use crate::tree::{Cast, CastReason, Expr, Function, Node, Size};
use crate::types::Type;

pub(super) fn constant(value: ArrayRef, ty: Type) -> Expr {
    Expr { node: Node::Constant(value), ty }
}

/// How much longer than its arguments the text of a constant may be. No plan counts the memory of constants, so a
/// call that makes more, such as a long padding, is left to be evaluated within the room of its rows.
const MAX_CONSTANT_GROWTH: usize = 1024;

/// A call on constants is made at once, so that a bad literal is a mistake in the expression.
pub(crate) fn call(function: Function, arguments: Vec<Expr>, ty: Type) -> Bound {
    let call = Expr::call(function, arguments, ty);
    let given: Option<usize> =
        call.arguments().iter().map(|argument| argument.constant().map(text_bytes)).sum();
    let Some(given) = given else { return Ok(call) };
    let columns = NoColumns(TextRoom::new(given + MAX_CONSTANT_GROWTH));
    match call.evaluate(&columns, &BooleanBuffer::new_set(1)) {
        Ok(value) => Ok(constant(value, call.ty)),
        Err(fault) if matches!(fault.cause, Cause::NoRoom(_)) => Ok(call),
        // The advice that follows a problem is for the values of an input.
        Err(fault) => Err(fault.problem.split("; repair it").next().unwrap_or_default().into()),
    }
}

/// A JSON value is text of no type, to whatever needs a single value.
pub(crate) fn scalar(value: Expr) -> Bound {
    if value.ty == Type::Json { call(Function::JsonText, vec![value], Type::Untyped) } else { Ok(value) }
}

pub(crate) fn cast(value: Expr, to: &Type) -> Bound {
    if value.ty == *to { Ok(value) } else { cast_for(CastReason::Implicit, value, to, Size::Any) }
}

pub(crate) fn cast_for(reason: CastReason, value: Expr, to: &Type, size: Size) -> Bound {
    let mut value = scalar(value)?;
    if let Some(chosen) = cast_choices(reason, &value, to, size) {
        return Ok(chosen);
    }
    let spelling = value.spelling();
    if to.is_numeric()
        && let Node::Call(function @ Function::JsonText, _) = &mut value.node
    {
        *function = Function::JsonNumberText(spelling);
    }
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
    // SQL reads a literal as it reads a cast, which keeps a timestamp's own clock.
    let is_literal = reason == CastReason::Implicit && value.constant().is_some() && to.is_instant();
    let reason = if is_literal { CastReason::Explicit } else { reason };
    call(Function::Cast(Cast { reason, size, spelling }), vec![value], to.clone())
}

/// Reads each choice of a `case` or a `coalesce` of text by itself, since each has its own spelling.
fn cast_choices(reason: CastReason, value: &Expr, to: &Type, size: Size) -> Option<Expr> {
    let choices = value.choices();
    if choices.is_empty() || !value.ty.is_text() || to.is_text() || reason == CastReason::Lenient {
        return None;
    }
    let Node::Call(function, arguments) = &value.node else { return None };
    let mut arguments = arguments.clone();
    for at in choices {
        // A literal that cannot be read is an error only for the rows that choose it.
        arguments[at] = cast_for(reason, arguments[at].clone(), to, size).ok()?;
    }
    Some(Expr::call(function.clone(), arguments, to.clone()))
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
        Type::Date | Type::Untyped if is_literal(&value) && value.ty == Type::Text => Ok(all),
        _ => all
            .common(&value.ty)
            .ok_or_else(|| format!("it mixes {all} with {}; cast one of them", value.ty).into()),
    })
}

/// The same for values of which each row takes one, as in `coalesce`. A column of dates stays one beside a date.
pub(super) fn unify_choices(values: Vec<Expr>) -> Result<(Vec<Expr>, Type), Problem> {
    let has_date = values.iter().any(|value| value.ty == Type::Date);
    let read = |value| if has_date { super::kinds::read_if_temporal(value) } else { Ok(value) };
    unify(values.into_iter().map(read).collect::<Result<_, _>>()?)
}

pub(super) fn unify(values: Vec<Expr>) -> Result<(Vec<Expr>, Type), Problem> {
    let values = values.into_iter().map(scalar).collect::<Result<Vec<_>, _>>()?;
    let ty = common_type(&values)?;
    if let Type::Arrow(_) = ty {
        return Err(format!("it is {ty}, which can only be tested for equality or for null").into());
    }
    Ok((values.into_iter().map(|value| cast(value, &ty)).collect::<Result<_, _>>()?, ty))
}
