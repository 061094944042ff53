//! Fields of dates and times, and the distances between them. All of them count nanoseconds.

use std::sync::Arc;

use chrono::Datelike;
use chrono::NaiveDate;
use spilljoin_types::parse::time::{DAY, INFINITY, SECOND};

use super::rows::Values;
use crate::eval::Interval;
use crate::eval::calendar::{date_of, field_named, midnight, within_calendar};
use crate::kernel::{Arguments, Evaluate};
use crate::tree::{Expr, Function, TimeField};
use crate::types::Type;

/// The field that a function's first argument names.
fn named_field(arguments: &[Expr]) -> Result<TimeField, String> {
    let name = arguments[0]
        .literal()
        .ok_or("the first argument is the name of a field in quotes, such as 'month'")?;
    let usual = "year, quarter, month, week, day, dow, doy, hour, minute, second and epoch";
    field_named(name).ok_or_else(|| format!("there is no field {}; the usual ones are {usual}", quoted(name)))
}

fn quoted(name: &str) -> String {
    format!("`{}`", spilljoin_types::excerpt(name.as_bytes()).replace(char::is_control, " "))
}

fn check_has_field(ty: &Type, field: TimeField) -> Result<(), String> {
    use TimeField::*;
    match (ty, field) {
        (Type::Timestamp { .. }, _)
        | (_, Hour | Minute | Second | Millisecond | Microsecond | Epoch)
        | (Type::Interval, Century | Decade | Year | Quarter | Month | Day) => Ok(()),
        _ => Err(format!("it is {ty}, where a date or a timestamp is needed")),
    }
}

pub(super) fn extract(field: TimeField, arguments: Vec<Expr>) -> Result<(Function, Vec<Expr>), String> {
    check_has_field(&arguments[0].ty, field)?;
    Ok((Function::Extract(field), arguments))
}

pub(super) fn part_type(arguments: &[Expr]) -> Type {
    if named_field(arguments) == Ok(TimeField::Epoch) { Type::DOUBLE } else { Type::BIGINT }
}

pub(super) fn date_part(mut arguments: Vec<Expr>) -> Result<(Function, Vec<Expr>), String> {
    extract(named_field(&arguments)?, arguments.split_off(1))
}

pub(super) fn truncate(arguments: &[Expr]) -> Result<Evaluate, String> {
    let unit = Interval::of(named_field(arguments)?)
        .ok_or_else(|| format!("{} is no unit of time", quoted(arguments[0].literal().unwrap_or(""))))?;
    Ok(Arc::new(move |call| {
        let instants = call.wides(1);
        call.map(|row| within_calendar(truncated(instants[row], unit)))
    }))
}

fn truncated(nanos: i128, unit: Interval) -> Option<i128> {
    /// The first Monday of 1970.
    const MONDAY: i128 = 4 * DAY;
    if nanos.abs() == INFINITY {
        return Some(nanos);
    }
    if unit.months == 0 {
        return Some(nanos - (nanos - MONDAY).rem_euclid(unit.length()));
    }
    let month = month_number(date_of(nanos)?);
    let month = month - month.rem_euclid(unit.months as i32);
    NaiveDate::from_ymd_opt(month.div_euclid(12), month.rem_euclid(12) as u32 + 1, 1).map(midnight)
}

/// The months since the start of year 0.
fn month_number(date: NaiveDate) -> i32 {
    12 * date.year() + date.month0() as i32
}

/// `date_diff`, which counts the boundaries of a unit between two values. An infinite one gives null.
pub(super) fn difference(arguments: &[Expr]) -> Result<Evaluate, String> {
    let (field, from, to) = (named_field(arguments)?, &arguments[1].ty, &arguments[2].ty);
    if !(from.is_instant() && to.is_instant() || *from == Type::Time && *to == Type::Time) {
        return Err(format!("date_diff needs two dates, timestamps or times of day, not {from} and {to}"));
    }
    check_has_field(from, field)?;
    Ok(Arc::new(move |call| {
        let (starts, ends) = (call.wides(1), call.wides(2));
        call.map(|row| match (starts[row], ends[row]) {
            (start, end) if start.abs() == INFINITY || end.abs() == INFINITY => Ok(None),
            (start, end) => within_calendar(boundaries(field, start, end)),
        })
    }))
}

fn boundaries(field: TimeField, start: i128, end: i128) -> Option<i64> {
    use TimeField::*;
    let number = |nanos: i128| -> Option<i128> {
        Some(match field {
            Century => (date_of(nanos)?.year() / 100).into(),
            Decade => (date_of(nanos)?.year() / 10).into(),
            Year => date_of(nanos)?.year().into(),
            IsoYear => date_of(nanos)?.iso_week().year().into(),
            Quarter => (month_number(date_of(nanos)?) / 3).into(),
            Month => month_number(date_of(nanos)?).into(),
            Week | Day | DayOfWeek | IsoDayOfWeek | DayOfYear => nanos.div_euclid(DAY),
            Epoch => nanos.div_euclid(SECOND),
            Hour | Minute | Second | Millisecond | Microsecond => {
                nanos.div_euclid(Interval::of(field)?.nanos)
            }
        })
    };
    // DuckDB counts whole weeks of days, and not Mondays.
    ((number(end)? - number(start)?) / if field == Week { 7 } else { 1 }).try_into().ok()
}

/// `to_timestamp`, which keeps microseconds.
pub(super) fn from_epoch(call: &Arguments) -> Values {
    let seconds = call.floats(0);
    call.map(|row| match (seconds[row] * 1e6).round_ties_even() {
        micros if micros.abs() < i64::MAX as f64 => Ok(Some(i128::from(micros as i64) * 1000)),
        _ => Err(format!("{:?} seconds are out of range for a timestamp", seconds[row])),
    })
}

pub(super) fn day_of(call: &Arguments) -> Values {
    let instants = call.wides(0);
    call.map(|row| Ok(Some(instants[row] - instants[row].rem_euclid(DAY))))
}
