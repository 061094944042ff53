//! Keys: equal values get equal bytes, whatever their source types.

mod encoder;
mod hint;
mod null_keys;
mod sample;
mod typed;

pub use self::encoder::integer_part;
pub(crate) use encoder::{KeyEncoder, KeyFault};
pub use hint::{mismatch_hint, unicode_hint};
pub use null_keys::NullKeys;
pub use sample::KeySample;
pub(crate) use typed::{KeyColumn, KeyValues};
