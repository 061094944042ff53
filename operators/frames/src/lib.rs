//! What every part of the join shares: the row layout, key hashing, the Bloom filter, frames and
//! their budget.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod bloom;
mod buffer;
pub mod hash;
mod key_filter;
mod kind;
mod ordered_key;
mod ordered_value;
mod pool;
pub mod row;
mod size;

pub use bloom::{BloomFilter, FilterGauge, FilterPlace, bloom_bits};
pub use buffer::RowBuffer;
pub use hash::KeyHasher;
pub use key_filter::{IntegerRing, IntegerSet, KeyFilter};
pub use kind::{JoinKind, Preserved, Returns, Side, Sides};
pub use ordered_key::{Group, OrderedKey, OwnedGroup, leading_bytes};
pub use ordered_value::{OrderedValue, OwnedValue};
pub use pool::{Frame, FramePool};
pub use row::{Row, Rows};
pub use size::ByteSize;
