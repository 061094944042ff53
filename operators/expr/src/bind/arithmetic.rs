//! The types of sums, differences, products and quotients.

use spilljoin_types::parse::time::DAY;
use sqlparser::ast;

use super::coerce::{call, cast, common_type, constant, scalar};
use super::{Binder, Bound};
use crate::eval::wide;
use crate::tree::{Arithmetic, Expr, Function};
use crate::types::{MAX_DIGITS, Type};

const WHOLE: Type = Type::Decimal { scale: 0 };

impl Binder<'_> {
    pub(super) fn arithmetic(&self, operator: Arithmetic, left: &ast::Expr, right: &ast::Expr) -> Bound {
        // Months have no length until they meet a date, so they are added here, where the literal is still seen.
        let (instant, span) = match (operator, self.span(left)?, self.span(right)?) {
            (Arithmetic::Add | Arithmetic::Subtract, None, Some(span)) if span.months != 0 => (left, span),
            (Arithmetic::Add, Some(span), None) if span.months != 0 => (right, span),
            (_, Some(span), _) | (_, _, Some(span)) if span.months != 0 => return Err(MONTHS.into()),
            _ => return calculate(operator, self.value(left)?, self.value(right)?),
        };
        let instant = as_instant(scalar(self.value(instant)?)?)?;
        let ty = instant.ty.clone();
        let months = if operator == Arithmetic::Add { span.months } else { span.months.saturating_neg() };
        let moved = call(Function::AddMonths(months), vec![instant], ty)?;
        calculate(operator, moved, constant(wide(span.nanos), Type::Interval))
    }
}

pub(super) const MONTHS: &str = "months and years have no fixed length, so only a literal number of them can be \
                                 added to a date or subtracted from one";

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

/// `function` changes only the sign.
pub(super) fn negate(value: Expr, function: Function) -> Bound {
    let value = if value.ty == Type::Interval { value } else { numeric(value)? };
    let ty = value.ty.clone();
    call(function, vec![value], ty)
}

pub(super) fn calculate(operator: Arithmetic, left: Expr, right: Expr) -> Bound {
    let (left, right) = (scalar(left)?, scalar(right)?);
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

/// So many of a unit of so many nanoseconds.
pub(super) fn times(count: Expr, nanos: i128) -> Bound {
    scaled(Arithmetic::Multiply, constant(wide(nanos), Type::Interval), count)
}

fn scaled(operator: Arithmetic, interval: Expr, number: Expr) -> Bound {
    let nanos = calculate(operator, call(Function::Reinterpret, vec![interval], WHOLE)?, numeric(number)?)?;
    call(Function::Reinterpret, vec![cast(nanos, &WHOLE)?], Type::Interval)
}

fn of_times(operator: Arithmetic, left: Expr, right: Expr) -> Bound {
    use Arithmetic::{Add, Divide, Multiply, Subtract};
    use Type::{Date, Integer, Interval, Null, Text, Time, Timestamp, Untyped};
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
        (Add | Subtract, Date, Integer { .. }) | (Add, Date, Text | Untyped | Null) => {
            apply(operator, left, times(cast(right, &Type::BIGINT)?, DAY)?, Date)
        }
        (Subtract, Date, Date | Text | Untyped | Null) | (Subtract, Text | Untyped | Null, Date) => {
            let nanos = apply(Subtract, cast(left, &Date)?, cast(right, &Date)?, Interval)?;
            cast(apply(Divide, nanos, constant(wide(DAY), Interval), WHOLE)?, &Type::BIGINT)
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
