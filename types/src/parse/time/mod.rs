//! Dates, times and timestamps as nanoseconds. A timestamp without a zone counts as UTC.
//!
//! A text is a `date`, then perhaps a `clock`, and then a `zone`, an era or a late year in any order. That
//! covers what databases and logs write. Nothing is guessed: a text with two readings is an error.

mod clock;
mod cursor;
mod date;
mod zone;

use self::cursor::{TimeCursor, number};
use self::date::Date;
use self::zone::Zone;
use super::Unreadable;
use super::Unreadable::Invalid;
use crate::DateOrder;

/// A second, in nanoseconds.
pub const SECOND: i128 = 1_000_000_000;
/// A day, in nanoseconds.
pub const DAY: i128 = 86_400 * SECOND;
/// Later than any finite value in any unit, and a whole number of days so that it is a date too.
pub const INFINITY: i128 = DAY << 64;

/// Whether a date column would write this very text back.
pub fn is_iso_date(text: &str) -> bool {
    let mut cursor = TimeCursor(text);
    Date::read_iso(&mut cursor).is_some_and(|date| cursor.is_at_end() && date.resolve().is_ok())
}

/// Whether a timestamp column of microseconds would write this very text back.
pub fn is_iso_timestamp(text: &str) -> bool {
    let Some((day, clock)) = text.split_once('T') else { return false };
    let shape = clock.bytes().map(|byte| if byte.is_ascii_digit() { b'0' } else { byte });
    let has_shape = |wanted: &str| shape.clone().eq(wanted.bytes());
    let has_fraction = (has_shape("00:00:00.000") || has_shape("00:00:00.000000")) && !clock.ends_with("000");
    (has_shape("00:00:00") || has_fraction)
        && is_iso_date(day)
        && time_of_day(clock).is_ok_and(|time| time < DAY)
}

/// Whether two texts are different instants, or different times of day.
pub fn differ_in_time(a: &str, b: &str) -> bool {
    let read = |text| instant(text, None).or_else(|_| time_of_day(text));
    matches!((read(a), read(b)), (Ok(a), Ok(b)) if a != b)
}

/// Whether a text starts as a date with a year of two digits does: `01.03.24`, `1/15/24` or `15-Mar-24`.
pub fn has_short_year(text: &str) -> bool {
    let date = text.trim().split(' ').next().unwrap_or_default();
    let is_within = |part: &str, most: u32| {
        part.len() <= 2 && number(part).is_ok_and(|value| (1..=most).contains(&value))
    };
    let is_month = |part: &str| is_within(part, 12) || date::month_name(part).is_some();
    let is_year = |part: &str| part.len() == 2 && number(part).is_ok();
    ['.', '/', '-'].into_iter().any(|separator| {
        let mut parts = date.split(separator);
        let [Some(a), Some(b), Some(c), None] = [(); 4].map(|()| parts.next()) else { return false };
        [(c, b, a), (c, a, b), (a, b, c)]
            .into_iter()
            .any(|(year, month, day)| is_year(year) && is_month(month) && is_within(day, 31))
    })
}

/// The nanoseconds since midnight.
pub fn time_of_day(text: &str) -> Result<i128, Unreadable> {
    let mut cursor = TimeCursor(text.trim());
    // Bare digits are a time only after a date. Alone they could as well count seconds.
    if TimeCursor(cursor.0).digits().len() > 2 {
        return Err(Invalid);
    }
    let time = clock::read(&mut cursor)?;
    if cursor.is_at_end() { Ok(time) } else { Err(Invalid) }
}

/// The nanoseconds of a time that may have a sign and any number of hours, such as `-36:00:00`.
pub fn elapsed(text: &str) -> Result<i128, Unreadable> {
    let mut cursor = TimeCursor(text.trim());
    let sign = if cursor.eat("-") { -1 } else { 1 };
    let hours = i128::from(number(cursor.digits())?);
    if cursor.peek() != Some(b':')
        || !cursor.0.bytes().all(|byte| byte.is_ascii_digit() || b":.".contains(&byte))
    {
        return Err(Invalid);
    }
    Ok(sign * (hours * 3600 * SECOND + time_of_day(&format!("0{}", cursor.0))?))
}

/// A date and a time as a text has them, before any offset is applied.
#[derive(Clone, Copy, Debug)]
pub struct LocalTime {
    /// Since 1970 began, on the text's own clock.
    pub nanos: i128,
    /// The nanoseconds by which that clock is ahead of UTC, if the text has an offset or a zone.
    pub offset: Option<i128>,
}

impl LocalTime {
    /// The nanoseconds since 1970 began in UTC.
    pub fn instant(self) -> i128 {
        self.nanos - self.offset.unwrap_or(0)
    }
}

