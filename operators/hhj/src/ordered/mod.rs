//! One worker's join by order: of ranges, or as of a value. Every row has an [`OrderedKey`].
//!
//! The build rows are sorted. If they fit in memory, they become one `block`, which each probe row searches as it
//! arrives. Otherwise they are cut into blocks that each fit (`cutting`), and a probe row waits in the queue of a
//! block that may have its partners (`directory`). The blocks are then joined from the last to the first.
//!
//! With a key, rows that do not fit are first divided by its hash (`partitions`), and that is done for each partition.
//!
//! A probe row of a range goes on from one block to the next that it overlaps. All but the first of those hold
//! a candidate for it, so the work is a sort and then about that of the result, however large one key is.
//!
//! A search uses two inequalities. Where there are more, the rows show which two are best (`choice`).

mod block;
mod building;
mod choice;
mod cutting;
mod directory;
mod partitions;
mod probing;
mod search;
mod sweep;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString};

pub use self::building::OrderedBuilding;
pub use self::directory::RangeDirectory;
pub use self::probing::OrderedProbing;
use crate::Config;

/// The queues' buffers take one part in so many of the budget.
const QUEUE_PARTS: usize = 8;
/// What the queues of a join by order may hold under any budget.
const LEAST_QUEUE_BYTES: usize = 512 << 10;
/// A block numbers its rows in 32 bits.
const MOST_BLOCK_BYTES: usize = 128 << 30;

/// Which build rows with a probe row's join key are its candidates.
#[derive(Clone)]
pub enum OrderedRule {
    /// Those whose first value is at most its own first, and whose second is at least its own second.
    Range,
    /// One at most, by the first values. A build row's second value is its place in the input.
    AsOf(AsOf),
}

/// Which row an as-of join takes.
#[derive(Clone)]
pub struct AsOf {
    /// Where it looks.
    pub direction: Direction,
    /// Whether an equal value is passed over.
    pub is_strict: bool,
    /// The greatest distance.
    pub tolerance: Option<i128>,
    /// The distance from a value to one that is no less.
    pub distance: Arc<dyn Fn(i128, i128) -> i128 + Send + Sync>,
}

/// Where an as-of join looks for a left row's partner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Direction {
    /// The last row at or before it.
    #[default]
    Backward,
    /// The first row at or after it.
    Forward,
    /// The nearer of those two, or the first of them if they are equally near.
    Nearest,
}

fn budget(config: &Config) -> usize {
    (config.frames * config.frame_size).min(MOST_BLOCK_BYTES)
}

fn block_bytes(config: &Config) -> usize {
    budget(config) - budget(config) / QUEUE_PARTS
}
