//! The kind of a column of text: whether its values are numbers, dates, times or just text.

use std::ops::{BitAnd, BitOr};

use serde::{Deserialize, Serialize};

/// What text can be read as. A value that fits several kinds, such as `20240301`, is read as the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Kind {
    Number,
    Date,
    Timestamp,
    TimeOfDay,
    /// A time that may pass 24 hours, such as `36:00:00`.
    ElapsedTime,
}

impl Kind {
    /// All of them, in order.
    pub const ALL: [Kind; 5] =
        [Kind::Number, Kind::Date, Kind::Timestamp, Kind::TimeOfDay, Kind::ElapsedTime];

    /// Its values, for a message.
    pub fn plural(self) -> &'static str {
        ["numbers", "dates", "timestamps", "times of day", "elapsed times"][self as usize]
    }
}

/// A set of kinds. The empty set stands for plain text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Kinds(u8);

#[allow(missing_docs)]
impl Kinds {
    pub const TEXT: Kinds = Kinds(0);
    pub const ALL: Kinds = Kinds::of(&Kind::ALL);
    pub const NUMBER: Kinds = Kinds::of(&[Kind::Number]);
    /// Every kind but the number.
    pub const TEMPORAL: Kinds = Kinds(Kinds::ALL.0 & !Kinds::NUMBER.0);
    pub(super) const DATE: Kinds = Kinds::of(&[Kind::Date, Kind::Timestamp]);

    pub(super) const fn of(kinds: &[Kind]) -> Kinds {
        match kinds {
            [] => Kinds::TEXT,
            [first, rest @ ..] => Kinds(1 << *first as u8 | Kinds::of(rest).0),
        }
    }

    pub fn has(self, kind: Kind) -> bool {
        self.0 & 1 << kind as u8 != 0
    }

    /// The kind that such values are read as, unless they are plain text.
    pub fn first(self) -> Option<Kind> {
        Kind::ALL.into_iter().find(|&kind| self.has(kind))
    }
}

impl BitAnd for Kinds {
    type Output = Kinds;

    fn bitand(self, other: Kinds) -> Kinds {
        Kinds(self.0 & other.0)
    }
}

impl BitOr for Kinds {
    type Output = Kinds;

    fn bitor(self, other: Kinds) -> Kinds {
        Kinds(self.0 | other.0)
    }
}

/// How large some numbers are, and how fine.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digits {
    /// The most bits of a number's whole part.
    pub whole_bits: u16,
    /// The most digits after a number's point.
    pub scale: u16,
}

impl Digits {
    /// Those of numbers that are written with an exponent, and so may have any size.
    pub const FLOAT: Digits = Digits { whole_bits: u16::MAX, scale: u16::MAX };

    /// Those of `digits × 10^exponent`.
    pub fn of(digits: f64, exponent: i64) -> Self {
        let bits = digits.abs().log2() + exponent as f64 * std::f64::consts::LOG2_10;
        Self { whole_bits: (bits.floor() + 1.0) as u16, scale: (-exponent).clamp(0, u16::MAX.into()) as u16 }
    }

    /// Enough for the numbers of both.
    pub fn max(self, other: Self) -> Self {
        Self { whole_bits: self.whole_bits.max(other.whole_bits), scale: self.scale.max(other.scale) }
    }
}
