//! What every part of the join shares: the row layout, key hashing, frames and their budget.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod buffer;
mod filter;
pub mod hash;
mod kind;
mod pool;
pub mod row;
mod size;

pub use buffer::RowBuffer;
pub use filter::{FilterGauge, KeyFilter, filter_bits};
pub use hash::KeyHasher;
pub use kind::{Alone, JoinKind, Returns, Side, Sides};
pub use pool::{Frame, FramePool};
pub use row::{Row, Rows};
pub use size::ByteSize;
