//! Batches as rows, and rows as batches again. Exchanges, spill files and the sort all work on rows.
//!
//! A row is a key and a payload. Nothing here knows which operator the rows are for.
//!
//! | Module | Job |
//! |---|---|
//! | `key` | Keys whose bytes are equal where the values are, and keys whose bytes sort as the values do |
//! | `layout` | Which columns a payload stores, and where each goes in the result |
//! | `payload` | Encodes payloads, in the form that is cheapest to turn into the output |
//! | `decode` | Gives payloads to a sink, as lines or as columns |
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod decode;
mod key;
mod layout;
mod payload;
pub mod prefix;

pub use decode::{RowDecoder, Values};
pub use key::{
    KeyColumn, KeyEncoder, KeyFault, KeyKind, KeyLayout, KeyValues, NullKeys, SortKey, SortKeys, integer_part,
};
pub use layout::{Part, ResultColumn, RowLayout, StoredColumn};
pub use payload::{ColumnWindow, PayloadCodec, PayloadWriter, Payloads, RowNumbers};

/// A step of encoding ends once it has this many bytes, so it gives at most this and one more row.
pub const ENCODED_BYTES: usize = 128 << 10;
