//! A number that text spells, whose scale is not known before it is read.
//!
//! It is a decimal float of 35 digits, packed so that the order of the integers is that of the numbers. So it is
//! compared, hashed and sorted like every other 128-bit value.

use std::io::Write;

use arrow_buffer::i256;

const DIGITS: u32 = 35;
/// The digits lie below this, and the exponent above it.
const UNIT: i128 = 10i128.pow(DIGITS);
const MOST_EXPONENT: i64 = 800;
const INFINITY: i128 = 2 * (MOST_EXPONENT as i128 + 1) * UNIT;
/// The most by which a number's digits can be shifted in 256 bits.
const MOST_SHIFT: i64 = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Number(pub i128);

impl Number {
    const NAN: Number = Number(INFINITY + 1);

    /// `digits × 10^exponent`, if it needs no rounding.
    #[inline]
    pub fn exact(mut digits: i128, mut exponent: i64) -> Option<Self> {
        while digits.unsigned_abs() >= UNIT as u128 {
            (digits % 10 == 0).then_some(())?;
            digits /= 10;
            exponent += 1;
        }
        let Some(length) = digits.unsigned_abs().checked_ilog10() else { return Some(Number(0)) };
        let shift = DIGITS - 1 - length;
        let exponent =
            Some(exponent - i64::from(shift)).filter(|exponent| exponent.abs() <= MOST_EXPONENT)?;
        let magnitude = i128::from(exponent + MOST_EXPONENT) * UNIT + digits.abs() * power_of_ten(shift);
        Some(Number(digits.signum() * magnitude))
    }

    fn rounded(digits: i256, exponent: i64) -> Option<Self> {
        let ten = i256::from_i128(10);
        let limit = i256::from_i128(UNIT);
        let (mut divisor, mut bound, mut dropped) = (i256::ONE, limit, 0);
        while digits.wrapping_abs() >= bound {
            (divisor, bound, dropped) = (divisor * ten, bound * ten, dropped + 1);
        }
        let half = divisor / i256::from_i128(if digits.is_negative() { -2 } else { 2 });
        let kept = if dropped == 0 { digits } else { (digits + half) / divisor };
        Self::exact(kept.to_i128()?, exponent + dropped)
    }

    /// An infinity or NaN.
    pub fn non_finite(value: f64) -> Self {
        if value.is_nan() { Self::NAN } else { Number(if value < 0.0 { -INFINITY } else { INFINITY }) }
    }

    pub fn is_finite(self) -> bool {
        self.0.abs() < INFINITY
    }

    /// Its digits and their exponent, if it is finite.
    pub fn parts(self) -> Option<(i128, i64)> {
        let magnitude = Some(self.0.abs()).filter(|&magnitude| magnitude < INFINITY)?;
        let biased = magnitude / UNIT;
        let (mut digits, mut exponent) = (magnitude - biased * UNIT, biased as i64 - MOST_EXPONENT);
        if digits == 0 {
            return Some((0, 0));
        }
        for zeros in [32, 16, 8, 4, 2, 1] {
            if digits.trailing_zeros() >= zeros && digits % power_of_ten(zeros) == 0 {
                digits /= power_of_ten(zeros);
                exponent += i64::from(zeros);
            }
        }
        Some((self.0.signum() * digits, exponent))
    }

    pub fn to_f64(self) -> f64 {
        match self.parts() {
            Some((digits, exponent)) => nearest_double(digits, exponent),
            None if self == Self::NAN => f64::NAN,
            None => f64::INFINITY * self.0.signum() as f64,
        }
    }

    pub fn negated(self) -> Self {
        if self == Self::NAN { self } else { Number(-self.0) }
    }

    pub fn add(self, other: Self) -> Option<Self> {
        let Some((a, b)) = self.parts().zip(other.parts()) else {
            return Some(Self::non_finite(self.to_f64() + other.to_f64()));
        };
        match aligned(a, b) {
            Some((a, b, exponent)) => Self::rounded(a + b, exponent),
            // The lesser lies beyond the greater's last digit.
            None => Some(if self.0.abs() > other.0.abs() { self } else { other }),
        }
    }

    pub fn multiply(self, other: Self) -> Option<Self> {
        let Some((a, b)) = self.parts().zip(other.parts()) else {
            return Some(Self::non_finite(self.to_f64() * other.to_f64()));
        };
        Self::rounded(i256::from_i128(a.0) * i256::from_i128(b.0), a.1 + b.1)
    }

    pub fn remainder(self, other: Self) -> Option<Self> {
        if self.0.abs() < other.0.abs() {
            return Some(self);
        }
        let (a, b, exponent) = aligned(self.parts()?, other.parts()?)?;
        Self::rounded(a.checked_rem(b)?, exponent)
    }

