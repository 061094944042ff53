//! A cell's value as text. Its number format decides only whether a number is a date or a time.

use calamine::DataRef;
use chrono::{Datelike, Days, NaiveDate};

const DAY_MILLIS: i64 = 86_400_000;
/// Excel counts a 29 February 1900, which never was, as this day.
const PHANTOM_LEAP_DAY: i64 = 60;

/// The day from which a workbook counts.
#[derive(Clone, Copy)]
pub(super) enum Epoch {
    Year1900,
    Year1904,
}

pub(super) fn cell_text(value: &DataRef, epoch: Epoch) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::Int(integer) => integer.to_string(),
        DataRef::Float(number) => number_text(*number),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(time) => {
            let days = time.as_f64();
            // Days are stored as a double, which holds no more than milliseconds.
            let millis = (days * DAY_MILLIS as f64).round() as i64;
            let text =
                if time.is_duration() { Some(duration_text(millis)) } else { instant_text(millis, epoch) };
            text.unwrap_or_else(|| number_text(days))
        }
    }
}

/// The shortest digits that give the same double. Integers have no exponent, so that they match as keys.
fn number_text(number: f64) -> String {
    let is_ordinary = number == 0.0 || (1e-7..1e21).contains(&number.abs());
    if is_ordinary { number.to_string() } else { format!("{number:e}") }
}

/// A date, a time of day, or both. A count that is no day of the calendar has none.
fn instant_text(millis: i64, epoch: Epoch) -> Option<String> {
    let days = millis.div_euclid(DAY_MILLIS);
    let time = millis.rem_euclid(DAY_MILLIS);
    let clock = || {
        format!("{:02}:{:02}:{:02}{}", time / 3_600_000, time / 60_000 % 60, time / 1000 % 60, fraction(time))
    };
    let day_zero = match (epoch, days) {
        (_, 0) => return Some(clock()),
        (Epoch::Year1904, _) => NaiveDate::from_ymd_opt(1904, 1, 1),
        (Epoch::Year1900, PHANTOM_LEAP_DAY) => None,
        (Epoch::Year1900, 1..PHANTOM_LEAP_DAY) => NaiveDate::from_ymd_opt(1899, 12, 31),
        (Epoch::Year1900, _) => NaiveDate::from_ymd_opt(1899, 12, 30),
    }?;
    let distance = Days::new(days.unsigned_abs());
    let date =
        if days < 0 { day_zero.checked_sub_days(distance) } else { day_zero.checked_add_days(distance) };
    let date = date.filter(|date| (1..=9999).contains(&date.year()))?;
    Some(if time == 0 { date.to_string() } else { format!("{date}T{}", clock()) })
}

fn duration_text(millis: i64) -> String {
    let sign = if millis < 0 { "-" } else { "" };
    let millis = millis.saturating_abs();
    format!(
        "{sign}PT{}H{}M{}{}S",
        millis / 3_600_000,
        millis / 60_000 % 60,
        millis / 1000 % 60,
        fraction(millis)
    )
}

fn fraction(millis: i64) -> String {
    match millis % 1000 {
        0 => String::new(),
        part => format!(".{part:03}"),
    }
}

#[cfg(test)]
mod tests {
    use calamine::{ExcelDateTime, ExcelDateTimeType};

    use super::*;

    #[test]
    fn day_counts_are_the_dates_that_excel_shows() {
        let text =
            |days, kind, epoch| cell_text(&DataRef::DateTime(ExcelDateTime::new(days, kind, false)), epoch);
        for (days, expected) in [
            (1.0, "1900-01-01"),
            (59.0, "1900-02-28"),
            (60.0, "60"),
            (61.0, "1900-03-01"),
            (0.5, "12:00:00"),
            (45292.25, "2024-01-01T06:00:00"),
            (45_292.999_999_999, "2024-01-02"),
            (45292.0 + 1.5 / 86400.0, "2024-01-01T00:00:01.500"),
            (3e6, "3000000"),
            (1e300, "1e300"),
        ] {
            assert_eq!(text(days, ExcelDateTimeType::DateTime, Epoch::Year1900), expected);
        }
        assert_eq!(text(43830.0, ExcelDateTimeType::DateTime, Epoch::Year1904), "2024-01-01");
        assert_eq!(text(1.5, ExcelDateTimeType::TimeDelta, Epoch::Year1900), "PT36H0M0S");
    }
}
