//! The part of a text that names a time of day.

use super::Unreadable::Invalid;
use super::cursor::{TimeCursor, number};
use super::{DAY, SECOND, Unreadable};

const NANOSECOND_DIGITS: usize = 9;
const MILLISECOND_DIGITS: usize = 3;

/// Takes a time of day, and gives the nanoseconds since midnight. `24:00:00` is the end of the day.
pub(super) fn read(cursor: &mut TimeCursor) -> Result<i128, Unreadable> {
    let first = cursor.digits();
    let (hour, minute, second) = match (first.len(), cursor.peek()) {
        (_, Some(b':')) => {
            cursor.eat(":");
            let minute = cursor.digits();
            (first, minute, cursor.eat(":").then(|| cursor.digits()))
        }
        // As in `133000`.
        (6, _) => (&first[..2], &first[2..4], Some(&first[4..])),
        // As in `1330Z`. With no zone after them, four digits could be a year or an offset.
        (4, Some(b'Z' | b'+' | b'-')) => (&first[..2], &first[2..], None),
        // As in DB2's and Oracle's `13.30.00`. Without its seconds it could be a decimal number.
        (1 | 2, Some(b'.')) => {
            cursor.eat(".");
            let minute = cursor.digits();
            cursor.eat(".");
            (first, minute, Some(cursor.digits()))
        }
        _ => return Err(Invalid),
    };
    let nanos = if second.is_some() { read_fraction(cursor)? } else { 0 };
    let hour = read_half_day(cursor, number(hour)?)?;
    let minute = number(minute)?;
    let second = second.map_or(Ok(0), number)?;
    let seconds = (i128::from(hour) * 60 + i128::from(minute)) * 60 + i128::from(second);
    let time = seconds * SECOND + i128::from(nanos);
    if minute < 60 && second < 60 && time <= DAY { Ok(time) } else { Err(Invalid) }
}

fn read_fraction(cursor: &mut TimeCursor) -> Result<u32, Unreadable> {
    let digits = if cursor.eat(".") || cursor.eat(",") {
        cursor.digits()
    } else if cursor.eat(":") {
        // SQL Server counts milliseconds after a colon, so `:5` would not be what it seems.
        Some(cursor.digits()).filter(|digits| digits.len() == MILLISECOND_DIGITS).ok_or(Invalid)?
    } else {
        ""
    };
    match digits.trim_end_matches('0') {
        "" => Ok(0),
        digits => Ok(number(digits)? * 10u32.pow((NANOSECOND_DIGITS - digits.len()) as u32)),
    }
}

/// Takes any `AM` or `PM`, and gives the hour out of 24.
fn read_half_day(cursor: &mut TimeCursor, hour: u32) -> Result<u32, Unreadable> {
    let mut ahead = *cursor;
    // Java and ICU write a narrow no-break space.
    ahead.0 = ahead.0.trim_start();
    let start = if ahead.eat_word("am") || ahead.eat("a.m.") {
        0
    } else if ahead.eat_word("pm") || ahead.eat("p.m.") {
        12
    } else {
        return Ok(hour);
    };
    *cursor = ahead;
    if (1..=12).contains(&hour) { Ok(start + hour % 12) } else { Err(Invalid) }
}
