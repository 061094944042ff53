//! What is noted of a join's keys, for its hints and its report.

pub(crate) mod frequent_keys;
mod hint;
mod sample;

pub use self::frequent_keys::FrequentKey;
pub use self::hint::{mismatch_hint, unicode_hint};
pub use self::sample::KeySample;
pub(crate) use self::sample::text_cell;
