//! Dates, times and timestamps as nanoseconds. A timestamp without a zone counts as UTC.

use chrono::{NaiveDate, NaiveTime, Timelike};

use super::Unreadable::{self, Invalid};
use crate::DateOrder;

pub(super) const SECOND: i128 = 1_000_000_000;
pub(super) const DAY: i128 = 86_400 * SECOND;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// Whether a date column would write this very text back.
pub(crate) fn is_iso_date(text: &str) -> bool {
    let shape = text.bytes().map(|byte| if byte.is_ascii_digit() { b'0' } else { byte });
    shape.eq(*b"0000-00-00") && date(text, None).is_ok()
}

/// Whether a timestamp column of microseconds would write this very text back.
pub(crate) fn is_iso_timestamp(text: &str) -> bool {
    let Some((day, clock)) = text.split_once('T') else { return false };
    let shape: Vec<_> = clock.bytes().map(|byte| if byte.is_ascii_digit() { b'0' } else { byte }).collect();
    let fraction = matches!(&shape[..], b"00:00:00.000" | b"00:00:00.000000") && !clock.ends_with("000");
    (shape == b"00:00:00" || fraction) && is_iso_date(day) && time_of_day(clock).is_ok()
}

/// Whether two texts are different instants, or different times of day.
pub(crate) fn differ_in_time(a: &str, b: &str) -> bool {
    let read = |text| instant(text, None).or_else(|_| time_of_day(text));
    matches!((read(a), read(b)), (Ok(a), Ok(b)) if a != b)
}

/// A date, with or without a time of day and a zone.
pub(super) fn instant(text: &str, order: Option<DateOrder>) -> Result<i128, Unreadable> {
    let text = text.trim();
    let Some(colon) = text.find(':') else { return date(text, order) };
    let day = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let (clock, offset) = split_zone(&text[day.len()..])?;
    Ok(date(day.trim_end_matches(['T', 't', ' ', ',']), order)? + time_of_day(clock)? - offset)
}

fn split_zone(clock: &str) -> Result<(&str, i128), Unreadable> {
    let (clock, offset) = clock.split_at(clock.find(['+', '-']).unwrap_or(clock.len()));
    let clock = ["Z", "z", "UTC", "GMT"].iter().find_map(|name| clock.strip_suffix(name)).unwrap_or(clock);
    let Some(digits) = offset.get(1..) else { return Ok((clock, 0)) };
    let (hours, minutes) =
        digits.split_once(':').or_else(|| digits.split_at_checked(2)).unwrap_or((digits, ""));
    let (hours, minutes) = (number(hours)?, if minutes.is_empty() { 0 } else { number(minutes)? });
    if hours > 23 || minutes > 59 {
        return Err(Invalid);
    }
    let size = i128::from(hours * 60 + minutes) * 60 * SECOND;
    Ok((clock, if offset.starts_with('-') { -size } else { size }))
}

pub(super) fn time_of_day(text: &str) -> Result<i128, Unreadable> {
    let text = text.trim().to_ascii_lowercase();
    let half_day =
        [("am", 0), ("pm", 12)].into_iter().find_map(|(name, add)| Some((text.strip_suffix(name)?, add)));
    let clock = half_day.map_or(text.as_str(), |(clock, _)| clock.trim_end());
    let (clock, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, ""));
    let (hour, minute, second) = match clock.split(':').collect::<Vec<_>>()[..] {
        [hour, minute] if fraction.is_empty() => (number(hour)?, number(minute)?, 0),
        [hour, minute, second] => (number(hour)?, number(minute)?, number(second)?),
        _ => return Err(Invalid),
    };
    let hour = match half_day {
        Some((_, add)) if (1..=12).contains(&hour) => hour % 12 + add,
        Some(_) => return Err(Invalid),
        None => hour,
    };
    let nanos = number(&format!("{:0<9}", fraction.trim_end_matches('0')))?;
    let time = NaiveTime::from_hms_opt(hour, minute, second).ok_or(Invalid)?;
    Ok(i128::from(time.num_seconds_from_midnight()) * SECOND + i128::from(nanos))
}

