//! Reads numbers, dates, times and UUIDs from text, exactly and without guessing.

pub mod number;
pub mod plain;
pub mod time;

pub use self::number::canonical_number;
pub use self::time::{differ_in_time, is_iso_date, is_iso_timestamp};

/// Why a text could not be read as a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unreadable {
    /// It is no value of that kind.
    Invalid,
    /// It has two readings, and this flag chooses one.
    Doubtful(&'static str),
}

/// A UUID's bytes. Braces and hyphens are optional.
pub fn uuid(text: &str) -> Option<[u8; 16]> {
    let digits = text.trim().trim_matches(['{', '}']).replace('-', "");
    u128::from_str_radix(&digits, 16).ok().filter(|_| digits.len() == 32).map(u128::to_be_bytes)
}

/// The truth that a text spells.
pub fn boolean(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "t" | "yes" | "1" => Some(true),
        "false" | "f" | "no" | "0" => Some(false),
        _ => None,
    }
}
