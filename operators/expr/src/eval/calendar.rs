//! Dates, times and intervals. The calendar is Gregorian, and the zone is UTC.

use arrow_array::ArrayRef;
use chrono::{Datelike, Months, NaiveDate};
use spilljoin_types::parse::time::{self, DAY, INFINITY, SECOND};

use super::kernels::{Outcome, map, wides};
use super::read_text::exact_number;
use crate::error::Fault;
use crate::number::power_of_ten;
use crate::tree::TimeField;
use crate::types::Type;

const MINUTE: i128 = 60 * SECOND;
const HOUR: i128 = 60 * MINUTE;
/// What a month counts as where it is not added to a date.
const MONTH: i128 = 30 * DAY;

/// The field with a name, in the singular, the plural or short.
pub(crate) fn field_named(name: &str) -> Option<TimeField> {
    Some(match name.to_ascii_lowercase().as_str() {
        "century" | "centuries" => TimeField::Century,
        "decade" | "decades" => TimeField::Decade,
        "year" | "years" | "yr" | "y" => TimeField::Year,
        "isoyear" => TimeField::IsoYear,
        "quarter" | "quarters" => TimeField::Quarter,
        "month" | "months" | "mon" | "mons" => TimeField::Month,
        "week" | "weeks" | "w" => TimeField::Week,
        "day" | "days" | "d" => TimeField::Day,
        "dow" | "dayofweek" => TimeField::DayOfWeek,
        "isodow" => TimeField::IsoDayOfWeek,
        "doy" | "dayofyear" => TimeField::DayOfYear,
        "hour" | "hours" | "hr" | "hrs" | "h" => TimeField::Hour,
        "minute" | "minutes" | "min" | "mins" | "m" => TimeField::Minute,
        "second" | "seconds" | "sec" | "secs" | "s" => TimeField::Second,
        "millisecond" | "milliseconds" | "ms" => TimeField::Millisecond,
        "microsecond" | "microseconds" | "us" => TimeField::Microsecond,
        "epoch" => TimeField::Epoch,
        _ => return None,
    })
}

/// An interval as it is written, in which months have no fixed length.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Span {
    pub months: i32,
    pub nanos: i128,
}

impl Span {
    /// One of a unit.
    pub fn of(unit: TimeField) -> Option<Self> {
        let (months, nanos) = match unit {
            TimeField::Century => (1200, 0),
            TimeField::Decade => (120, 0),
            TimeField::Year => (12, 0),
            TimeField::Quarter => (3, 0),
            TimeField::Month => (1, 0),
            TimeField::Week => (0, 7 * DAY),
            TimeField::Day => (0, DAY),
            TimeField::Hour => (0, HOUR),
            TimeField::Minute => (0, MINUTE),
            TimeField::Second => (0, SECOND),
            TimeField::Millisecond => (0, 1_000_000),
            TimeField::Microsecond => (0, 1000),
            _ => return None,
        };
        Some(Self { months, nanos })
    }

    /// Reads amounts with their units, such as `1 day 2.5h`, and then any `HH:MM:SS`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut all = Self::default();
        let mut rest = Some(text.trim()).filter(|text| !text.is_empty())?;
        while !rest.is_empty() {
            let sign = if rest.starts_with('-') { -1 } else { 1 };
            let unsigned = rest.strip_prefix(['-', '+']).unwrap_or(rest);
            let (amount, after) =
                unsigned.split_at(unsigned.find(|c| !matches!(c, '0'..='9' | '.')).unwrap_or(unsigned.len()));
            if after.starts_with(':') {
                return Some(Self {
                    nanos: all.nanos.checked_add(sign * time::time_of_day(unsigned).ok()?)?,
                    ..all
                });
            }
            let after = after.trim_start();
            let (unit, after) =
                after.split_at(after.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(after.len()));
            let (digits, scale) = exact_number(amount)?;
            let (unit, divisor) = (Self::of(field_named(unit)?)?, power_of_ten(scale.into()));
            let months = (sign * digits).checked_mul(unit.months.into())?;
            let nanos = (sign * digits)
                .checked_mul(unit.nanos)?
                .checked_add((months % divisor).checked_mul(MONTH)?)?;
            all.months = all.months.checked_add((months / divisor).try_into().ok()?)?;
            all.nanos = all.nanos.checked_add(nanos / divisor).filter(|nanos| nanos.abs() < INFINITY)?;
            rest = after.trim_start();
        }
        Some(all)
    }

    pub fn nanoseconds(self) -> i128 {
        i128::from(self.months) * MONTH + self.nanos
    }
}

