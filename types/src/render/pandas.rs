//! The extension types in which pandas stores its periods and intervals, spelled as pandas spells them.

use std::io::Write;

use arrow_schema::{ArrowError, DataType, Field};
use chrono::{DateTime, NaiveDate, Weekday};

/// The unit that a column of periods counts, from about 1970.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Period {
    /// A year, named for the calendar year in which it ends.
    Year,
    /// A quarter of such a year.
    Quarter,
    /// A calendar month.
    Month,
    /// A week that ends on this day.
    Week(Weekday),
    /// A day from Monday to Friday.
    BusinessDay,
    /// A calendar day.
    Day,
    /// A part of a day.
    Time {
        /// Its length.
        nanos: i64,
        /// Its spelling, for `chrono`.
        format: &'static str,
    },
}

impl Period {
    /// The frequency of a column of periods, such as `M`, `2h` or `Q-DEC`.
    pub fn frequency(field: &Field) -> Option<String> {
        parameter(field, "pandas.period", "freq").filter(|_| field.data_type() == &DataType::Int64)
    }

    /// The unit, if the field holds periods. A multiple, as in `2M`, does not change what is counted.
    pub fn of(field: &Field) -> Option<Self> {
        let frequency = Self::frequency(field)?;
        let unit = frequency.trim_start_matches(|letter: char| letter.is_ascii_digit());
        let (unit, anchor) = unit.split_once('-').unwrap_or((unit, "SUN"));
        let time = |nanos, format| Self::Time { nanos, format };
        // The second name of each pair is from before pandas 2.2.
        Some(match unit {
            "Y" | "A" => Self::Year,
            "Q" => Self::Quarter,
            "M" => Self::Month,
            "W" => Self::Week(anchor.parse().ok()?),
            "B" => Self::BusinessDay,
            "D" => Self::Day,
            "h" | "H" => time(3_600_000_000_000, "%Y-%m-%d %H:%M"),
            "min" | "T" => time(60_000_000_000, "%Y-%m-%d %H:%M"),
            "s" | "S" => time(1_000_000_000, "%Y-%m-%d %H:%M:%S"),
            "ms" | "L" => time(1_000_000, "%Y-%m-%d %H:%M:%S%.3f"),
            "us" | "U" => time(1_000, "%Y-%m-%d %H:%M:%S%.6f"),
            "ns" | "N" => time(1, "%Y-%m-%d %H:%M:%S%.9f"),
            _ => return None,
        })
    }

    pub(super) fn write(self, ordinal: i64, out: &mut Vec<u8>) -> Result<(), ArrowError> {
        self.try_write(ordinal.into(), out)
            .ok_or_else(|| ArrowError::CastError(format!("the period {ordinal} is beyond the calendar")))
    }

    fn try_write(self, ordinal: i128, out: &mut Vec<u8>) -> Option<()> {
        const FIRST_YEAR: i128 = 1970;
        const SECOND_NANOS: i128 = 1_000_000_000;
        /// 1 January 1970 was a Thursday, so many days after a Monday.
        const EPOCH_WEEKDAY: i128 = 3;
        let date = |days: i128| NaiveDate::from_epoch_days(days.try_into().ok()?);
        let year_and_part = |parts| (FIRST_YEAR + ordinal.div_euclid(parts), 1 + ordinal.rem_euclid(parts));
        let written = match self {
            Self::Year => write!(out, "{:04}", FIRST_YEAR + ordinal),
            Self::Quarter => {
                let (year, quarter) = year_and_part(4);
                write!(out, "{year:04}Q{quarter}")
            }
            Self::Month => {
                let (year, month) = year_and_part(12);
                write!(out, "{year:04}-{month:02}")
            }
            Self::Week(last_day) => {
                // Week 0 ends from Sunday, 28 December 1969, to the Saturday after it.
                let end = 7 * ordinal - EPOCH_WEEKDAY - 1 + i128::from(last_day.num_days_from_sunday());
                write!(out, "{}/{}", date(end - 6)?, date(end)?)
            }
            Self::BusinessDay => {
                let since_monday = ordinal + EPOCH_WEEKDAY;
                let days = 7 * since_monday.div_euclid(5) + since_monday.rem_euclid(5);
                write!(out, "{}", date(days - EPOCH_WEEKDAY)?)
            }
            Self::Day => write!(out, "{}", date(ordinal)?),
            Self::Time { nanos, format } => {
                let nanos = ordinal * i128::from(nanos);
                let seconds = nanos.div_euclid(SECOND_NANOS).try_into().ok()?;
                let start = DateTime::from_timestamp(seconds, nanos.rem_euclid(SECOND_NANOS) as u32)?;
                write!(out, "{}", start.format(format))
            }
        };
        written.ok()
    }
}

/// The brackets around each value, if the field holds intervals.
pub(super) fn interval_brackets(field: &Field) -> Option<&'static [u8; 2]> {
    match parameter(field, "pandas.interval", "closed")?.as_str() {
        "left" => Some(b"[)"),
        "right" => Some(b"(]"),
        "both" => Some(b"[]"),
        "neither" => Some(b"()"),
        _ => None,
    }
}

/// One parameter of a field's extension type, if the field has that type.
fn parameter(field: &Field, extension: &str, name: &str) -> Option<String> {
    field.extension_type_name().filter(|own| *own == extension)?;
    let parameters: serde_json::Value = serde_json::from_str(field.extension_type_metadata()?).ok()?;
    parameters[name].as_str().map(String::from)
}
