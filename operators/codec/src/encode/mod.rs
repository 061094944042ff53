//! Batches in, rows out. Each key is hashed once, and only the rows that can matter are encoded.

mod alternative_copies;
mod derived;
mod encoder;
mod frequent_keys;
mod key_predicate;
mod key_slice;
mod partitioner;
mod runtime_filter;
mod sifting;
mod source;
mod spelled_keys;

pub(crate) use self::encoder::RowEncoder;
pub use self::frequent_keys::FrequentKey;
pub use self::key_predicate::{KeyPredicate, LaterJoinStats};
pub use self::key_slice::KeySlice;
pub use self::runtime_filter::RuntimeFilter;
pub use self::source::{RowSource, ScanStats};