pub(super) fn date_of(nanos: i128) -> Option<NaiveDate> {
    NaiveDate::from_epoch_days(nanos.div_euclid(DAY).try_into().ok()?)
}

fn midnight(date: NaiveDate) -> i128 {
    i128::from(date.to_epoch_days()) * DAY
}

fn within_calendar<T>(value: Option<T>) -> Outcome<T> {
    value.map(Some).ok_or_else(|| "a date is out of the calendar's range".into())
}

/// An infinite instant stays what it is.
fn map_instants(values: &ArrayRef, change: impl Fn(i128) -> Option<i128>) -> Result<ArrayRef, Fault> {
    let each = wides(values);
    map(&[values], |row| {
        within_calendar(if each[row].abs() == INFINITY { Some(each[row]) } else { change(each[row]) })
    })
}

/// A day that the month lacks becomes its last.
pub(super) fn add_months(values: &ArrayRef, months: i32) -> Result<ArrayRef, Fault> {
    let step = Months::new(months.unsigned_abs());
    map_instants(values, |nanos| {
        let date = date_of(nanos)?;
        let date = if months < 0 { date.checked_sub_months(step) } else { date.checked_add_months(step) };
        Some(midnight(date?) + nanos.rem_euclid(DAY))
    })
}

pub(super) fn truncate(values: &ArrayRef, unit: TimeField) -> Result<ArrayRef, Fault> {
    /// The first Monday of 1970.
    const MONDAY: i128 = 4 * DAY;
    let Span { months, nanos: length } = Span::of(unit).unwrap_or(Span { months: 0, nanos: 1 });
    map_instants(values, |nanos| {
        if months == 0 {
            return Some(nanos - (nanos - MONDAY).rem_euclid(length));
        }
        let date = date_of(nanos)?;
        let month = 12 * date.year() + date.month0() as i32;
        let month = month - month.rem_euclid(months);
        NaiveDate::from_ymd_opt(month.div_euclid(12), month.rem_euclid(12) as u32 + 1, 1).map(midnight)
    })
}

pub(super) fn extract(values: &ArrayRef, field: TimeField, from: &Type) -> Result<ArrayRef, Fault> {
    let each = wides(values);
    let finite = |row: usize| Some(each[row]).filter(|nanos| nanos.abs() != INFINITY);
    if field == TimeField::Epoch {
        return map(&[values], |row| Ok(finite(row).map(|nanos| crate::number::nearest_double(nanos, -9))));
    }
    map(&[values], |row| {
        let Some(nanos) = finite(row) else { return Ok(None) };
        let time = if *from == Type::Interval { nanos % DAY } else { nanos.rem_euclid(DAY) };
        within_calendar(match field {
            TimeField::Hour => Some((time / HOUR) as i64),
            TimeField::Minute => Some((time % HOUR / MINUTE) as i64),
            TimeField::Second => Some((time % MINUTE / SECOND) as i64),
            TimeField::Millisecond => Some((time % MINUTE / 1_000_000) as i64),
            TimeField::Microsecond => Some((time % MINUTE / 1000) as i64),
            _ if *from == Type::Interval => Some((nanos / DAY) as i64),
            _ => date_of(nanos).map(|date| of_date(date, field)),
        })
    })
}

fn of_date(date: NaiveDate, field: TimeField) -> i64 {
    let year = i64::from(date.year());
    match field {
        TimeField::Century if year > 0 => (year - 1) / 100 + 1,
        TimeField::Century => year / 100 - 1,
        TimeField::Decade => year / 10,
        TimeField::IsoYear => date.iso_week().year().into(),
        TimeField::Quarter => (date.month0() / 3 + 1).into(),
        TimeField::Month => date.month().into(),
        TimeField::Week => date.iso_week().week().into(),
        TimeField::Day => date.day().into(),
        TimeField::DayOfWeek => date.weekday().num_days_from_sunday().into(),
        TimeField::IsoDayOfWeek => date.weekday().number_from_monday().into(),
        TimeField::DayOfYear => date.ordinal().into(),
        _ => year,
    }
}
