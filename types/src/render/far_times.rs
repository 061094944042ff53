//! Dates and timestamps that `chrono` cannot spell: infinite ones, and years beyond its range.

use std::io::Write;

use arrow_schema::DataType;
use chrono::{Datelike, NaiveDate};

use crate::schema::{infinity, tick_nanos};

/// `chrono` ends about 262,000 years from the year 0. This is short of that in any zone.
const NEAR_DAYS: i128 = 90_000_000;
/// The Gregorian calendar repeats after so many years and days.
const CYCLE_YEARS: i64 = 400;
const CYCLE_DAYS: i64 = 146_097;
const SECOND_NANOS: i128 = 1_000_000_000;
const DAY_NANOS: i128 = 86_400 * SECOND_NANOS;

/// How to spell the far values of one type.
pub(super) struct FarTimes {
    tick_nanos: i128,
    /// The greatest magnitude that is left to `chrono`.
    near: u64,
    infinity: Option<i64>,
    has_time: bool,
    has_zone: bool,
}

impl FarTimes {
    pub fn new(data_type: &DataType) -> Self {
        let tick_nanos = i128::from(tick_nanos(data_type).unwrap_or(1));
        Self {
            tick_nanos,
            near: u64::try_from(NEAR_DAYS * DAY_NANOS / tick_nanos).unwrap_or(u64::MAX),
            infinity: infinity(data_type),
            has_time: data_type != &DataType::Date32,
            has_zone: matches!(data_type, DataType::Timestamp(_, Some(_))),
        }
    }

    /// Writes a value if it is a far one, and tells whether it was.
    #[inline]
    pub fn write(&self, value: i64, out: &mut Vec<u8>) -> bool {
        let is_far = value.unsigned_abs() > self.near;
        if is_far {
            self.write_far(value, out);
        }
        is_far
    }

    #[cold]
    fn write_far(&self, value: i64, out: &mut Vec<u8>) {
        if self.infinity.is_some_and(|infinity| value == infinity || value == -infinity) {
            return out.extend_from_slice(if value < 0 { b"-infinity" } else { b"infinity" });
        }
        let nanos = i128::from(value) * self.tick_nanos;
        let days = nanos.div_euclid(DAY_NANOS) as i64;
        let alike = NaiveDate::from_epoch_days(days.rem_euclid(CYCLE_DAYS) as i32).unwrap_or_default();
        let year = i64::from(alike.year()) + days.div_euclid(CYCLE_DAYS) * CYCLE_YEARS;
        _ = write!(out, "{year:+}-{:02}-{:02}", alike.month(), alike.day());
        if !self.has_time {
            return;
        }
        let seconds = nanos.rem_euclid(DAY_NANOS) / SECOND_NANOS;
        _ = write!(out, "T{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
        match nanos.rem_euclid(SECOND_NANOS) / 1000 {
            0 => {}
            micros if micros % 1000 == 0 => _ = write!(out, ".{:03}", micros / 1000),
            micros => _ = write!(out, ".{micros:06}"),
        }
        // No zone's rules reach so far, so the instant is given in UTC.
        out.extend(self.has_zone.then_some(b'Z'));
    }
}
