//! Batches in, rows out. Each key is hashed once, and only the rows that can matter are encoded.

mod alternative_copies;
mod derived;
mod encoder;
mod frequent_keys;
mod key_slice;
mod later_keys;
mod partitioner;
mod sieve;
mod sifting;
mod source;
mod spelled_keys;

pub(crate) use self::encoder::{RowEncoder, RowFault};
pub use self::frequent_keys::FrequentKey;
pub use self::key_slice::KeySlice;
pub use self::later_keys::{LaterJoinStats, LaterKeys};
pub use self::partitioner::RuntimeFilter;
pub use self::source::{RowSource, ScanStats};
