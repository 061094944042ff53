//! Reads text as a value of another type, with the same spellings that keys may have.

use spilljoin_types::parse::number::{self, Marks, Spelled};
use spilljoin_types::parse::time::{self, DAY, LocalTime};
use spilljoin_types::parse::{Spelling, Unreadable, plain};

use super::Interval;
use crate::number::{Number, nearest_double, shifted};
use crate::types::{MAX_DIGITS, Type};

/// Reads the text of one column.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TextReader(pub Spelling);

impl TextReader {
    /// The usual spelling, unless a point may be something other than the decimal mark.
    #[inline]
    fn plain(self, text: &str) -> Option<(i128, i64)> {
        let has_usual_point =
            matches!(self.0.marks, Marks::Usual | Marks::Named(b'.') | Marks::Sampled(b'.'));
        let number = plain::number(text.as_bytes()).filter(|number| number.scale == 0 || has_usual_point)?;
        Some((number.unscaled.into(), -i64::from(number.scale)))
    }

    /// The digits of a number with so many after the point.
    #[inline]
    pub(super) fn scaled(self, text: &str, scale: u8) -> Result<Option<i128>, Unreadable> {
        if let Some((digits, exponent)) = self.plain(text) {
            return Ok(shifted(digits, exponent + i64::from(scale)));
        }
        let Spelled::Finite { negative, digits, exponent } = number::spelled(text, self.0.marks)? else {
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
        Ok(match number::spelled(text, self.0.marks)? {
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
            None => number::parse_float(text, self.0.marks, bits),
        }
    }

    /// A date or a timestamp, on its own clock.
    #[inline]
    pub(super) fn local_time(self, text: &str) -> Result<LocalTime, Unreadable> {
        match plain::date(text.as_bytes()) {
            Some(days) => Ok(LocalTime { nanos: i128::from(days) * DAY, offset: None }),
            None => self.0.local_time(text),
        }
    }

    /// The stored value of a date, a timestamp, a time of day or an interval. Any offset is applied.
    #[inline]
    pub(crate) fn temporal(self, text: &str, to: &Type) -> Result<i128, Unreadable> {
        match to {
            Type::Time => time::time_of_day(text),
            Type::Interval => Interval::parse(text).and_then(Interval::packed).ok_or(Unreadable::Invalid),
            _ => self.local_time(text).map(LocalTime::instant),
        }
    }

    /// The same as a cast gives it: only a type with a zone heeds an offset, and a timestamp has a time of day.
    #[inline]
    pub(super) fn temporal_as_cast(self, text: &str, to: &Type) -> Result<i128, Unreadable> {
        match to {
            Type::Time => time::time_of_day(text).or_else(|_| {
                let dated = self.local_time(text).or_else(|_| self.local_time(&format!("1970-01-01 {text}")));
                Ok(dated
                    .ok()
                    .filter(|_| text.contains(':'))
                    .ok_or(Unreadable::Invalid)?
                    .nanos
                    .rem_euclid(DAY))
            }),
            Type::Date | Type::Timestamp { has_zone: false } => Ok(self.local_time(text)?.nanos),
            _ => self.temporal(text, to),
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
