//! The types that would keep every value of a text column, though perhaps not its spelling.

use arrow_schema::{DataType, TimeUnit};
use serde::{Deserialize, Serialize};

use crate::parse::plain::PlainNumber;
use crate::parse::{canonical_number, is_iso_date};

const BOOLEAN: u8 = 1;
const INTEGER: u8 = 1 << 1;
const DOUBLE: u8 = 1 << 2;
const DECIMAL: u8 = 1 << 3;
const LOCAL: u8 = 1 << 4;
const ZONED: u8 = 1 << 5;
const MICROS: u8 = 1 << 6;
const NANOS: u8 = 1 << 7;

/// Any number of so many digits survives as a double.
const DOUBLE_DIGITS: usize = 15;
const DECIMAL_DIGITS: u8 = 38;
/// The years that 64 bits of nanoseconds cover whole, as their four digits.
const NANOSECOND_YEARS: std::ops::RangeInclusive<u32> =
    u32::from_be_bytes(*b"1678")..=u32::from_be_bytes(*b"2261");

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct ValueTypes {
    fits: u8,
    /// The most digits before and after the point.
    whole_digits: u8,
    scale: u8,
}

impl ValueTypes {
    pub const ALL: Self = Self::fitting(u8::MAX);
    pub const TEXT: Self = Self::fitting(0);

    const fn fitting(fits: u8) -> Self {
        Self { fits, whole_digits: 0, scale: 0 }
    }

    /// The types that hold one value.
    pub fn of(text: &str) -> Self {
        if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") {
            Self::fitting(BOOLEAN)
        } else if matches!(text, "NaN" | "nan" | "inf" | "-inf" | "Infinity" | "-Infinity") {
            Self::fitting(DOUBLE)
        } else {
            number(text).or_else(|| timestamp(text)).unwrap_or(Self::TEXT)
        }
    }

    #[inline(always)]
    pub fn survives_as_double(number: &PlainNumber) -> bool {
        usize::from(number.whole_digits + number.scale) <= DOUBLE_DIGITS
    }

    /// The types that hold a number which survives as a double.
    #[inline(always)]
    pub fn of_short_number(PlainNumber { whole_digits, scale, .. }: PlainNumber) -> Self {
        Self { fits: DOUBLE | DECIMAL | if scale == 0 { INTEGER } else { 0 }, whole_digits, scale }
    }

    /// The types that hold an ISO 8601 date.
    #[inline(always)]
    pub fn of_date(date: &[u8]) -> Self {
        let year = date.first_chunk().map(|year| u32::from_be_bytes(*year));
        let has_nanos = year.is_some_and(|year| NANOSECOND_YEARS.contains(&year));
        Self::fitting(LOCAL | MICROS | if has_nanos { NANOS } else { 0 })
    }

    #[inline(always)]
    pub fn merge(&mut self, other: Self) {
        self.fits &= other.fits;
        self.whole_digits = self.whole_digits.max(other.whole_digits);
        self.scale = self.scale.max(other.scale);
    }

    pub fn best(self) -> Option<DataType> {
        let fits = |types: u8| self.fits & types != 0;
        if fits(INTEGER) {
            Some(DataType::Int64)
        } else if fits(BOOLEAN) {
            Some(DataType::Boolean)
        } else if fits(DECIMAL)
            && self.whole_digits.saturating_add(self.scale) <= DECIMAL_DIGITS
            && (self.scale == 0 || !fits(DOUBLE))
        {
            Some(DataType::Decimal128(DECIMAL_DIGITS, self.scale as i8))
        } else if fits(DOUBLE) {
            Some(DataType::Float64)
        } else if fits(LOCAL | ZONED) && fits(MICROS | NANOS) {
            let unit = if fits(MICROS) { TimeUnit::Microsecond } else { TimeUnit::Nanosecond };
            Some(DataType::Timestamp(unit, fits(ZONED).then(|| "UTC".into())))
        } else {
            None
        }
    }
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Leading zeros and a plus sign mark a code, such as a telephone number, so those are no numbers.
fn number(text: &str) -> Option<ValueTypes> {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (whole, rest) = unsigned.split_at(unsigned.bytes().take_while(u8::is_ascii_digit).count());
    let rest = rest.strip_prefix('.').unwrap_or(rest);
    let (fraction, exponent) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
    let digits = whole.len() + fraction.len();
    if digits == 0 || whole.len() > 1 && whole.starts_with('0') {
        return None;
    }
    let is_plain = exponent.is_empty();
    let is_double = is_plain && digits <= DOUBLE_DIGITS || {
        let double: f64 = text.parse().ok()?;
        canonical_number(&format!("{double:e}")) == canonical_number(text)
    };
    let is_integer = whole.len() == unsigned.len() && text.parse::<i64>().is_ok();
    let checks = [(INTEGER, is_integer), (DOUBLE, is_double), (DECIMAL, is_plain)];
    let count = |digits: &str| digits.len().min(u8::MAX.into()) as u8;
    Some(ValueTypes {
        fits: checks.iter().filter(|(_, holds)| *holds).map(|(bit, _)| bit).sum(),
        whole_digits: count(whole),
        scale: count(fraction),
    })
}

/// An ISO 8601 date, alone or with a time after a `T` or a space.
fn timestamp(text: &str) -> Option<ValueTypes> {
    let (day, rest) = text.split_at_checked(10).filter(|(day, _)| is_iso_date(day))?;
    let of_day = ValueTypes::of_date(day.as_bytes());
    if rest.is_empty() {
        return Some(of_day);
    }
    let nanos = of_day.fits & NANOS;
    let (clock, rest) = rest.strip_prefix(['T', ' '])?.split_at_checked(8)?;
    let (fraction, zone) = rest.split_at(rest.find(['Z', '+', '-']).unwrap_or(rest.len()));
    let fraction = if fraction.is_empty() { "" } else { fraction.strip_prefix('.')? };
    let is_leap_second = clock.ends_with("60");
    // The cast is Arrow's, so Arrow says what it can read.
    let is_readable = arrow_cast::parse::string_to_datetime(&chrono::Utc, text).is_ok();
    let units = match fraction.trim_end_matches('0').len() {
        _ if !is_readable || is_leap_second || !is_digits(fraction) => return None,
        ..=6 => MICROS | nanos,
        7..=9 => nanos,
        _ => 0,
    };
    Some(ValueTypes::fitting(units | if zone.is_empty() { LOCAL } else { ZONED }))
}
