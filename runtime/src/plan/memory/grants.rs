//! The memory that one worker may use.

use serde::{Deserialize, Serialize};
use spilljoin_formats::Allowance;

use super::ROW_COPIES_IN_PAGES;

/// The memory that one worker may use, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct MemoryGrants {
    /// What each table, sorter or store has in any case.
    pub least: u64,
    /// What the operators share beyond that.
    pub pool: u64,
    /// The part of the pool that only a long row or a large page may take. An operator that is giving rows cannot
    /// give memory back just then.
    pub headroom: u64,
    /// The longest row that fits from the start, and the longest for which the pool has room.
    pub usual_row: u64,
    pub longest_row: u64,
    /// How many times a long row is held.
    pub row_copies: u64,
    /// For an input's pages: from the start, and at most.
    pub pages: u64,
    pub most_pages: u64,
    /// What the output's encoder has in any case, and what it asks the pool for beyond that.
    pub least_sink: u64,
    pub more_sink: u64,
    /// What the worker may have sent within its process in one exchange, and not yet seen consumed.
    pub window: u64,
    /// The size of a filter of build keys, and how many of those a join holds while it builds.
    pub filter: u64,
    pub filter_copies: u64,
    /// For the partners of hot keys, or for the probe keys already sent under a broadcast.
    pub side_table: u64,
}

/// A frame with its bookkeeping.
pub(crate) fn frame_cost(frame_size: u64) -> u64 {
    frame_size + 128
}

impl MemoryGrants {
    /// What the worker's reading may use at first.
    pub fn allowance(&self) -> Allowance {
        Allowance { row: self.usual_row, pages: self.pages }
    }

    /// What a larger allowance takes of the pool.
    pub fn cost_of(&self, allowance: Allowance) -> u64 {
        let extra_row = allowance.row.saturating_sub(self.usual_row);
        extra_row * self.row_copies
            + allowance.pages.saturating_sub(self.pages + extra_row * ROW_COPIES_IN_PAGES)
    }

    /// The lower of two nodes' grants, in all that the plan depends on.
    pub fn min(self, other: Self) -> Self {
        Self {
            pool: self.pool.min(other.pool),
            more_sink: self.more_sink.max(other.more_sink),
            usual_row: self.usual_row.min(other.usual_row),
            longest_row: self.longest_row.min(other.longest_row),
            filter: self.filter.min(other.filter),
            side_table: self.side_table.min(other.side_table),
            ..self
        }
    }
}
