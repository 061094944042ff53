//! The types of sums, differences, products and quotients.

use spilljoin_types::parse::time::DAY;
use spilljoin_types::schema::Kind;

use super::Bound;
use super::coerce::{call, cast, common_type, constant, scalar};
use super::kinds::read_if_temporal;
use crate::eval::{Interval, wide};
use crate::tree::{Arithmetic, Expr, Function};
use crate::types::{MAX_DIGITS, Type};

const WHOLE: Type = Type::Decimal { scale: 0 };

pub(super) fn as_instant(value: Expr) -> Bound {
    match value.ty {
        Type::Timestamp { .. } => Ok(value),
        Type::Date | Type::Text | Type::Untyped | Type::Null => cast(value, &Type::TIMESTAMP),
        _ => Err(format!("it is {}, where a date or a timestamp is needed", value.ty).into()),
    }
}

/// Text is read as a number.
pub(super) fn numeric(value: Expr) -> Bound {
    let value = scalar(value)?;
    match value.ty {
        Type::Text | Type::Untyped => cast(value, &Type::Number),
        Type::Null => cast(value, &Type::INT),
        _ if value.ty.is_numeric() => Ok(value),
        _ => Err(format!("it is {}, where a number is needed", value.ty).into()),
    }
}

/// A value that has a sign: a number or an interval.
pub(super) fn signed(value: Expr) -> Bound {
    let value = read_if_temporal(scalar(value)?)?;
    if value.ty == Type::Interval { Ok(value) } else { numeric(value) }
}

pub(super) fn negate(value: Expr) -> Bound {
    let value = signed(value)?;
    let ty = value.ty.clone();
    call(Function::Negate, vec![value], ty)
}

pub(super) fn calculate(operator: Arithmetic, left: Expr, right: Expr) -> Bound {
    let (left, right) = (read_if_temporal(scalar(left)?)?, read_if_temporal(scalar(right)?)?);
    let is_temporal = |value: &Expr| value.ty.is_instant() || matches!(value.ty, Type::Time | Type::Interval);
    if is_temporal(&left) || is_temporal(&right) {
        return of_times(operator, left, right);
    }
    let mut operands = [left, right];
    // Text that meets a float is read as one. Otherwise it is a number of any scale.
    if operands.iter().all(|operand| !matches!(operand.ty, Type::Float { .. })) {
        let [left, right] = operands.map(numeric);
        operands = [left?, right?];
    }
    let ty = match (operator, common_type(&operands)?) {
        (_, float @ Type::Float { .. }) => float,
        (Arithmetic::Divide, _) => Type::DOUBLE,
        (Arithmetic::Multiply, Type::Decimal { .. }) => {
            let scale = operands[0].ty.scale() + operands[1].ty.scale();
            if scale > MAX_DIGITS {
                return Err(format!("the product has more than {MAX_DIGITS} decimals; cast to double").into());
            }
            let [left, right] = operands.map(|operand| {
                let scale = operand.ty.scale();
                cast(operand, &Type::Decimal { scale })
            });
            return apply(operator, left?, right?, Type::Decimal { scale });
        }
        (_, ty) => ty,
    };
    let [left, right] = operands.map(|operand| cast(operand, &ty));
    apply(operator, left?, right?, ty)
}

fn apply(operator: Arithmetic, left: Expr, right: Expr, ty: Type) -> Bound {
    call(Function::Arithmetic(operator), vec![left, right], ty)
}

/// So many of a unit.
pub(super) fn times(count: Expr, unit: Interval) -> Bound {
    scaled(Arithmetic::Multiply, unit.constant()?, count)
}

fn scaled(operator: Arithmetic, interval: Expr, number: Expr) -> Bound {
    apply(operator, interval, cast(numeric(number)?, &Type::DOUBLE)?, Type::Interval)
}

fn of_times(operator: Arithmetic, left: Expr, right: Expr) -> Bound {
    use Arithmetic::{Add, Divide, Multiply, Subtract};
    use Type::{Date, Integer, Interval, Null, Text, Time, Timestamp, Untyped};
    let is_number = |value: &Expr| {
        value.kinds().is_some_and(|kinds| kinds.first() == Some(Kind::Number) && !kinds.has(Kind::Date))
    };
    match (operator, &left.ty, &right.ty) {
        (Add | Subtract, Interval | Time, Interval) => {
            let ty = left.ty.clone();
            apply(operator, left, right, ty)
        }
        (Add | Subtract, Date | Timestamp { .. } | Text | Untyped | Null, Interval) | (Add, Date, Time) => {
            let instant = as_instant(left)?;
            let ty = instant.ty.clone();
            apply(operator, instant, right, ty)
        }
        (Subtract, Date, Untyped) if is_number(&right) => {
            of_times(operator, left, cast(right, &Type::BIGINT)?)
        }
        (Add | Subtract, Date, Integer { .. }) | (Add, Date, Text | Untyped | Null | Type::Number) => {
            apply(operator, left, times(cast(right, &Type::BIGINT)?, crate::eval::Interval::DAY)?, Date)
        }
        (Subtract, Date, Date | Text | Untyped | Null) | (Subtract, Text | Untyped | Null, Date) => {
            let nanos = apply(Subtract, cast(left, &Date)?, cast(right, &Date)?, WHOLE)?;
            cast(apply(Divide, nanos, constant(wide(DAY), WHOLE), WHOLE)?, &Type::BIGINT)
        }
        (
            Subtract,
            Date | Timestamp { .. } | Text | Untyped | Null,
            Date | Timestamp { .. } | Text | Untyped | Null,
        ) => apply(Subtract, as_instant(left)?, as_instant(right)?, Interval),
        (Subtract, Time, Time | Text | Untyped) | (Subtract, Text | Untyped, Time) => {
            apply(Subtract, cast(left, &Time)?, cast(right, &Time)?, Interval)
        }
        (Multiply | Divide, Interval, other) if other.is_numeric() || other.is_text() => {
            scaled(operator, left, right)
        }
        (Multiply, other, Interval) if other.is_numeric() || other.is_text() => scaled(operator, right, left),
        (Add, Interval, Date | Timestamp { .. } | Time | Text | Untyped | Null)
        | (Add, Integer { .. } | Time | Text | Untyped | Null, Date) => of_times(Add, right, left),
        (_, left, right) => Err(format!("there is no {} of {left} and {right}", operator.symbol()).into()),
    }
}
