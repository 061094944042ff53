//! Writes timestamps in a format.

use std::sync::Arc;

use chrono::{Datelike, NaiveDate};
use spilljoin_types::parse::time::{DAY, INFINITY, SECOND};

use super::time_format::{self, Item, MONTHS, WEEKDAYS};
use crate::eval::calendar::date_of;
use crate::eval::spell;
use crate::kernel::Evaluate;
use crate::room::BoundedText;
use crate::tree::Expr;
use crate::types::Type;

pub(super) fn prepare(arguments: &[Expr]) -> Result<Evaluate, String> {
    with_format(time_format::format_argument(arguments)?)
}

pub(super) fn with_format(format: &str) -> Result<Evaluate, String> {
    let items = time_format::parse(format)?;
    Ok(Arc::new(move |call| {
        let (instants, has_zone) = (call.wides(0), *call.first_type != Type::TIMESTAMP);
        call.map_text(|row, out| {
            if instants[row].abs() == INFINITY {
                out.push(&spell(&call.values[0], row, call.first_type));
                return Ok(Some(()));
            }
            let date = date_of(instants[row]).ok_or("a date is out of the calendar's range")?;
            let moment = Moment { date, nanos: instants[row].rem_euclid(DAY) as i64, has_zone };
            for item in &items {
                match *item {
                    Item::Literal(character) => out.push_char(character),
                    Item::Field { letter, is_padded } => moment.write(letter, is_padded, out),
                }
            }
            Ok(Some(()))
        })
    }))
}

struct Moment {
    date: NaiveDate,
    /// Since midnight.
    nanos: i64,
    has_zone: bool,
}

impl Moment {
    fn write(&self, letter: char, is_padded: bool, out: &mut BoundedText) {
        let (date, weekday) = (self.date, self.date.weekday());
        let (seconds, fraction) = (self.nanos / SECOND as i64, self.nanos % SECOND as i64);
        let week = |days_into_week: u32| i64::from((date.ordinal0() + 7 - days_into_week) / 7);
        let (number, width) = match letter {
            'a' => return out.push(&WEEKDAYS[weekday.num_days_from_sunday() as usize][..3]),
            'A' => return out.push(WEEKDAYS[weekday.num_days_from_sunday() as usize]),
            'b' | 'h' => return out.push(&MONTHS[date.month0() as usize][..3]),
            'B' => return out.push(MONTHS[date.month0() as usize]),
            'p' => return out.push(if seconds < 12 * 3600 { "AM" } else { "PM" }),
            'z' => return out.push("+00"),
            'Z' => return out.push(if self.has_zone { "UTC" } else { "" }),
            'Y' => (date.year().into(), if date.year() < 0 { 0 } else { 4 }),
            'G' => (date.iso_week().year().into(), 4),
            'y' => ((date.year().abs() % 100).into(), 2),
            'm' => (date.month().into(), 2),
            'd' => (date.day().into(), 2),
            'j' => (date.ordinal().into(), 3),
            'w' => (weekday.num_days_from_sunday().into(), 1),
            'u' => (weekday.number_from_monday().into(), 1),
            'U' => (week(weekday.num_days_from_sunday()), 2),
            'W' => (week(weekday.num_days_from_monday()), 2),
            'V' => (date.iso_week().week().into(), 2),
            'H' => (seconds / 3600, 2),
            'I' => ((seconds / 3600 + 11) % 12 + 1, 2),
            'M' => (seconds / 60 % 60, 2),
            'S' => (seconds % 60, 2),
            'g' => (fraction / 1_000_000, 3),
            'f' => (fraction / 1000, 6),
            _ => (fraction, 9),
        };
        write!(out, "{number:0width$}", width = if is_padded { width } else { 0 });
    }
}
