//! Reads text as a value of another type, with the same spellings that keys may have.

use spilljoin_types::parse::number::{self, Marks, Spelled};
use spilljoin_types::parse::{Unreadable, plain, time};
use spilljoin_types::{DateOrder, excerpt};

use super::calendar::Span;
use crate::number::{Number, nearest_double, shifted};
use crate::types::{MAX_DIGITS, Type};

/// How an input's text spells numbers and dates.
#[derive(Clone, Copy, Debug)]
pub struct TextRules {
    /// What is known of its decimal mark.
    pub marks: Marks,
    /// The order of day and month, if the user gave it.
    pub date_order: Option<DateOrder>,
}

impl Default for TextRules {
    fn default() -> Self {
        Self { marks: Marks::Known(b'.'), date_order: None }
    }
}

impl TextRules {
    /// The usual spelling, unless a point may be something other than the decimal mark.
    #[inline]
    fn plain(self, text: &str) -> Option<(i128, i64)> {
        let has_usual_point = matches!(self.marks, Marks::Usual | Marks::Known(b'.'));
        let number = plain::number(text.as_bytes()).filter(|number| number.scale == 0 || has_usual_point)?;
        Some((number.unscaled.into(), -i64::from(number.scale)))
    }

    /// The digits of a number with so many after the point.
    #[inline]
    pub(super) fn scaled(self, text: &str, scale: u8) -> Result<Option<i128>, Unreadable> {
        if let Some((digits, exponent)) = self.plain(text) {
            return Ok(shifted(digits, exponent + i64::from(scale)));
        }
        let Spelled::Finite { negative, digits, exponent } = number::spelled(text, self.marks)? else {
            return Err(Unreadable::Invalid);
        };
        // Only the first digit that is dropped can round the others.
        let shift = exponent + i64::from(scale);
        let dropped = (-shift - 1).clamp(0, digits.len() as i64);
        let kept = &digits[..digits.len() - dropped as usize];
        let magnitude = if kept.is_empty() { Some(0) } else { kept.parse().ok() };
        Ok(magnitude
            .and_then(|digits: i128| shifted(if negative { -digits } else { digits }, shift + dropped)))
    }

    /// Nothing, if it has too many digits.
    #[inline]
    pub(crate) fn number(self, text: &str) -> Result<Option<Number>, Unreadable> {
        if let Some((digits, exponent)) = self.plain(text) {
            return Ok(Number::exact(digits, exponent));
        }
        Ok(match number::spelled(text, self.marks)? {
            Spelled::Other(value) => Some(Number::non_finite(value)),
            Spelled::Finite { negative, digits, exponent } => {
                let significant = digits.trim_end_matches('0');
                let exponent = exponent + (digits.len() - significant.len()) as i64;
                let magnitude = if significant.is_empty() { Some(0) } else { significant.parse().ok() };
                magnitude
                    .and_then(|digits: i128| Number::exact(if negative { -digits } else { digits }, exponent))
            }
        })
    }

    #[inline]
    pub(super) fn float(self, text: &str, bits: u8) -> Result<f64, Unreadable> {
        match self.plain(text).filter(|_| bits == 64) {
            Some((digits, exponent)) => Ok(nearest_double(digits, exponent)),
            None => number::parse_float(text, self.marks, bits),
        }
    }

    /// The nanoseconds of a date, a timestamp, a time of day or an interval.
    #[inline]
    pub(crate) fn nanoseconds(self, text: &str, to: &Type) -> Result<i128, Unreadable> {
        match to {
            Type::Time => time::time_of_day(text),
            Type::Interval => Span::parse(text).map(Span::nanoseconds).ok_or(Unreadable::Invalid),
            _ if let Some(days) = plain::date(text.as_bytes()) => Ok(i128::from(days) * time::DAY),
            Type::Date => Ok(time::instant(text, self.date_order)?.div_euclid(time::DAY) * time::DAY),
            _ => time::instant(text, self.date_order),
        }
    }
}

/// The digits and the scale of a literal, if a decimal holds it.
pub(crate) fn exact_number(text: &str) -> Option<(i128, u8)> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = format!("{whole}{fraction}");
    let fits = digits.trim_start_matches('0').len().max(fraction.len()) <= MAX_DIGITS.into();
    Some((digits.parse().ok().filter(|_| fits)?, fraction.len() as u8))
}

/// What is wrong with a text that is no value of a type.
pub(crate) fn explain(text: &str, why: Unreadable, wanted: &dyn std::fmt::Display) -> String {
    let value = excerpt(text.as_bytes());
    match why {
        Unreadable::Doubtful(flag) => format!("{value:?} can be read in two ways; settle it with {flag}"),
        Unreadable::Invalid => format!("{value:?} is not {wanted}"),
    }
}
