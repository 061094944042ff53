//! The part of a text that names a day.

use chrono::{Datelike, NaiveDate};

use super::Unreadable;
use super::Unreadable::Invalid;
use super::cursor::{TimeCursor, number};
use crate::DateOrder;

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
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

const SEPARATORS: &[u8] = b"-/. ,";
const YEAR_DIGITS: usize = 4;
/// Databases write years past 9999 in full, and always first.
const MAX_YEAR_DIGITS: usize = 6;
/// The lengths of `20240105` and `20240105133000`. Twelve digits could start with a year of two.
const COMPACT_LENGTHS: [usize; 2] = [8, 14];

/// A date as far as it has been read. Its year and its era may come after the time of day.
#[derive(Default)]
pub(super) struct Date {
    pub year: Option<i32>,
    month: u32,
    day: u32,
    is_before_christ: bool,
    /// From Monday as 0.
    weekday: Option<u32>,
    /// Whether it is spelt as in mail, `5 Jan 2024`.
    pub is_rfc_2822: bool,
}

impl Date {
    /// Takes a date that starts as `2024-01-05` does. It is by far the most common, so it is tried first.
    pub fn read_iso(cursor: &mut TimeCursor) -> Option<Self> {
        let (text, rest) = cursor.0.split_at_checked("2024-01-05".len())?;
        let [_, _, _, _, b'-', _, _, b'-', _, _] = text.as_bytes() else { return None };
        if rest.starts_with(|c: char| c.is_ascii_digit()) {
            return None;
        }
        let year = number(&text[..4]).ok()? as i32;
        let date = Self::new(Some(year), number(&text[5..7]).ok()?, number(&text[8..]).ok()?);
        cursor.0 = rest;
        Some(date)
    }

    pub fn read(cursor: &mut TimeCursor, order: Option<DateOrder>) -> Result<Self, Unreadable> {
        let mut ahead = *cursor;
        let weekday = position_of_name(&WEEKDAYS, ahead.letters());
        if weekday.is_some() {
            ahead.skip(b"., ");
            *cursor = ahead;
        }
        Ok(Self { weekday, ..Self::read_fields(cursor, order)? })
    }

    fn new(year: Option<i32>, month: u32, day: u32) -> Self {
        Self { year, month, day, ..Self::default() }
    }

    fn read_fields(cursor: &mut TimeCursor, order: Option<DateOrder>) -> Result<Self, Unreadable> {
        let is_negative = cursor.eat("-");
        let is_signed = is_negative || cursor.eat("+");
        let start = cursor.0;
        let first = field(cursor);
        let is_number = first.starts_with(|c: char| c.is_ascii_digit());
        if is_number && (YEAR_DIGITS..=MAX_YEAR_DIGITS).contains(&first.len()) {
            let year = number(first)? as i32;
            return Self::read_after_year(cursor, if is_negative { -year } else { year });
        }
        if is_signed {
            return Err(Invalid);
        }
        if is_number && COMPACT_LENGTHS.contains(&first.len()) {
            cursor.0 = &start[8..];
            let year = number(&first[..4])? as i32;
            return Ok(Self::new(Some(year), number(&first[4..6])?, number(&first[6..8])?));
        }

        let first_gap = cursor.skip(SEPARATORS);
        let second = field(cursor);
        let mut ahead = *cursor;
        let second_gap = ahead.skip(SEPARATORS);
        let third = ahead.digits();
        let year = if third.len() == YEAR_DIGITS {
            *cursor = ahead;
            Some(number(third)? as i32)
        } else if second_gap == " " && ahead.peek() == Some(b':') {
            // As in ctime's `Jan  5 13:30:00 2024`.
            None
        } else {
            return Err(Invalid);
        };
        let is_dotted = first_gap.contains('.') || second_gap.contains('.');
        let (month, day) = month_and_day(first, second, order.or(is_dotted.then_some(DateOrder::Dmy)))?;
        let is_rfc_2822 = first_gap == " " && month_name(second).is_some();
        Ok(Self { is_rfc_2822, ..Self::new(year, month, day) })
    }

    fn read_after_year(cursor: &mut TimeCursor, year: i32) -> Result<Self, Unreadable> {
        // Exif has colons here.
        let mut next_field = || {
            if !cursor.eat(":") {
                cursor.skip(SEPARATORS);
            }
            field(cursor)
        };
        let month = next_field();
        let day = next_field();
        Ok(Self::new(Some(year), month_name(month).map_or_else(|| number(month), Ok)?, number(day)?))
    }

    /// Takes an era, as PostgreSQL or DuckDB writes it, if one comes next.
    pub fn read_era(&mut self, cursor: &mut TimeCursor) -> bool {
        if cursor.eat_word("BC") || cursor.eat("(BC)") {
            self.is_before_christ = true;
            return true;
        }
        cursor.eat_word("AD")
    }

    /// The day in the proleptic Gregorian calendar. A weekday that contradicts it is an error.
    pub fn resolve(&self) -> Result<NaiveDate, Unreadable> {
        let year = match self.year.ok_or(Invalid)? {
            year if !self.is_before_christ => year,
            // 1 BC is the year 0.
            year @ 1.. => 1 - year,
            _ => return Err(Invalid),
        };
        let date = NaiveDate::from_ymd_opt(year, self.month, self.day).ok_or(Invalid)?;
        match self.weekday {
            Some(weekday) if weekday != date.weekday().num_days_from_monday() => Err(Invalid),
            _ => Ok(date),
        }
    }
}

/// A run of digits, or else of letters, so that `05JAN2024` has three.
fn field<'a>(cursor: &mut TimeCursor<'a>) -> &'a str {
    match cursor.digits() {
        "" => cursor.letters(),
        digits => digits,
    }
}

fn month_and_day(first: &str, second: &str, order: Option<DateOrder>) -> Result<(u32, u32), Unreadable> {
    if let Some(month) = month_name(first) {
        return Ok((month, number(second)?));
    }
    if let Some(month) = month_name(second) {
        return Ok((month, number(first)?));
    }
    let first = number(first)?;
    let second = number(second)?;
    match order {
        Some(DateOrder::Dmy) => Ok((second, first)),
        Some(DateOrder::Mdy) => Ok((first, second)),
        None if first == second || first.max(second) > 12 => Ok((first.min(second), first.max(second))),
        None => Err(Unreadable::Doubtful("--date-order dmy or --date-order mdy")),
    }
}

pub(super) fn month_name(text: &str) -> Option<u32> {
    position_of_name(&MONTHS, text).map(|index| index + 1)
}

/// Finds a name by at least its first three letters.
fn position_of_name(names: &[&str], text: &str) -> Option<u32> {
    if text.len() < 3 {
        return None;
    }
    let starts = |name: &&str| name.get(..text.len()).is_some_and(|start| start.eq_ignore_ascii_case(text));
    names.iter().position(starts).map(|index| index as u32)
}
