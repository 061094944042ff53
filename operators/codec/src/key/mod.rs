//! Keys: equal values get equal bytes, whatever their source types.

mod encoder;
mod hint;
mod null_keys;
mod typed;

pub(crate) use encoder::{KeyEncoder, KeyFault};
pub use hint::{KeySample, mismatch_hint, unicode_hint};
pub use null_keys::NullKeys;
pub(crate) use typed::{KeyColumn, KeyValues};
