//! A stored number as text. Its format decides only whether it is a date, a time or a code.

use chrono::{Datelike, Days, NaiveDate};

use super::number_format::{NumberFormat, code_text};

const DAY_MILLIS: i64 = 86_400_000;
/// Excel counts a 29 February 1900, which never was, as this day.
const PHANTOM_LEAP_DAY: i64 = 60;

/// The day from which a workbook counts.
#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Epoch {
    #[default]
    Year1900,
    Year1904,
}

/// Whatever is no number is left as it is stored.
pub(super) fn number_text(stored: String, format: &NumberFormat, epoch: Epoch) -> String {
    let Some(number) = stored.trim().parse::<f64>().ok().filter(|number| number.is_finite()) else {
        return stored;
    };
    // Days are stored as a double, which holds no more than milliseconds.
    let millis = (number * DAY_MILLIS as f64).round() as i64;
    let plain = || integer_text(stored.trim()).unwrap_or_else(|| double_text(number));
    match format {
        NumberFormat::Plain => plain(),
        NumberFormat::Instant => instant_text(millis, epoch).unwrap_or_else(plain),
        NumberFormat::Elapsed => elapsed_text(millis).unwrap_or_else(plain),
        NumberFormat::Code(sections) => {
            let plain = plain();
            code_text(sections, &plain).unwrap_or(plain)
        }
    }
}

/// An integer that is stored in full keeps all its digits, though a double may not hold them.
fn integer_text(stored: &str) -> Option<String> {
    let (whole, fraction) = stored.split_once('.').unwrap_or((stored, ""));
    let digits = whole.strip_prefix('-').unwrap_or(whole);
    let is_integer =
        digits.bytes().all(|byte| byte.is_ascii_digit()) && fraction.bytes().all(|byte| byte == b'0');
    (is_integer && digits.starts_with(|first| first != '0')).then(|| whole.to_owned())
}

/// The shortest digits that give the same double. Integers have no exponent, so that they match as keys.
fn double_text(number: f64) -> String {
    let is_ordinary = number == 0.0 || (1e-7..1e21).contains(&number.abs());
    if is_ordinary { number.to_string() } else { format!("{number:e}") }
}

/// A date, a time of day, or both. A count that is no day of the calendar has none.
fn instant_text(millis: i64, epoch: Epoch) -> Option<String> {
    let days = millis.div_euclid(DAY_MILLIS);
    let time = millis.rem_euclid(DAY_MILLIS);
    let day_zero = match (epoch, days) {
        (_, 0) => return Some(clock_text(time)),
        (Epoch::Year1904, _) => NaiveDate::from_ymd_opt(1904, 1, 1),
        (Epoch::Year1900, PHANTOM_LEAP_DAY) => None,
        (Epoch::Year1900, 1..PHANTOM_LEAP_DAY) => NaiveDate::from_ymd_opt(1899, 12, 31),
        (Epoch::Year1900, _) => NaiveDate::from_ymd_opt(1899, 12, 30),
    }?;
    let distance = Days::new(days.unsigned_abs());
    let date =
        if days < 0 { day_zero.checked_sub_days(distance) } else { day_zero.checked_add_days(distance) };
    let date = date.filter(|date| (1..=9999).contains(&date.year()))?;
    Some(if time == 0 { date.to_string() } else { format!("{date}T{}", clock_text(time)) })
}

/// A count that is too large for milliseconds has no text.
fn elapsed_text(millis: i64) -> Option<String> {
    let sign = if millis < 0 { "-" } else { "" };
    let length = millis.checked_abs().filter(|&length| length < i64::MAX)?;
    Some(format!("{sign}{}", clock_text(length)))
}

fn clock_text(millis: i64) -> String {
    let clock = format!("{:02}:{:02}:{:02}", millis / 3_600_000, millis / 60_000 % 60, millis / 1000 % 60);
    match millis % 1000 {
        0 => clock,
        part => format!("{clock}.{part:03}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn day_counts_are_the_dates_that_excel_shows() {
        let text = |days: f64, epoch| number_text(format!("{days:e}"), &NumberFormat::Instant, epoch);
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
            assert_eq!(text(days, Epoch::Year1900), expected);
        }
        assert_eq!(text(43830.0, Epoch::Year1904), "2024-01-01");
    }
}
