//! Intervals, and the arithmetic of dates and times with them.

use std::fmt;

use arrow_array::ArrayRef;
use chrono::Months;
use spilljoin_types::parse::time::{self, DAY, INFINITY, SECOND};

use super::calendar::{HOUR, MINUTE, date_of, field_named, midnight};
use super::kernels::{floats, map, wides};
use super::read_text::exact_number;
use super::write_text::clock;
use crate::error::Fault;
use crate::number::power_of_ten;
use crate::tree::{Arithmetic, TimeField};
use crate::types::Type;

const MICROSECOND: i128 = 1000;
/// What a month counts as where it is not added to a date.
const MONTH_DAYS: i128 = 30;
/// The widths of an interval's fields in its 128 bits. Each holds some hundred thousand years.
const NANOS_BITS: u32 = 76;
const DAYS_BITS: u32 = 28;
const MONTHS_BITS: u32 = 23;

/// A length of time as SQL has it. Months and days are kept apart, since a month's length depends on its date.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Interval {
    pub months: i128,
    pub days: i128,
    pub nanos: i128,
}

impl Interval {
    pub const DAY: Interval = Interval { months: 0, days: 1, nanos: 0 };

    /// One of a unit.
    pub fn of(unit: TimeField) -> Option<Self> {
        let (months, days, nanos) = match unit {
            TimeField::Century => (1200, 0, 0),
            TimeField::Decade => (120, 0, 0),
            TimeField::Year => (12, 0, 0),
            TimeField::Quarter => (3, 0, 0),
            TimeField::Month => (1, 0, 0),
            TimeField::Week => (0, 7, 0),
            TimeField::Day => (0, 1, 0),
            TimeField::Hour => (0, 0, HOUR),
            TimeField::Minute => (0, 0, MINUTE),
            TimeField::Second => (0, 0, SECOND),
            TimeField::Millisecond => (0, 0, 1_000_000),
            TimeField::Microsecond => (0, 0, MICROSECOND),
            _ => return None,
        };
        Some(Self { months, days, nanos })
    }

    /// So many nanoseconds as days and the rest, packed. Such values have the order of their lengths.
    #[inline]
    pub fn packed_length(nanos: i128) -> i128 {
        const MOST_DAYS: i128 = (1 << (DAYS_BITS - 1)) - 1;
        match i64::try_from(nanos) {
            Ok(short) => (i128::from(short / DAY as i64) << NANOS_BITS) + i128::from(short % DAY as i64),
            Err(_) => ((nanos / DAY).clamp(-MOST_DAYS, MOST_DAYS) << NANOS_BITS) + nanos % DAY,
        }
    }

    /// The fields as one integer, unless one is too large. A time of day is its own packed interval.
    pub fn packed(self) -> Option<i128> {
        let fields = [(self.months, MONTHS_BITS), (self.days, DAYS_BITS), (self.nanos, NANOS_BITS)];
        fields.into_iter().try_fold(0, |all: i128, (field, bits)| {
            (field.unsigned_abs() < 1 << (bits - 1)).then(|| (all << bits) + field)
        })
    }

    #[inline]
    pub fn unpacked(packed: i128) -> Self {
        let lowest = |value: i128, bits: u32| value << (i128::BITS - bits) >> (i128::BITS - bits);
        let nanos = lowest(packed, NANOS_BITS);
        let rest = (packed - nanos) >> NANOS_BITS;
        let days = lowest(rest, DAYS_BITS);
        Self { months: (rest - days) >> DAYS_BITS, days, nanos }
    }

    /// Its nanoseconds, with 30 days for a month.
    #[inline]
    pub fn length(self) -> i128 {
        (self.months * MONTH_DAYS + self.days) * DAY + self.nanos
    }

    fn plus(self, other: Self, sign: i128) -> Self {
        Self {
            months: self.months + sign * other.months,
            days: self.days + sign * other.days,
            nanos: self.nanos + sign * other.nanos,
        }
    }

    /// Multiplies by a fraction. What is left of a month becomes days, and what is left of a day becomes time.
    fn scaled(self, numerator: i128, denominator: i128) -> Option<Self> {
        let months = self.months.checked_mul(numerator)?;
        let days =
            self.days.checked_mul(numerator)?.checked_add((months % denominator).checked_mul(MONTH_DAYS)?)?;
        let nanos = self.nanos.checked_mul(numerator)?.checked_add((days % denominator).checked_mul(DAY)?)?;
        let scaled =
            Self { months: months / denominator, days: days / denominator, nanos: nanos / denominator };
        scaled.packed().map(|_| scaled)
    }

    /// Reads amounts with their units, such as `1 day 2.5h`, then any `HH:MM:SS`, and then any `ago`.
    pub fn parse(text: &str) -> Option<Self> {
        let (text, direction) = text.trim().strip_suffix(" ago").map_or((text.trim(), 1), |text| (text, -1));
        let mut all = Self::default();
        let mut rest = Some(text).filter(|text| !text.is_empty())?;
        while !rest.is_empty() {
            let sign = if rest.starts_with('-') { -direction } else { direction };
            let unsigned = rest.strip_prefix(['-', '+']).unwrap_or(rest);
            let (amount, after) =
                unsigned.split_at(unsigned.find(|c| !matches!(c, '0'..='9' | '.')).unwrap_or(unsigned.len()));
            if after.starts_with(':') {
                let nanos = time::elapsed(unsigned).or_else(|_| time::time_of_day(unsigned)).ok()?;
                return Some(all.plus(Self { nanos, ..Self::default() }, sign));
            }
            let after = after.trim_start();
            let (unit, after) =
                after.split_at(after.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(after.len()));
            let (digits, scale) = exact_number(amount)?;
            let unit = Self::of(field_named(unit)?)?;
            let mut part = unit.scaled(digits, power_of_ten(scale.into()))?;
            // A fraction of a year is a whole number of months.
            if unit.months >= 12 {
                part =
                    Self { months: part.months + i128::from(2 * part.days >= MONTH_DAYS), ..Self::default() };
            }
            all = all.plus(part, sign);
            rest = after.trim_start();
        }
        Some(all)
    }

