//! Keys: equal values get equal bytes, whatever their source types.

mod encoder;
pub(crate) mod frequent_keys;
mod hint;
mod null_keys;
mod sample;
mod typed;

pub use self::encoder::integer_part;
pub use self::frequent_keys::FrequentKey;
pub(crate) use self::sample::text_cell;
pub(crate) use encoder::{KeyEncoder, KeyFault};
pub use hint::{mismatch_hint, unicode_hint};
pub use null_keys::NullKeys;
pub use sample::KeySample;
pub(crate) use typed::{KeyColumn, KeyValues};
