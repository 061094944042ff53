//! Reads timestamps in a format.

use std::ops::RangeInclusive;
use std::sync::Arc;

use chrono::NaiveDate;
use chrono_tz::Tz;
use spilljoin_types::parse::time::SECOND;

use super::rows::shown;
use super::time_format::{self, Item, MONTHS, WEEKDAYS};
use super::zone::{instant_of, zone_named};
use crate::eval::calendar::midnight;
use crate::kernel::Evaluate;
use crate::tree::Expr;
use crate::types::Type;

fn has_any(items: &[Item], letters: &str) -> bool {
    items.iter().any(|item| matches!(item, Item::Field { letter, .. } if letters.contains(*letter)))
}

pub(super) fn result_type(arguments: &[Expr]) -> Type {
    let items = time_format::format_argument(arguments).and_then(time_format::parse);
    Type::Timestamp { has_zone: items.is_ok_and(|items| has_any(&items, "zZ")) }
}

/// A text that does not fit the format gives null if `is_lenient`.
pub(super) fn prepare(arguments: &[Expr], is_lenient: bool) -> Result<Evaluate, String> {
    let format = time_format::format_argument(arguments)?;
    let (items, format) = (time_format::parse(format)?, shown(format));
    if has_any(&items, "UWVG") {
        return Err(format!("the format {format} counts weeks, which strptime does not read"));
    }
    Ok(Arc::new(move |call| {
        let texts = call.texts(0);
        call.map(|row| match read(texts.value(row), &items) {
            None if !is_lenient => Err(format!(
                "{} does not have the format {format}; repair it, or use try_strptime",
                shown(texts.value(row))
            )),
            instant => Ok(instant),
        })
    }))
}

fn read(text: &str, items: &[Item]) -> Option<i128> {
    let (mut rest, mut fields) = (Rest(text.trim_ascii_start()), Fields::default());
    let mut follows_space = true;
    for item in items {
        let is_space = matches!(item, Item::Literal(character) if character.is_ascii_whitespace());
        match *item {
            // Any run of white space in the format stands for any run in the text.
            _ if is_space && follows_space => {}
            _ if is_space => {
                rest.0 = rest.0.strip_prefix(|c: char| c.is_ascii_whitespace())?.trim_ascii_start()
            }
            Item::Literal(character) => rest.0 = rest.0.strip_prefix(character)?,
            Item::Field { letter, .. } => fields.read(letter, &mut rest)?,
        }
        follows_space = is_space;
    }
    rest.0.trim_ascii().is_empty().then(|| fields.instant())?
}

/// What the text has said. The rest is that of 1900-01-01 00:00:00.
#[derive(Default)]
struct Fields {
    year: Option<u32>,
    month: Option<u32>,
    day: Option<u32>,
    day_of_year: Option<u32>,
    hour: u32,
    is_afternoon: Option<bool>,
    minute: u32,
    second: u32,
    nanos: u32,
    seconds_ahead: i128,
    zone: Option<Tz>,
}

impl Fields {
    fn read(&mut self, letter: char, rest: &mut Rest) -> Option<()> {
        match letter {
            'Y' => self.year = Some(rest.number(4, 0..=9999)?),
            'y' => {
                self.year =
                    Some(rest.number(2, 0..=99).map(|year| year + if year < 69 { 2000 } else { 1900 })?)
            }
            'm' => self.month = Some(rest.number(2, 1..=12)?),
            'b' | 'h' => self.month = Some(rest.name(MONTHS.map(|name| &name[..3]))? + 1),
            'B' => self.month = Some(rest.name(MONTHS)? + 1),
            'd' => self.day = Some(rest.number(2, 1..=31)?),
            'j' => self.day_of_year = Some(rest.number(3, 1..=366)?),
            'a' => _ = rest.name(WEEKDAYS.map(|name| &name[..3]))?,
            'A' => _ = rest.name(WEEKDAYS)?,
            'w' => _ = rest.number(1, 0..=6)?,
            'u' => _ = rest.number(1, 1..=7)?,
            'H' => self.hour = rest.number(2, 0..=23)?,
            'I' => self.hour = rest.number(2, 1..=12)?,
            'p' => self.is_afternoon = Some(rest.name(["AM", "PM"])? == 1),
            'M' => self.minute = rest.number(2, 0..=59)?,
            'S' => self.second = rest.number(2, 0..=59)?,
            'g' => self.nanos = rest.fraction(3)?,
            'f' => self.nanos = rest.fraction(6)?,
            'n' => self.nanos = rest.fraction(9)? / 1000 * 1000,
            'z' => self.seconds_ahead = rest.offset()?,
            _ => self.zone = Some(rest.zone()?),
        }
        Some(())
    }

    fn instant(&self) -> Option<i128> {
        let year = self.year.unwrap_or(1900) as i32;
        let date = match self.day_of_year.filter(|_| self.month.or(self.day).is_none()) {
            Some(day) => NaiveDate::from_yo_opt(year, day),
            None => NaiveDate::from_ymd_opt(year, self.month.unwrap_or(1), self.day.unwrap_or(1)),
        };
        let hour = match self.is_afternoon {
            Some(_) if self.hour > 12 => return None,
            Some(is_afternoon) => self.hour % 12 + 12 * u32::from(is_afternoon),
            None => self.hour,
        };
        let seconds = i128::from(3600 * hour + 60 * self.minute + self.second) - self.seconds_ahead;
        let clock = midnight(date?) + seconds * SECOND + i128::from(self.nanos);
        self.zone.map_or(Some(clock), |zone| instant_of(clock, zone))
    }
}

/// The text that is yet to be read.
struct Rest<'a>(&'a str);

impl Rest<'_> {
    fn number(&mut self, most_digits: usize, range: RangeInclusive<u32>) -> Option<u32> {
        let (digits, rest) =
            self.0.split_at(self.0.bytes().take(most_digits).take_while(u8::is_ascii_digit).count());
        self.0 = rest;
        digits.parse().ok().filter(|number| range.contains(number))
    }

    /// The digits after a point, as nanoseconds.
    fn fraction(&mut self, most_digits: usize) -> Option<u32> {
        let before = self.0.len();
        let number = self.number(most_digits, 0..=u32::MAX)?;
        Some(number * 10u32.pow(9 - (before - self.0.len()) as u32))
    }

    /// The position among `names` of the one that comes next, in any case.
    fn name<const N: usize>(&mut self, names: [&str; N]) -> Option<u32> {
        let comes_next =
            |name: &&str| self.0.get(..name.len()).is_some_and(|own| own.eq_ignore_ascii_case(name));
        let index = names.iter().position(comes_next)?;
        self.0 = &self.0[names[index].len()..];
        Some(index as u32)
    }

    /// The seconds of `+02`, `-0330` or `+05:30`.
    fn offset(&mut self) -> Option<i128> {
        let sign = if self.name(["+", "-"])? == 0 { 1 } else { -1 };
        let hours = self.number(2, 0..=99)?;
        let minutes = Rest(self.0.strip_prefix(':').unwrap_or(self.0));
        let minutes = if minutes.0.starts_with(|c: char| c.is_ascii_digit()) {
            *self = minutes;
            self.number(2, 0..=59)?
        } else {
            0
        };
        Some(sign * i128::from(3600 * hours + 60 * minutes))
    }

    fn zone(&mut self) -> Option<Tz> {
        let is_in_name = |byte: &u8| byte.is_ascii_alphanumeric() || b"/_+-".contains(byte);
        let (name, rest) = self.0.split_at(self.0.bytes().take_while(is_in_name).count());
        self.0 = rest;
        zone_named(name)
    }
}
