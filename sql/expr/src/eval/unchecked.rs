//! Arithmetic and widening casts for a whole array at once, without a branch for each row.
//!
//! Each loop computes every row, even a null or a closed one, and notes whether any was out of its range. If one was,
//! it gives nothing, and the caller takes the loop that looks at each row and can name the one that fails.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef};
use arrow_buffer::NullBuffer;

use super::kernels::{Fixed, floats, integers, wides};
use crate::number::power_of_ten;
use crate::tree::{Arithmetic, Size};
use crate::types::Type;

/// Whether a value fits 64 bits. The product of two that do has at most 38 digits.
#[inline]
fn is_narrow(value: i128) -> bool {
    i128::from(value as i64) == value
}

/// Either operand may be a constant, which has one value that is not null.
pub(super) fn arithmetic(
    operator: Arithmetic,
    left: &ArrayRef,
    right: &ArrayRef,
    ty: &Type,
) -> Option<ArrayRef> {
    use Arithmetic::{Add, Divide, Multiply, Subtract};
    let nulls = NullBuffer::union(
        left.nulls().filter(|nulls| nulls.null_count() > 0),
        right.nulls().filter(|nulls| nulls.null_count() > 0),
    );
    match *ty {
        Type::Float { bits: 64 } => {
            let both = (floats(left), floats(right));
            match operator {
                Add => pairs(both, nulls, |a, b| (a + b, true)),
                Subtract => pairs(both, nulls, |a, b| (a - b, true)),
                Multiply => pairs(both, nulls, |a, b| (a * b, true)),
                Divide => pairs(both, nulls, |a, b| (a / b, true)),
                _ => None,
            }
        }
        Type::Integer { least, most } => {
            let both = (integers(left), integers(right));
            let within =
                |(value, wrapped): (i64, bool)| (value, !wrapped & (least <= value) & (value <= most));
            match operator {
                Add => pairs(both, nulls, |a, b| within(a.overflowing_add(b))),
                Subtract => pairs(both, nulls, |a, b| within(a.overflowing_sub(b))),
                Multiply => pairs(both, nulls, |a, b| within(a.overflowing_mul(b))),
                _ => None,
            }
        }
        Type::Decimal { .. } => {
            let both = (wides(left), wides(right));
            let within = |(value, wrapped): (i128, bool)| (value, !wrapped & super::fits_decimal(&value));
            match operator {
                Add => pairs(both, nulls, |a, b| within(a.overflowing_add(b))),
                Subtract => pairs(both, nulls, |a, b| within(a.overflowing_sub(b))),
                Multiply => pairs(both, nulls, |a, b| (narrow_product(a, b), is_narrow(a) & is_narrow(b))),
                _ => None,
            }
        }
        _ => None,
    }
}

/// One machine multiplication, where two full 128-bit factors and their overflow would take several.
#[inline]
fn narrow_product(a: i128, b: i128) -> i128 {
    i128::from(a as i64).wrapping_mul(i128::from(b as i64))
}

/// A cast between numbers that needs no rounding but that of a double.
pub(super) fn widen(values: &ArrayRef, from: &Type, to: &Type, size: Size) -> Option<ArrayRef> {
    let nulls = values.nulls().cloned();
    let factor = || {
        let factor = power_of_ten(to.scale().checked_sub(from.scale())?.into());
        (size == Size::Any && is_narrow(factor)).then_some(factor)
    };
    match (from, to) {
        (Type::Integer { least, most }, Type::Integer { least: new_least, most: new_most }) => {
            (new_least <= least && most <= new_most).then(|| Arc::clone(values))
        }
        (Type::Integer { .. }, Type::Float { bits: 64 }) => {
            each(integers(values), nulls, |value| (value as f64, true))
        }
        (Type::Integer { .. }, Type::Decimal { .. }) => {
            let factor = factor()?;
            each(integers(values), nulls, |value| (narrow_product(value.into(), factor), true))
        }
        (Type::Decimal { .. }, Type::Decimal { .. }) => {
            let factor = factor()?;
            each(wides(values), nulls, |value| (narrow_product(value, factor), is_narrow(value)))
        }
        // A double holds these digits and this power of ten exactly, so the quotient is the nearest double.
        (&Type::Decimal { scale: scale @ ..=22 }, Type::Float { bits: 64 }) => {
            let one = power_of_ten(scale.into()) as f64;
            let is_exact = |value: i128| value.unsigned_abs() < 1 << f64::MANTISSA_DIGITS;
            each(wides(values), nulls, |value| (value as i64 as f64 / one, is_exact(value)))
        }
        _ => None,
    }
}

/// `compute` gives a value, and whether it is right.
#[inline]
fn each<T: Copy, U: Fixed>(
    values: &[T],
    nulls: Option<NullBuffer>,
    compute: impl Fn(T) -> (U, bool),
) -> Option<ArrayRef> {
    collect(values.iter().map(|&value| compute(value)), nulls)
}

#[inline]
fn pairs<T: Copy + Fixed>(
    operands: (&[T], &[T]),
    nulls: Option<NullBuffer>,
    compute: impl Fn(T, T) -> (T, bool),
) -> Option<ArrayRef> {
    match operands {
        (&[a], right) => each(right, nulls, |b| compute(a, b)),
        (left, &[b]) => each(left, nulls, |a| compute(a, b)),
        (left, right) => collect(left.iter().zip(right).map(|(&a, &b)| compute(a, b)), nulls),
    }
}

#[inline]
fn collect<T: Fixed>(
    results: impl Iterator<Item = (T, bool)>,
    nulls: Option<NullBuffer>,
) -> Option<ArrayRef> {
    let mut all_right = true;
    let values = results.map(|(value, is_right)| {
        all_right &= is_right;
        value
    });
    let values = values.collect();
    all_right.then(|| T::array(values, nulls))
}

#[cfg(test)]
mod tests {
    use super::*;

    const WHOLE: Type = Type::Decimal { scale: 0 };

    #[test]
    fn decimals_are_multiplied_at_once_only_while_they_fit_64_bits() {
        let least = i128::from(i64::MIN);
        let (column, constant) = (i128::array(vec![least, 3], None), i128::array(vec![least], None));
        let products = arithmetic(Arithmetic::Multiply, &column, &constant, &WHOLE).unwrap();
        assert_eq!(wides(&products), [1 << 126, 3 * least]);
        assert!(arithmetic(Arithmetic::Multiply, &products, &column, &WHOLE).is_none());
        assert!(arithmetic(Arithmetic::Add, &products, &products, &WHOLE).is_none());
    }

    #[test]
    fn a_constant_on_the_left_keeps_the_order_and_the_nulls() {
        let column = i64::array(vec![3, 0], Some(vec![true, false].into()));
        let differences =
            arithmetic(Arithmetic::Subtract, &i64::array(vec![1], None), &column, &Type::INT).unwrap();
        assert_eq!((integers(&differences)[0], differences.is_null(1)), (-2, true));
    }
}
