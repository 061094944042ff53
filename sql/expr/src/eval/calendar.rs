//! Dates and times. The calendar is Gregorian, and the zone is UTC.

use arrow_array::ArrayRef;
use chrono::{Datelike, NaiveDate};
use spilljoin_types::parse::time::{DAY, INFINITY, SECOND};

use super::Interval;
use super::kernels::{Outcome, map, wides};
use crate::error::Fault;
use crate::tree::TimeField;
use crate::types::Type;

pub(super) const MINUTE: i128 = 60 * SECOND;
pub(super) const HOUR: i128 = 60 * MINUTE;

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

pub(crate) fn date_of(nanos: i128) -> Option<NaiveDate> {
    // A day is a multiple of 2^16 nanoseconds, and without that factor every date is divided in 64 bits.
    let days = i64::try_from(nanos >> 16).ok()?.div_euclid((DAY >> 16) as i64);
    NaiveDate::from_epoch_days(days.try_into().ok()?)
}

pub(crate) fn midnight(date: NaiveDate) -> i128 {
    i128::from(date.to_epoch_days()) * DAY
}

pub(crate) fn within_calendar<T>(value: Option<T>) -> Outcome<T> {
    value.map(Some).ok_or_else(|| "a date is out of the calendar's range".into())
}

pub(super) fn extract(values: &ArrayRef, field: TimeField, from: &Type) -> Result<ArrayRef, Fault> {
    let each = wides(values);
    let is_interval = *from == Type::Interval;
    let finite = |row: usize| Some(each[row]).filter(|nanos| is_interval || nanos.abs() != INFINITY);
    if field == TimeField::Epoch {
        let nanos = |value| if is_interval { Interval::unpacked(value).field(field) } else { value };
        return map(&[values], |row| {
            Ok(finite(row).map(|value| crate::number::nearest_double(nanos(value), -9)))
        });
    }
    let is_of_clock = Interval::of(field).is_some_and(|unit| unit.nanos > 0);
    map(&[values], |row| {
        let Some(value) = finite(row) else { return Ok(None) };
        within_calendar(match (is_interval, is_of_clock) {
            (true, _) => Some(Interval::unpacked(value).field(field) as i64),
            (_, true) => Some(Interval::unpacked(value.rem_euclid(DAY)).field(field) as i64),
            _ => date_of(value).map(|date| of_date(date, field)),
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
