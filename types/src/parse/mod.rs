//! Reads numbers, dates, times and UUIDs from text, exactly and without guessing.

mod column;
pub mod number;
pub mod plain;
mod spelling;
pub mod time;

pub use self::column::TextColumn;
pub use self::number::canonical_number;
pub use self::spelling::{DayOrder, Spelling};
pub use self::time::{differ_in_time, is_iso_date, is_iso_timestamp};

/// Why a text could not be read as a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    /// It is no value of that kind.
    Invalid,
    /// It has two readings, and this flag chooses one.
    Doubtful(&'static str),
    /// It fits only another spelling than the one that its column's sample shows. This flag names the spelling.
    Unlike(&'static str),
}

impl Unreadable {
    /// What is wrong with a text that was to be `wanted`, which is such as "a date".
    pub fn explain(self, text: &str, wanted: &dyn std::fmt::Display) -> String {
        let value = crate::excerpt(text.as_bytes());
        match self {
            Unreadable::Invalid if time::has_short_year(text) => {
                format!("{value:?} is not {wanted}, since a year needs four digits")
            }
            Unreadable::Invalid => format!("{value:?} is not {wanted}"),
            Unreadable::Doubtful(flag) => format!("{value:?} can be read in two ways; settle it with {flag}"),
            Unreadable::Unlike(flag) => {
                format!("{value:?} is spelled unlike the sampled values of its column; settle it with {flag}")
            }
        }
    }
}

/// A UUID's bytes. Braces and hyphens are optional.
pub fn uuid(text: &str) -> Option<[u8; 16]> {
    let digits = text.trim().trim_matches(['{', '}']).replace('-', "");
    u128::from_str_radix(&digits, 16).ok().filter(|_| digits.len() == 32).map(u128::to_be_bytes)
}

/// The truth that a text spells.
pub fn boolean(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "t" | "yes" | "y" | "1" => Some(true),
        "false" | "f" | "no" | "n" | "0" => Some(false),
        _ => None,
    }
}
