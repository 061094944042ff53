//! The part of a text that says how far its time is from UTC.

use arrow_array::timezone::Tz;
use chrono::{MappedLocalTime, NaiveDate, NaiveTime, Offset, TimeDelta, TimeZone};

use super::Unreadable::{Doubtful, Invalid};
use super::cursor::{TimeCursor, number};
use super::{SECOND, Unreadable};

const HOUR: i32 = 3600;
const UTC_NAMES: [&str; 4] = ["Z", "UTC", "GMT", "UT"];

/// Abbreviations that programs agree on, in hours east of UTC. `IST`, `BST` and `CST` each have several
/// meanings, and are left out.
const ABBREVIATIONS: [(&str, i32); 25] = [
    ("EST", -5),
    ("EDT", -4),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
    ("AKST", -9),
    ("AKDT", -8),
    ("HST", -10),
    ("WET", 0),
    ("WEST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("MET", 1),
    ("MEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("SAST", 2),
    ("HKT", 8),
    ("JST", 9),
    ("KST", 9),
    ("AEST", 10),
    ("AEDT", 11),
    ("NZST", 12),
    ("NZDT", 13),
];
/// The further ones that RFC 2822 defines for its own dates.
const RFC_2822_ABBREVIATIONS: [(&str, i32); 2] = [("CST", -6), ("CDT", -5)];

/// An offset, a name, both or neither. Where there are both, as Go and Java write, the offset counts.
#[derive(Default)]
pub(super) struct Zone<'a> {
    /// In seconds east of UTC.
    offset: Option<i32>,
    name: Option<&'a str>,
}

impl<'a> Zone<'a> {
    /// Takes an offset or a name, one of which must come next.
    pub fn read_part(&mut self, cursor: &mut TimeCursor<'a>) -> Result<(), Unreadable> {
        if matches!(cursor.peek(), Some(b'+' | b'-')) {
            let offset = read_offset(cursor)?;
            // Go repeats the offset for a zone that has no abbreviation.
            return if *self.offset.get_or_insert(offset) == offset { Ok(()) } else { Err(Invalid) };
        }
        let is_settled = self.offset.is_some() || self.name.is_some_and(is_utc);
        for (open, close) in [("[", ']'), ("(", ')')] {
            if is_settled && cursor.eat(open) {
                cursor.0 = cursor.0.split_once(close).ok_or(Invalid)?.1;
                return Ok(());
            }
        }
        let mut ahead = *cursor;
        let word = ahead.letters();
        if is_utc(word) && matches!(ahead.0.trim_start().bytes().next(), Some(b'+' | b'-')) {
            // As in `GMT+0100`.
            *cursor = ahead;
            return Ok(());
        }
        if word.is_empty() || self.name.is_some() {
            return Err(Invalid);
        }
        self.name = Some(cursor.take_while(|byte| byte.is_ascii_alphanumeric() || b"/_+-".contains(&byte)));
        Ok(())
    }

    /// The nanoseconds by which a local time in this zone is ahead of UTC, unless the text has no zone.
    pub fn offset_at(
        &self,
        day: NaiveDate,
        time: i128,
        is_rfc_2822: bool,
    ) -> Result<Option<i128>, Unreadable> {
        let seconds = match (self.offset, self.name) {
            (Some(offset), Some(name)) if !can_accompany(name, offset) => return Err(Invalid),
            (Some(offset), _) => offset,
            (None, None) => return Ok(None),
            (None, Some(name)) if is_utc(name) => 0,
            (None, Some(name)) => match abbreviation(name, is_rfc_2822) {
                Some(offset) => offset,
                None => offset_in_region(region(name).ok_or(Invalid)?, day, time)?,
            },
        };
        Ok(Some(i128::from(seconds) * SECOND))
    }
}

fn is_utc(name: &str) -> bool {
    UTC_NAMES.iter().any(|utc| utc.eq_ignore_ascii_case(name))
}

/// Whether a word beside an offset is only the zone's name, and so changes nothing.
fn can_accompany(name: &str, offset: i32) -> bool {
    if is_utc(name) {
        return offset == 0;
    }
    let is_abbreviation = (3..=5).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_uppercase());
    is_abbreviation || region(name).is_some()
}

fn abbreviation(name: &str, is_rfc_2822: bool) -> Option<i32> {
    let mut known = ABBREVIATIONS.iter().chain(RFC_2822_ABBREVIATIONS.iter().filter(|_| is_rfc_2822));
    known.find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, hours)| hours * HOUR)
}

/// Takes `+5`, `+05`, `+0530`, `+05:30` or `+05:30:15`.
fn read_offset(cursor: &mut TimeCursor) -> Result<i32, Unreadable> {
    let is_west = !cursor.eat("+") && cursor.eat("-");
    let first = cursor.digits();
    let mut next = || if cursor.eat(":") { cursor.digits() } else { "0" };
    let [hours, minutes, seconds] = match first.len() {
        1 | 2 => [first, next(), next()],
        4 => [&first[..2], &first[2..], "0"],
        6 => [&first[..2], &first[2..4], &first[4..]],
        _ => return Err(Invalid),
    };
    match [number(hours)?, number(minutes)?, number(seconds)?] {
        [hours @ ..24, minutes @ ..60, seconds @ ..60] => {
            let size = ((hours * 60 + minutes) * 60 + seconds) as i32;
            Ok(if is_west { -size } else { size })
        }
        _ => Err(Invalid),
    }
}

/// A zone of the IANA database. Oracle writes their names in capitals.
fn region(name: &str) -> Option<Tz> {
    name.parse().ok().or_else(|| {
        let words = name.split_inclusive(['/', '_', '-']);
        let capitalised = words.map(|word| word[..1].to_ascii_uppercase() + &word[1..].to_ascii_lowercase());
        capitalised.collect::<String>().parse().ok()
    })
}

fn offset_in_region(region: Tz, day: NaiveDate, time: i128) -> Result<i32, Unreadable> {
    let since_midnight = TimeDelta::nanoseconds(time as i64);
    let local = day.and_time(NaiveTime::MIN).checked_add_signed(since_midnight).ok_or(Invalid)?;
    match region.offset_from_local_datetime(&local) {
        MappedLocalTime::Single(offset) => Ok(offset.fix().local_minus_utc()),
        MappedLocalTime::Ambiguous(..) => {
            Err(Doubtful("an offset from UTC, since the clocks went back then"))
        }
        MappedLocalTime::None => Err(Invalid),
    }
}
