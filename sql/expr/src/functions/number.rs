//! Functions of numbers.

use std::sync::Arc;

use super::rows::{Values, literal_integer};
use crate::eval::{fits_decimal, narrowed, or_overflow, rounded, spell};
use crate::kernel::{Arguments, Evaluate};
use crate::number::{Number, nearest_double, power_of_ten, shifted};
use crate::tree::Expr;
use crate::types::Type;

/// The digits that `round` keeps after the point, unless they are no literal.
fn kept_digits(arguments: &[Expr]) -> Option<i64> {
    /// No type has digits beyond this on either side of its point.
    const MOST_DIGITS: i64 = 300;
    Some(arguments.get(1).map_or(Some(0), literal_integer)?.clamp(-MOST_DIGITS, MOST_DIGITS))
}

pub(super) fn rounded_decimals(arguments: &[Expr]) -> Option<u16> {
    Some(kept_digits(arguments)?.max(0) as u16)
}

/// A decimal keeps only the scale that it is rounded to.
pub(super) fn rounded_type(arguments: &[Expr]) -> Type {
    match arguments[0].ty {
        Type::Decimal { scale } => {
            Type::Decimal { scale: kept_digits(arguments).unwrap_or(0).clamp(0, scale.into()) as u8 }
        }
        ref other => other.clone(),
    }
}

pub(super) fn round(arguments: &[Expr]) -> Result<Evaluate, String> {
    let digits = kept_digits(arguments).ok_or("round needs a literal number of digits")?;
    Ok(Arc::new(move |call| round_to(call, digits)))
}

/// A half goes away from zero.
fn round_to(call: &Arguments, digits: i64) -> Values {
    let exact = |value: i128, scale: i64| {
        let kept = digits.min(scale);
        shifted(shifted(value, kept - scale)?, i64::from(call.result_type.scale()) - kept)
    };
    let calculation = |row| move || format!("rounding {}", spell(&call.values[0], row, call.first_type));
    match *call.first_type {
        Type::Float { bits } => {
            let (values, factor) = (call.floats(0), 10f64.powi(digits.unsigned_abs() as i32));
            call.map(|row| {
                let value = values[row];
                let nearest = if digits < 0 {
                    (value / factor).round() * factor
                } else {
                    (value * factor).round() / factor
                };
                Ok(rounded(nearest, bits).filter(|nearest| nearest.is_finite()).or(Some(value)))
            })
        }
        Type::Integer { least, most } => {
            let values = call.integers(0);
            call.map(|row| or_overflow(narrowed(exact(values[row].into(), 0), least, most), calculation(row)))
        }
        Type::Number => {
            let values = call.wides(0);
            call.map(|row| {
                let parts = Number(values[row]).parts().filter(|&(_, exponent)| exponent < -digits);
                let Some((value, exponent)) = parts else { return Ok(Some(values[row])) };
                let nearest =
                    shifted(value, exponent + digits).and_then(|value| Number::exact(value, -digits));
                or_overflow(nearest.map(|number| number.0), calculation(row))
            })
        }
        _ => {
            let (values, scale) = (call.wides(0), call.first_type.scale().into());
            call.map(|row| or_overflow(exact(values[row], scale).filter(fits_decimal), calculation(row)))
        }
    }
}

/// `floor`, or else `ceil`.
pub(super) fn whole(call: &Arguments, goes_up: bool) -> Values {
    let exact = |digits: i128, scale: i64| {
        // Digits have fewer than 39 places, so any greater scale leaves the same whole part.
        let one = if scale > 38 { i128::MAX } else { power_of_ten(scale as u32) };
        if goes_up { -(-digits).div_euclid(one) } else { digits.div_euclid(one) }
    };
    match call.first_type {
        Type::Float { .. } => of_double(call, if goes_up { f64::ceil } else { f64::floor }),
        Type::Number => {
            let values = call.wides(0);
            call.map(|row| match Number(values[row]).parts() {
                Some((digits, exponent @ ..0)) => {
                    Ok(Number::exact(exact(digits, -exponent), 0).map(|whole| whole.0))
                }
                _ => Ok(Some(values[row])),
            })
        }
        decimal => {
            let values = call.wides(0);
            call.map(|row| Ok(Some(exact(values[row], decimal.scale().into()))))
        }
    }
}

/// `//` drops the fraction only if both operands are whole. For text, the samples say whether they are.
pub(super) fn quotient_type(operands: &[Expr]) -> Type {
    let has_fraction = |operand: &Expr| operand.digits().is_some_and(|digits| digits.scale > 0);
    match operands[0].ty {
        Type::Decimal { scale: 1.. } => Type::DOUBLE,
        Type::Number if operands.iter().any(has_fraction) => Type::DOUBLE,
        ref other => other.clone(),
    }
}

pub(super) fn quotient(call: &Arguments) -> Values {
    let operand = |index: usize, row| spell(&call.values[index], row, call.first_type);
    let explain = |row, is_by_zero: bool| {
        let problem = if is_by_zero { "is a division by zero" } else { "overflows; cast to a wider type" };
        format!("{} // {} {problem}", operand(0, row), operand(1, row))
    };
    match (call.first_type, call.result_type) {
        (&Type::Integer { least, most }, _) => {
            let (a, b) = (call.integers(0), call.integers(1));
            let exact = |row: usize| narrowed(a[row].checked_div(b[row]).map(i128::from), least, most);
            call.map(|row| exact(row).map(Some).ok_or_else(|| explain(row, b[row] == 0)))
        }
        (&Type::Float { bits }, _) => {
            let (a, b) = (call.floats(0), call.floats(1));
            let narrow = |value: f64| if bits == 32 { f64::from(value as f32) } else { value };
            call.map(
                |row| if b[row] == 0.0 { Err(explain(row, true)) } else { Ok(Some(narrow(a[row] / b[row]))) },
            )
        }
        (from, Type::Float { .. }) => {
            let (a, b) = (call.wides(0), call.wides(1));
            let double = |value| match from {
                Type::Number => Number(value).to_f64(),
                _ => nearest_double(value, -i64::from(from.scale())),
            };
            call.map(|row| {
                if b[row] == 0 { Err(explain(row, true)) } else { Ok(Some(double(a[row]) / double(b[row]))) }
            })
        }
        (from, _) => {
            let (a, b) = (call.wides(0), call.wides(1));
            let exact = |row: usize| match from {
                Type::Number => Number(a[row]).whole_quotient(Number(b[row])).map(|number| number.0),
                _ => a[row].checked_div(b[row]),
            };
            call.map(|row| exact(row).map(Some).ok_or_else(|| explain(row, b[row] == 0)))
        }
    }
}

pub(super) fn of_double(call: &Arguments, function: fn(f64) -> f64) -> Values {
    let values = call.floats(0);
    call.map(|row| Ok(Some(function(values[row]))))
}

pub(super) fn power(call: &Arguments) -> Values {
    let (bases, exponents) = (call.floats(0), call.floats(1));
    call.map(|row| Ok(Some(bases[row].powf(exponents[row]))))
}