    /// An instant that is so much later. A day that its month lacks becomes that month's last.
    #[inline]
    fn after(self, instant: i128) -> Option<i128> {
        let moved = match self.months {
            _ if instant.abs() == INFINITY => return Some(instant),
            0 => instant,
            months => {
                let (date, step) = (date_of(instant)?, Months::new(months.unsigned_abs() as u32));
                let date =
                    if months < 0 { date.checked_sub_months(step) } else { date.checked_add_months(step) };
                midnight(date?) + instant.rem_euclid(DAY)
            }
        };
        Some(moved + self.days * DAY + self.nanos)
    }

    /// One field, as `extract` gives it.
    pub fn field(self, field: TimeField) -> i128 {
        match field {
            TimeField::Century => self.months / 1200,
            TimeField::Decade => self.months / 120,
            TimeField::Year => self.months / 12,
            TimeField::Quarter => self.months % 12 / 3 + 1,
            TimeField::Month => self.months % 12,
            TimeField::Day => self.days,
            TimeField::Hour => self.nanos / HOUR,
            TimeField::Minute => self.nanos % HOUR / MINUTE,
            TimeField::Second => self.nanos % MINUTE / SECOND,
            TimeField::Millisecond => self.nanos % MINUTE / 1_000_000,
            TimeField::Microsecond => self.nanos % MINUTE / MICROSECOND,
            // The epoch, in nanoseconds. Only here does a year have 365.25 days.
            _ => self.length() + self.months / 12 * (5 * DAY + DAY / 4),
        }
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let counts = [(self.months / 12, "year"), (self.months % 12, "month"), (self.days, "day")];
        let counted = |(count, unit): (i128, &str)| {
            format!("{count} {unit}{}", if count.abs() == 1 { "" } else { "s" })
        };
        let mut parts: Vec<_> = counts.into_iter().filter(|&(count, _)| count != 0).map(counted).collect();
        if self.nanos != 0 || parts.is_empty() {
            parts.push(clock(self.nanos));
        }
        f.write_str(&parts.join(" "))
    }
}

/// Arithmetic in which an operand or the result is an interval. `types` are those of the operands.
pub(super) fn binary(
    operator: Arithmetic,
    values: [&ArrayRef; 2],
    types: [&Type; 2],
) -> Result<ArrayRef, Fault> {
    let left = wides(values[0]);
    let sign = if operator == Arithmetic::Subtract { -1 } else { 1 };
    let right = |row: usize| Interval::default().plus(Interval::unpacked(wides(values[1])[row]), sign);
    let checked = |value: Option<i128>| {
        value.map(Some).ok_or_else(|| "a date or an interval is out of range".to_owned())
    };
    match types {
        [Type::Interval, Type::Interval] => {
            map(&values, |row| checked(Interval::unpacked(left[row]).plus(right(row), 1).packed()))
        }
        [Type::Interval, _] => {
            let factors = floats(values[1]);
            map(&values, |row| checked(scaled(Interval::unpacked(left[row]), operator, factors[row])))
        }
        [Type::Time, Type::Interval] => {
            map(&values, |row| Ok(Some((left[row] + right(row).nanos).rem_euclid(DAY))))
        }
        [_, Type::Interval] => map(&values, |row| checked(right(row).after(left[row]))),
        _ => {
            let right = wides(values[1]);
            map(&values, |row| Ok(Some(Interval::packed_length(left[row] - right[row]))))
        }
    }
}

/// The packed product or quotient of an interval and a number.
fn scaled(interval: Interval, operator: Arithmetic, number: f64) -> Option<i128> {
    /// A number that is not whole is taken with so many decimals.
    const DECIMALS: u32 = 12;
    let one = if number.fract() == 0.0 { 1 } else { power_of_ten(DECIMALS) };
    let digits = Some(number * one as f64).filter(|digits| digits.abs() < 1e37)?.round() as i128;
    let mut scaled = match operator {
        Arithmetic::Divide if digits == 0 => return None,
        Arithmetic::Divide => interval.scaled(one, digits)?,
        _ => interval.scaled(digits, one)?,
    };
    // An interval of whole microseconds stays one.
    if interval.nanos % MICROSECOND == 0 {
        scaled.nanos = crate::number::shifted(scaled.nanos, -3)? * MICROSECOND;
    }
    scaled.packed()
}

/// Changes each interval's packed value.
pub(super) fn map_intervals(values: &ArrayRef, change: impl Fn(Interval) -> i128) -> Result<ArrayRef, Fault> {
    let each = wides(values);
    map(&[values], |row| Ok(Some(change(Interval::unpacked(each[row])))))
}
