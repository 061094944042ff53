//! Keys: equal values get equal bytes, whatever their source types.

mod encoder;
mod hint;
mod null_keys;
mod number;
mod spec;
mod text;
mod time;
mod typed;

pub(crate) use encoder::{KeyEncoder, KeyFault, uuid};
pub use hint::{KeySample, mismatch_hint, unicode_hint};
pub use null_keys::NullKeys;
pub(crate) use number::canonical_number;
pub(crate) use spec::{KeyKind, KeyPart, KeySpec};
pub(crate) use time::{differ_in_time, is_iso_date, is_iso_timestamp};
pub(crate) use typed::KeyColumn;

/// Why a text could not be read as a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Unreadable {
    Invalid,
    /// It has two readings, and this flag chooses one.
    Doubtful(&'static str),
}