/// The instant of a date, with or without a time of day and a zone.
pub fn instant(text: &str, order: Option<DateOrder>) -> Result<i128, Unreadable> {
    local(text, order).map(LocalTime::instant)
}

/// Reads a date, with or without a time of day and a zone.
pub fn local(text: &str, order: Option<DateOrder>) -> Result<LocalTime, Unreadable> {
    let mut cursor = TimeCursor(text.trim());
    let mut date = match Date::read_iso(&mut cursor) {
        Some(date) => date,
        None => match infinity(cursor.0) {
            Some(nanos) => return Ok(LocalTime { nanos, offset: None }),
            None => Date::read(&mut cursor, order)?,
        },
    };
    let mut zone = Zone::default();
    let mut time = 0;
    if reach_clock(&mut cursor, &mut date) {
        time = clock::read(&mut cursor)?;
        read_after_clock(cursor, &mut date, &mut zone)?;
    }
    let day = date.resolve()?;
    let offset = zone.offset_at(day, time, date.is_rfc_2822)?;
    Ok(LocalTime { nanos: i128::from(day.to_epoch_days()) * DAY + time, offset })
}

fn infinity(text: &str) -> Option<i128> {
    let spellings = [("infinity", INFINITY), ("+infinity", INFINITY), ("-infinity", -INFINITY)];
    spellings.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|(_, value)| value)
}

/// Takes what stands between a date and its time of day, and tells whether one has to follow.
fn reach_clock(cursor: &mut TimeCursor, date: &mut Date) -> bool {
    if cursor.is_at_end() {
        return false;
    }
    if cursor.eat("T") || cursor.eat(":") {
        cursor.skip(b" ");
        return true;
    }
    cursor.skip(b"-/., _");
    if date.read_era(cursor) || cursor.eat("T") {
        cursor.skip(b" ");
    }
    !cursor.is_at_end()
}

