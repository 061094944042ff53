//! The memory that one worker may use.

use serde::{Deserialize, Serialize};
use spilljoin_formats::Allowance;

use super::ROW_COPIES_IN_PAGES;

/// The memory that one worker may use. All but `frames` is in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MemoryGrants {
    /// The frames of all the joins, before any have been lent.
    pub(crate) frames: usize,
    /// The fewest that one join can work with.
    pub(crate) least_frames: usize,
    /// The longest row that fits from the start.
    pub(crate) usual_row: u64,
    /// The longest row that fits with a loan from the join.
    pub(crate) longest_row: u64,
    /// For an input's pages, from the start.
    pub(crate) pages: u64,
    pub(crate) sink: u64,
    /// What the worker may have sent within its process in one exchange, and not yet seen consumed.
    pub(crate) window: u64,
    /// For a filter of build keys.
    pub(crate) filter: u64,
    /// For the partners of hot keys, or for the probe keys already sent under a broadcast.
    pub(crate) side_table: u64,
    pub(super) lending: Lending,
}

/// The terms on which a join lends memory for long rows and large pages.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Lending {
    pub most_bytes: u64,
    /// The size of the frames that the join gives up. Under `--frames`, or beside other joins, it gives up
    /// none, and the loan comes from a part of the grant that is left unused.
    pub frame_size: Option<u64>,
    /// How many times a long row is held.
    pub row_copies: u64,
}

impl MemoryGrants {
    /// What the worker's reading may use at first.
    pub(crate) fn allowance(&self) -> Allowance {
        Allowance { row: self.usual_row, pages: self.pages }
    }

    /// The most for pages, with all that the join can lend.
    pub(crate) fn most_pages(&self) -> u64 {
        self.pages + self.lending.most_bytes
    }

    /// The frames that the join keeps if reading is allowed so much, unless it cannot lend that.
    pub(crate) fn frames_beside(&self, allowance: Allowance) -> Option<usize> {
        let extra_row = allowance.row.saturating_sub(self.usual_row);
        let extra_pages = allowance.pages.saturating_sub(self.pages + extra_row * ROW_COPIES_IN_PAGES);
        let loan = extra_row * self.lending.row_copies + extra_pages;
        let lent_frames = self.lending.frame_size.map_or(0, |size| loan.div_ceil(size) as usize);
        (loan <= self.lending.most_bytes).then(|| self.frames - lent_frames)
    }
}
