//! The options that have a few fixed values.
//!
//! Each mirrors an enum of an inner crate, so that the inner one can change while this one stays.

use std::fmt;
use std::str::FromStr;

use crate::{Error, names};

/// An enum whose values have the names that the command's flags take.
pub(crate) trait Choice: Copy + fmt::Display + 'static {
    const ALL: &[Self];

    fn names() -> Vec<String> {
        Self::ALL.iter().map(Self::to_string).collect()
    }
}

/// Defines a public enum that has the variants and the names of an inner one.
macro_rules! choice {
    (
        $(#[$doc:meta])*
        pub enum $name:ident mirrors $inner:ty, called $what:literal {
            $($(#[$variant_doc:meta])* $variant:ident,)+
        }
    ) => {
        $(#[$doc])*
        ///
        /// It is displayed and parsed with the names that the command uses.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])* $variant,)+
        }

        impl $name {
            pub(crate) fn inner(self) -> $inner {
                match self {
                    $(Self::$variant => <$inner>::$variant,)+
                }
            }
        }

        impl Choice for $name {
            const ALL: &[Self] = &[$(Self::$variant),+];
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                fmt::Display::fmt(&self.inner(), f)
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self, Error> {
                let found = Self::ALL.iter().find(|value| value.to_string() == name);
                found.copied().ok_or_else(|| names::unknown($what, name, &Self::names()))
            }
        }
    };
}

choice! {
    /// Which rows a join returns.
    pub enum How mirrors spilljoin_frames::JoinKind, called "kind of join" {
        /// Every pair of rows with equal keys.
        Inner,
        /// The pairs, and the left rows that have no match.
        Left,
        /// The pairs, and the right rows that have no match.
        Right,
        /// The pairs, and the rows of both sides that have no match.
        Full,
        /// Each left row that has a match, once.
        Semi,
        /// Each left row that has no match.
        Anti,
    }
}

choice! {
    /// Which inputs must have each key at most once.
    pub enum Cardinality mirrors spilljoin_runtime::Cardinality, called "cardinality" {
        /// Both inputs: `1:1`.
        OneToOne,
        /// The left input: `1:m`.
        OneToMany,
        /// The right input: `m:1`.
        ManyToOne,
    }
}

choice! {
    /// What a key that is stored as text is compared as.
    pub enum KeyType mirrors spilljoin_types::KeyType, called "key type" {
        /// Text.
        Text,
        /// An exact decimal number, so that `1.0` matches `1`.
        Number,
        /// A day.
        Date,
        /// An instant.
        Timestamp,
    }
}

choice! {
    /// The order of day and month in a date such as `01/02/2024`.
    pub enum DateOrder mirrors spilljoin_types::DateOrder, called "date order" {
        /// Day, month, year.
        Dmy,
        /// Month, day, year.
        Mdy,
    }
}

choice! {
    /// What must be preserved for a text column to be given a type.
    pub enum Inference mirrors spilljoin_types::Inference, called "kind of inference" {
        /// The spelling: writing each value back would give the same text.
        Spelling,
        /// The values, even if they would be spelled differently, as `1` is beside `2.5`.
        Values,
    }
}

choice! {
    /// How the output is compressed.
    pub enum Compression mirrors spilljoin_formats::Compression, called "compression" {
        /// Snappy. It is for Parquet only, and is Parquet's default.
        Snappy,
        /// Zstandard, for any format.
        Zstd,
        /// Gzip, for text and Parquet.
        Gzip,
        /// No compression. It is the default for every format but Parquet.
        None,
    }
}

choice! {
    /// Where an as-of join looks for a left row's partner.
    pub enum Direction mirrors spilljoin_hhj::Direction, called "direction" {
        /// The last right row at or before it.
        Backward,
        /// The first right row at or after it.
        Forward,
        /// The nearer of those two, or the first of them if they are equally near.
        Nearest,
    }
}