fn date(text: &str, order: Option<DateOrder>) -> Result<i128, Unreadable> {
    let mut parts = text.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty());
    let (year, month, day) = match [parts.next(), parts.next(), parts.next(), parts.next()] {
        [Some(all), None, ..] if all.len() == 8 && all.is_ascii() => {
            (&all[..4], number(&all[4..6])?, number(&all[6..])?)
        }
        [Some(year), Some(month), Some(day), None] if year.len() == 4 && number(year).is_ok() => {
            (year, month_name(month).map_or_else(|| number(month), Ok)?, number(day)?)
        }
        [Some(first), Some(second), Some(year), None] if year.len() == 4 => {
            let (month, day) =
                month_and_day(first, second, order.or(text.contains('.').then_some(DateOrder::Dmy)))?;
            (year, month, day)
        }
        _ => return Err(Invalid),
    };
    let date = NaiveDate::from_ymd_opt(number(year)? as i32, month, day).ok_or(Invalid)?;
    Ok(i128::from(date.to_epoch_days()) * DAY)
}

fn month_and_day(first: &str, second: &str, order: Option<DateOrder>) -> Result<(u32, u32), Unreadable> {
    if let Some((month, day)) =
        month_name(first).map(|month| (month, second)).or(month_name(second).map(|month| (month, first)))
    {
        return Ok((month, number(day)?));
    }
    let (first, second) = (number(first)?, number(second)?);
    match order {
        Some(DateOrder::Dmy) => Ok((second, first)),
        Some(DateOrder::Mdy) => Ok((first, second)),
        None if first == second || first.max(second) > 12 => Ok((first.min(second), first.max(second))),
        None => Err(Unreadable::Doubtful("--date-order dmy or --date-order mdy")),
    }
}

fn month_name(text: &str) -> Option<u32> {
    let starts = |name: &&str| name.get(..text.len()).is_some_and(|start| start.eq_ignore_ascii_case(text));
    MONTHS.iter().position(starts).filter(|_| text.len() >= 3).map(|index| index as u32 + 1)
}

fn number(text: &str) -> Result<u32, Unreadable> {
    let digits = text.len() <= 9 && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| digits).ok_or(Invalid)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_give_one_instant() {
        let day = 19_797 * DAY;
        let dates = "2024-03-15|2024/3/15|20240315|15.03.2024|15/03/2024|3/15/2024|15-Mar-2024|March 15, 2024|15 Mar 2024";
        dates.split('|').for_each(|text| assert_eq!(instant(text, None), Ok(day), "{text}"));
        let instants = "2024-03-15T13:30:00|2024-03-15 13:30|2024-03-15T15:30:00+02:00|2024-03-15 08:00:00.000-0530|\
                        2024-03-15T13:30:00Z|3/15/2024 1:30 PM|2024-03-15 13:30:00 UTC|2024-03-15 14:30:00+01";
        instants
            .split('|')
            .for_each(|text| assert_eq!(instant(text, None), Ok(day + 48_600 * SECOND), "{text}"));
        assert_eq!(instant("1970-01-01T00:00:00.000000001", None), Ok(1));
    }

    #[test]
    fn a_doubtful_order_needs_the_flag_and_nonsense_is_refused() {
        assert!(matches!(instant("01/02/2024", None), Err(Unreadable::Doubtful(_))));
        assert_eq!(instant("01/02/2024", Some(DateOrder::Dmy)), instant("2024-02-01", None));
        assert_eq!(instant("01/02/2024", Some(DateOrder::Mdy)), instant("2024-01-02", None));
        for text in
            ["2023-02-29", "15/03/24", "2024-03-15 25:00", "soon", "é:é", "2024-03-15T10:00+é", "1234567é"]
        {
            assert_eq!(instant(text, None), Err(Invalid), "{text}");
        }
    }
}
