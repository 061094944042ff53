//! Batches in, rows out. Each key is hashed once, and only the rows that can matter are encoded.

mod alternative_copies;
mod derived;
mod encoder;
mod key_slice;
mod partitioner;
mod spelled_keys;
mod steps;

pub(crate) use self::encoder::RowEncoder;
pub use self::key_slice::KeySlice;
pub use self::steps::JoinEncoder;