fn read_after_clock<'a>(
    mut cursor: TimeCursor<'a>,
    date: &mut Date,
    zone: &mut Zone<'a>,
) -> Result<(), Unreadable> {
    loop {
        cursor.skip(b" ");
        if cursor.is_at_end() {
            return Ok(());
        }
        match cursor.digits() {
            year if year.len() == 4 && date.year.is_none() => date.year = Some(number(year)? as i32),
            "" if date.read_era(&mut cursor) => {}
            // Go's monotonic clock, which says nothing about the instant.
            "" if cursor.eat("m=") => _ = cursor.skip(b"+-.0123456789"),
            "" => zone.read_part(&mut cursor)?,
            _ => return Err(Invalid),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_spellings_give_one_instant() {
        let day = 19_797 * DAY;
        let dates = "2024-03-15|2024/3/15|20240315|15.03.2024|15/03/2024|3/15/2024|15-Mar-2024|March 15, 2024|15 Mar 2024";
        for text in dates.split('|') {
            assert_eq!(instant(text, None), Ok(day), "{text}");
        }
        let instants = "2024-03-15T13:30:00|2024-03-15 13:30|2024-03-15T15:30:00+02:00|2024-03-15 08:00:00.000-0530|\
                        2024-03-15T13:30:00Z|3/15/2024 1:30 PM|2024-03-15 13:30:00 UTC|2024-03-15 14:30:00+01";
        for text in instants.split('|') {
            assert_eq!(instant(text, None), Ok(day + 48_600 * SECOND), "{text}");
        }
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

    #[test]
    fn databases_and_logs_spell_one_instant_in_many_ways() {
        // `date -u -d '2024-01-05 13:30' +%s`
        let expected = 1_704_461_400 * SECOND;
        let spellings = [
            "05JAN2024:13:30:00",
            "5jan2024 13:30:00.000",
            "05-JAN-2024 01.30.00.000000 PM",
            "05-JAN-2024 02.30.00,000000000 PM +01:00",
            "05-JAN-2024 08.30.00 AM AMERICA/NEW_YORK",
            "2024-01-05-13.30.00.000000",
            "Jan  5 2024  1:30PM",
            "Jan 5 2024 1:30:00:000PM",
            "Jan 5, 2024, 1:30:00\u{202f}PM",
            "2024-01-05 15:30:00.0000000 +02:00",
            "2024-01-05 19:00:15+05:30:15",
            "2024-01-04 24:00:00-13:30",
            "2024-01-05 13:30:00 AD",
            "Friday, January 5, 2024 1:30 p.m.",
            "Fri, 05 Jan 2024 14:30:00 +0100 (CET)",
            "Fri, 5 Jan 2024 13:30 GMT",
            "Fri, 05 Jan 2024 07:30:00 CST",
            "Fri Jan  5 13:30:00 2024",
            "Fri Jan 05 13:30:00 UTC 2024",
            "Fri Jan 05 05:30:00 2024 PST",
            "Fri Jan 05 13:30:00 +0000 2024",
            "Fri Jan 05 2024 14:30:00 GMT+0100 (Central European Standard Time)",
            "05/Jan/2024:13:30:00 +0000",
            "20240105T133000Z",
            "20240105T143000.000+0100",
            "20240105133000",
            "20240105T1330Z",
            "2024-01-05T13:30Z[UTC]",
            "2024-01-05 10:30:00 -0300 ADT",
            "Fri  5 Jan 13:30:00 GMT 2024",
            "2024:01:05 13:30:00",
            "2024-01-05 13:30:00 +0000 UTC",
            "2024-01-05 19:00:00 +0530 IST m=+0.000012",
            "2024-01-05 10:30:00 -0300 -03",
            "2024-01-05 08:30:00 America/New_York",
            "2024-01-05T14:30:00+01:00[Europe/Paris]",
        ];
        for text in spellings {
            assert_eq!(instant(text, None), Ok(expected), "{text}");
        }
        assert_eq!(instant("Jan 5 2024 1:30:00:123PM", None), Ok(expected + 123_000_000));
        assert_eq!(instant("2024-01-05 15:30:00.1234567 +02:00", None), Ok(expected + 123_456_700));
        assert_eq!(instant("05JAN2024", None), Ok(expected - 48_600 * SECOND));
    }

    #[test]
    fn a_region_keeps_summer_time_and_an_abbreviation_does_not() {
        let noon = instant("2024-07-01T12:00:00Z", None);
        assert_eq!(instant("2024-07-01 14:00:00 Europe/Paris", None), noon);
        assert_eq!(instant("2024-07-01 13:00:00 CET", None), noon);
        assert!(matches!(instant("2024-10-27 02:30:00 Europe/Paris", None), Err(Unreadable::Doubtful(_))));
        assert_eq!(instant("2024-03-31 02:30:00 Europe/Paris", None), Err(Invalid));
    }

    #[test]
    fn years_reach_before_christ_and_past_9999() {
        // 0001-01-01 is 719,162 days before 1970, and 9999-12-31 is 2,932,896 after.
        for text in ["0001-12-31 BC", "0001-12-31 00:00:00+00 BC", "0001-12-31 (BC) 00:00:00", "0000-12-31"] {
            assert_eq!(instant(text, None), Ok(-719_163 * DAY), "{text}");
        }
        assert_eq!(instant("-0001-12-31", None), Ok((-719_163 - 366) * DAY));
        for text in ["10000-01-01", "+10000-01-01T00:00:00"] {
            assert_eq!(instant(text, None), Ok(2_932_897 * DAY), "{text}");
        }
    }

    #[test]
    fn nothing_is_guessed() {
        let texts = [
            "05JAN24",
            "05JAN24:13:30:00",
            "05-JAN-24 01.30.00.000000 PM",
            "Jan 5 24 1:30PM",
            "Fri Jan  5 13:30:00",
            "Fri Jan  5 13:30:00 24",
            "Thu, 05 Jan 2024 13:30:00 GMT",
            "240105133000",
            "2024-01-05 13.30",
            "2024-01-05 13:30:00:5",
            "2024-01-05 13:30:00.0000000001",
            "2024-01-05 24:00:01",
            "2024-01-05 13:30:00 PM",
            "2024-01-05 13:30:00 IST",
            "2024-01-05 13:30:00 CST",
            "2024-01-05 13:30:00 +0100 UTC",
            "2024-01-05 01:30:00 +0100 PM",
            "2024-01-05 13:30:00 Mars/Olympus",
            "2024-01-05 13:30:00 2024",
            "0000-01-01 BC",
        ];
        for text in texts {
            assert_eq!(instant(text, None), Err(Invalid), "{text}");
        }
        assert_eq!(time_of_day("123000.5"), Err(Invalid));
        assert_eq!(
            ["01.03.24", "1/15/24 9:30", "15-Mar-24", "13.30.00"].map(has_short_year),
            [true, true, true, false]
        );
        assert!(matches!(instant("Fri 05/01/2024 13.30.00", None), Err(Unreadable::Doubtful(_))));
    }

    #[test]
    fn the_end_of_a_day_is_a_time_but_would_not_be_written_back() {
        assert_eq!(time_of_day("24:00:00"), Ok(DAY));
        assert!(is_iso_timestamp("2024-01-05T23:59:59.123"));
        assert!(!is_iso_timestamp("2024-01-05T24:00:00"));
    }
}
