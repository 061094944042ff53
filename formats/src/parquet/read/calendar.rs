//! Spark's legacy calendar. It is Julian before 15 October 1582, where Parquet's is Gregorian
//! throughout, so one day has different numbers in the two. Like Spark, rebasing keeps the date and
//! the time of day that the writer saw.

use arrow_array::ArrayRef;
use arrow_array::types::Int64Type;
use arrow_schema::DataType;
use parquet::basic::Type as Physical;
use spilljoin_types::InputError;
use spilljoin_types::arrays::{from_ticks, ticks};
use spilljoin_types::schema::{tick_nanos, value_type};

use super::source::SourceFile;

/// 1582-10-15, in days from 1970.
const FIRST_GREGORIAN_DAY: i64 = -141_427;
/// 1900-01-01. Before it, the two calendars of Java also disagree on the offsets of named zones.
const FIRST_AGREED_DAY: i64 = -25_567;
const DAY_SECONDS: i64 = 86_400;
const SECOND_NANOS: i64 = 1_000_000_000;

/// How to rebase one leaf.
#[derive(Clone)]
pub(super) struct Rebase {
    column: String,
    /// The writer's zone, if the file names it.
    zone: Option<String>,
}

impl Rebase {
    /// The rebasing that a leaf needs, by the rules of Spark's own reader.
    pub fn of(file: &SourceFile, leaf: usize, data_type: &DataType) -> Option<Self> {
        let column = file.metadata.file_metadata().schema_descr().column(leaf);
        let (marker, first_gregorian) = match (column.physical_type(), value_type(data_type)) {
            (Physical::INT96, _) => ("org.apache.spark.legacyINT96", [3, 1]),
            // Timestamps without a zone are younger than the legacy calendar.
            (_, DataType::Date32 | DataType::Timestamp(_, Some(_))) => {
                ("org.apache.spark.legacyDateTime", [3, 0])
            }
            _ => return None,
        };
        let version = file.key("org.apache.spark.version").and_then(|version| {
            let mut numbers = version.split('.').map(str::parse::<u32>);
            Some([numbers.next()?.ok()?, numbers.next()?.ok()?])
        });
        let is_legacy =
            file.key(marker).is_some() || version.is_some_and(|version| version < first_gregorian);
        let zone = file.key("org.apache.spark.timeZone").map(str::to_owned);
        is_legacy.then(|| Self { column: column.path().string(), zone })
    }

    pub fn apply(&self, array: &ArrayRef) -> Result<ArrayRef, InputError> {
        let data_type = array.data_type();
        let Some(tick) = tick_nanos(data_type) else { return Ok(array.clone()) };
        let day = DAY_SECONDS * SECOND_NANOS / tick;
        let offset = match data_type {
            DataType::Date32 => Some(0),
            _ => self.zone.as_deref().and_then(fixed_offset).map(|seconds| seconds * SECOND_NANOS / tick),
        };
        let rebased = ticks(array)?.try_unary::<_, Int64Type, _>(|value| {
            if value >= FIRST_AGREED_DAY * day {
                return Ok(value);
            }
            let local_day = value.saturating_add(offset.ok_or_else(|| self.inexact())?).div_euclid(day);
            let rebased = value.checked_add((gregorian_day(local_day) - local_day) * day);
            rebased.ok_or_else(|| InputError::damaged("a timestamp is out of range"))
        })?;
        Ok(from_ticks(rebased, data_type)?)
    }

    fn inexact(&self) -> InputError {
        let zone = self
            .zone
            .as_ref()
            .map_or("a zone that it does not name".into(), |zone| format!("the zone {zone}"));
        let what = format!(
            "a file in Spark's legacy calendar whose column {:?} has timestamps before 1900 in {zone}, which \
             cannot be rebased exactly",
            self.column
        );
        InputError::unsupported(what, "write it again with Spark 3.2 or later and the rebase modes CORRECTED")
    }
}

/// The seconds east of UTC, for a zone that has always had one offset.
fn fixed_offset(zone: &str) -> Option<i64> {
    const MAX_HOURS: u8 = 18;
    let name = zone.strip_prefix("Etc/").unwrap_or(zone);
    if matches!(name, "UTC" | "UT" | "UCT" | "GMT" | "GMT0" | "Z" | "Zulu" | "Universal" | "Greenwich") {
        return Some(0);
    }
    let offset = name.strip_prefix("GMT").or(name.strip_prefix("UTC")).unwrap_or(name);
    let (sign, clock) = offset.split_at_checked(1).filter(|(sign, _)| matches!(*sign, "+" | "-"))?;
    let (hours, minutes) = clock.split_once(':').unwrap_or((clock, "0"));
    let hours = hours.parse::<u8>().ok().filter(|&hours| hours <= MAX_HOURS)?;
    let seconds = 3600 * i64::from(hours) + 60 * i64::from(minutes.parse::<u8>().ok()?);
    // The names under `Etc/` count westwards.
    let is_east = (sign == "+") == (name == zone);
    Some(if is_east { seconds } else { -seconds })
}

/// The day that has the same date in the Gregorian calendar. A 29 February that it lacks becomes 1 March.
fn gregorian_day(legacy_day: i64) -> i64 {
    /// 1 March of the Julian year 0. On that day of a century's year the calendars drift apart.
    const MARCH_OF_YEAR_0: i64 = -719_470;
    const JULIAN_CENTURY_DAYS: i64 = 36_525;
    /// How far Gregorian numbers are ahead in the first century.
    const FIRST_DIFFERENCE: i64 = 2;
    if legacy_day >= FIRST_GREGORIAN_DAY {
        return legacy_day;
    }
    let centuries = (legacy_day - MARCH_OF_YEAR_0).div_euclid(JULIAN_CENTURY_DAYS);
    legacy_day + FIRST_DIFFERENCE - (centuries - centuries.div_euclid(4))
}

#[cfg(test)]
mod tests {
    use chrono::{Days, NaiveDate};

    use super::*;

    #[test]
    fn every_julian_day_keeps_its_date() {
        // Counted back from 4 October 1582, the last Julian day.
        let mut legacy_day = FIRST_GREGORIAN_DAY;
        for year in (-450..=1582).rev() {
            let february = if year % 4 == 0 { 29 } else { 28 };
            let lengths = [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
            for month in (1..=12).rev() {
                for day in
                    (1..=lengths[month as usize - 1]).rev().filter(|&day| (year, month, day) <= (1582, 10, 4))
                {
                    legacy_day -= 1;
                    let date = NaiveDate::from_ymd_opt(year, month, 1).unwrap() + Days::new(day - 1);
                    assert_eq!(gregorian_day(legacy_day), i64::from(date.to_epoch_days()), "{date}");
                }
            }
        }
    }

    #[test]
    fn only_zones_of_one_offset_have_a_fixed_one() {
        let zones = ["Etc/UTC", "+05:30", "GMT-08:00", "Etc/GMT-2", "Europe/Paris", "EST5EDT"];
        assert_eq!(zones.map(fixed_offset), [Some(0), Some(19_800), Some(-28_800), Some(7200), None, None]);
    }
}
