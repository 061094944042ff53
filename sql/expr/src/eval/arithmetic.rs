//! Arithmetic. An exact result that does not fit its type is an error, and floats follow IEEE 754.

use arrow_array::ArrayRef;
use spilljoin_types::parse::time::INFINITY;

use super::interval::{Interval, map_intervals};
use super::kernels::{Outcome, floats, integers, map, wides};
use super::write_text::spell;
use crate::error::Fault;
use crate::number::{Number, power_of_ten};
use crate::tree::Arithmetic;
use crate::types::{MAX_DIGITS, Type};

impl Arithmetic {
    pub(crate) fn symbol(self) -> char {
        match self {
            Arithmetic::Add => '+',
            Arithmetic::Subtract => '-',
            Arithmetic::Multiply => '*',
            Arithmetic::Divide => '/',
            Arithmetic::Remainder => '%',
        }
    }

    #[inline]
    fn of_exact(self, a: i128, b: i128) -> Option<i128> {
        match self {
            Arithmetic::Add => a.checked_add(b),
            Arithmetic::Subtract => a.checked_sub(b),
            Arithmetic::Multiply => a.checked_mul(b),
            Arithmetic::Divide => a.checked_div(b),
            Arithmetic::Remainder => a.checked_rem(b),
        }
    }

    #[inline]
    fn of_floats(self, a: f64, b: f64) -> f64 {
        match self {
            Arithmetic::Add => a + b,
            Arithmetic::Subtract => a - b,
            Arithmetic::Multiply => a * b,
            Arithmetic::Divide => a / b,
            Arithmetic::Remainder => a % b,
        }
    }

    fn of_numbers(self, a: Number, b: Number) -> Option<Number> {
        match self {
            Arithmetic::Add => a.add(b),
            Arithmetic::Subtract => a.add(b.negated()),
            Arithmetic::Multiply => a.multiply(b),
            Arithmetic::Remainder => a.remainder(b),
            // A quotient is always a float.
            Arithmetic::Divide => None,
        }
    }
}

/// The value as an integer of this type, if it is one.
#[inline]
pub(crate) fn narrowed(value: Option<i128>, least: i64, most: i64) -> Option<i64> {
    i64::try_from(value?).ok().filter(|value| (least..=most).contains(value))
}

#[inline]
pub(crate) fn fits_decimal(value: &i128) -> bool {
    value.unsigned_abs() < power_of_ten(MAX_DIGITS.into()) as u128
}

#[inline]
pub(crate) fn or_overflow<T>(value: Option<T>, calculation: impl FnOnce() -> String) -> Outcome<T> {
    if value.is_some() {
        Ok(value)
    } else {
        Err(format!("{} overflows; cast to a wider type", calculation()))
    }
}

/// Both operands are stored as the result is.
pub(super) fn binary(
    operator: Arithmetic,
    left: &ArrayRef,
    right: &ArrayRef,
    ty: &Type,
) -> Result<ArrayRef, Fault> {
    let both = [left, right];
    let explain = |row, is_by_zero: bool| match operator {
        Arithmetic::Remainder if is_by_zero => format!("{} % 0 is a division by zero", spell(left, row, ty)),
        _ if matches!(ty, Type::Integer { .. } | Type::Number) => format!(
            "{} {} {} overflows; cast to a wider type",
            spell(left, row, ty),
            operator.symbol(),
            spell(right, row, ty)
        ),
        _ => format!("the result of {} overflows {ty}", operator.symbol()),
    };
    match *ty {
        Type::Float { bits } => {
            let (a, b) = (floats(left), floats(right));
            let exact = |row: usize| operator.of_floats(a[row], b[row]);
            map(&both, |row| Ok(Some(if bits == 32 { f64::from(exact(row) as f32) } else { exact(row) })))
        }
        Type::Integer { least, most } => {
            let (a, b) = (integers(left), integers(right));
            let exact = |row: usize| narrowed(operator.of_exact(a[row].into(), b[row].into()), least, most);
            map(&both, |row| exact(row).map(Some).ok_or_else(|| explain(row, b[row] == 0)))
        }
        _ => {
            let (a, b) = (wides(left), wides(right));
            let exact = |row: usize| match ty {
                Type::Number => operator.of_numbers(Number(a[row]), Number(b[row])).map(|number| number.0),
                Type::Date | Type::Timestamp { .. } if a[row].abs() == INFINITY => Some(a[row]),
                _ => operator.of_exact(a[row], b[row]).filter(fits_decimal),
            };
            map(&both, |row| exact(row).map(Some).ok_or_else(|| explain(row, b[row] == 0)))
        }
    }
}

/// Negates every value, or only those below zero.
pub(super) fn negate(values: &ArrayRef, ty: &Type, only_negative: bool) -> Result<ArrayRef, Fault> {
    match *ty {
        Type::Float { .. } => {
            let each = floats(values);
            map(&[values], |row| Ok(Some(if only_negative { each[row].abs() } else { -each[row] })))
        }
        Type::Integer { least, most } => {
            let each = integers(values);
            map(&[values], |row| {
                let value = i128::from(each[row]);
                let negated = if only_negative { value.abs() } else { -value };
                or_overflow(narrowed(Some(negated), least, most), || format!("the negative of {value}"))
            })
        }
        _ => {
            let each = wides(values);
            let size = |value| if *ty == Type::Interval { Interval::unpacked(value).length() } else { value };
            map(&[values], |row| {
                Ok(Some(match each[row] {
                    value if only_negative && size(value) >= 0 => value,
                    value if *ty == Type::Number => Number(value).negated().0,
                    value => value.saturating_neg(),
                }))
            })
        }
    }
}

pub(crate) fn canonical(values: &ArrayRef, ty: &Type) -> Result<ArrayRef, Fault> {
    if *ty == Type::Interval {
        return map_intervals(values, |interval| Interval::packed_length(interval.length()));
    }
    let each = floats(values);
    map(&[values], |row| Ok(Some(if each[row].is_nan() { f64::NAN } else { each[row] + 0.0 })))
}
