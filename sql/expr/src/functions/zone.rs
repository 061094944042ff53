//! `at time zone`, between an instant and the clock of a named zone.

use chrono::{DateTime, Offset, TimeDelta, TimeZone};
use chrono_tz::{TZ_VARIANTS, Tz};
use spilljoin_types::parse::time::{INFINITY, SECOND};

use super::rows::{Values, shown};
use crate::eval::calendar::within_calendar;
use crate::kernel::Arguments;
use crate::tree::Expr;
use crate::types::Type;

/// The zone with this name, in any case.
pub(super) fn zone_named(name: &str) -> Option<Tz> {
    name.parse()
        .ok()
        .or_else(|| TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(name)).copied())
}

/// A timestamp with a zone loses it, and one without gets one.
pub(super) fn result_type(arguments: &[Expr]) -> Type {
    Type::Timestamp { has_zone: arguments[1].ty == Type::TIMESTAMP }
}

pub(super) fn convert(call: &Arguments) -> Values {
    let (names, values) = (call.texts(0), call.wides(1));
    let change = if *call.result_type == Type::TIMESTAMP { clock_at } else { instant_of };
    let mut last = ("UTC", Tz::UTC);
    call.map(|row| {
        let name = names.value(row);
        if name != last.0 {
            let unknown = || format!("there is no time zone {}; write one as 'Europe/Berlin'", shown(name));
            last = (name, zone_named(name).ok_or_else(unknown)?);
        }
        within_calendar(if values[row].abs() == INFINITY {
            Some(values[row])
        } else {
            change(values[row], last.1)
        })
    })
}

fn whole_seconds(nanos: i128) -> Option<chrono::NaiveDateTime> {
    Some(DateTime::from_timestamp(nanos.div_euclid(SECOND).try_into().ok()?, 0)?.naive_utc())
}

fn nanos_ahead(offset: impl Offset) -> i128 {
    i128::from(offset.fix().local_minus_utc()) * SECOND
}

fn clock_at(instant: i128, zone: Tz) -> Option<i128> {
    Some(instant + nanos_ahead(zone.offset_from_utc_datetime(&whole_seconds(instant)?)))
}

/// As in DuckDB, a time that the clock shows twice is the later one, and one that it skips has the earlier offset.
pub(super) fn instant_of(clock: i128, zone: Tz) -> Option<i128> {
    let local = whole_seconds(clock)?;
    let offset = match zone.offset_from_local_datetime(&local).latest() {
        Some(offset) => offset,
        None => zone.offset_from_utc_datetime(&local.checked_sub_signed(TimeDelta::days(1))?),
    };
    Some(clock - nanos_ahead(offset))
}