    /// The quotient without its fraction.
    pub fn whole_quotient(self, other: Self) -> Option<Self> {
        if self.0.abs() < other.0.abs() {
            return Some(Number(0));
        }
        let (a, b, _) = aligned(self.parts()?, other.parts()?)?;
        Self::rounded(a.checked_div(b)?, 0)
    }
}

/// Two numbers' digits for the lesser of their exponents, and that exponent.
fn aligned(a: (i128, i64), b: (i128, i64)) -> Option<(i256, i256, i64)> {
    let exponent = a.1.min(b.1);
    let shifted = |(digits, own): (i128, i64)| {
        let room = MOST_SHIFT + i64::from(DIGITS - 1 - digits.unsigned_abs().checked_ilog10().unwrap_or(0));
        let power = || i256::from_i128(10).wrapping_pow((own - exponent) as u32);
        (own - exponent <= room).then(|| i256::from_i128(digits) * power())
    };
    Some((shifted(a)?, shifted(b)?, exponent))
}

/// Up to the 38th.
#[inline]
pub(crate) fn power_of_ten(exponent: u32) -> i128 {
    const POWERS: [i128; 39] = {
        let mut powers = [1; 39];
        let mut exponent = 1;
        while exponent < powers.len() {
            powers[exponent] = 10 * powers[exponent - 1];
            exponent += 1;
        }
        powers
    };
    POWERS[exponent as usize]
}

/// `digits × 10^shift`, with a half rounded away from zero, unless that overflows.
#[inline]
pub(crate) fn shifted(digits: i128, shift: i64) -> Option<i128> {
    match shift {
        0 => Some(digits),
        1..=38 => digits.checked_mul(power_of_ten(shift as u32)),
        // Dividing in 64 bits is several times faster.
        -18..=-1 if let Ok(digits) = i64::try_from(digits) => {
            let divisor = power_of_ten(-shift as u32) as i64;
            Some(
                (digits / divisor + digits.signum() * i64::from((digits % divisor).abs() >= divisor / 2))
                    .into(),
            )
        }
        -38..=-1 => {
            let divisor = power_of_ten(-shift as u32);
            Some(digits / divisor + digits.signum() * i128::from((digits % divisor).abs() >= divisor / 2))
        }
        _ => (shift < 0 || digits == 0).then_some(0),
    }
}

/// The double that is nearest to `digits × 10^exponent`.
pub(crate) fn nearest_double(digits: i128, exponent: i64) -> f64 {
    // Both factors are then exact, so there is one rounding.
    if digits.unsigned_abs() < 1 << f64::MANTISSA_DIGITS && exponent.abs() <= 22 {
        let power = power_of_ten(exponent.unsigned_abs() as u32) as f64;
        return if exponent < 0 { digits as f64 / power } else { digits as f64 * power };
    }
    // Two signs, 39 digits, an `e` and 19 digits fit, and nothing is allocated for a row.
    let mut text = std::io::Cursor::new([0; 64]);
    let written =
        write!(text, "{digits}e{exponent}").ok().map(|()| &text.get_ref()[..text.position() as usize]);
    written.and_then(|text| str::from_utf8(text).ok()?.parse().ok()).unwrap_or(f64::NAN)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn number(digits: i128, exponent: i64) -> Number {
        Number::exact(digits, exponent).unwrap()
    }

    #[test]
    fn the_packed_order_is_that_of_the_numbers() {
        let finite =
            [(-1, 300), (-20, 0), (-199, -1), (-1, -300), (0, 9), (5, -324), (9, 0), (10, 0), (UNIT - 1, 0)];
        let mut all = vec![Number::non_finite(f64::NEG_INFINITY)];
        all.extend(finite.map(|(digits, exponent)| number(digits, exponent)));
        all.extend([f64::INFINITY, f64::NAN].map(Number::non_finite));
        assert!(all.is_sorted_by(|a, b| a < b));
        assert_eq!(number(1500, -3), number(15, -1));
        assert_eq!(Number::exact(UNIT + 1, 0), None);
    }

    #[test]
    fn arithmetic_is_exact_within_35_digits_and_rounds_beyond() {
        assert_eq!(number(1, -1).add(number(2, -1)), Some(number(3, -1)));
        assert_eq!(number(i64::MAX.into(), 0).add(number(1, 0)), Some(number(1 << 63, 0)));
        assert_eq!(number(1, 200).add(number(1, 0)), Some(number(1, 200)));
        assert_eq!(number(UNIT - 1, 0).add(number(5, -1)), Some(number(1, 35)));
        assert_eq!(number(-25, -1).multiply(number(4, 3)), Some(number(-1, 4)));
        assert_eq!(number(-75, -1).remainder(number(2, 0)), Some(number(-15, -1)));
        assert_eq!(number(1, 0).remainder(number(0, 0)), None);
        assert_eq!(number(1, 700).multiply(number(1, 700)), None);
    }
}
