//! A Bloom filter of the build keys that are on disk. A probe row that it rejects need not be spilled.

use spilljoin_frames::row::{set_word, word};
use spilljoin_frames::{FramePool, Row, Rows, bloom_bits};
use spilljoin_platform::prefetch;

use crate::context::Context;
use crate::paged_array::PagedArray;
use crate::{Error, Optimisation};

/// The filter takes one frame in so many, which is a bit for each 8 bytes of the budget.
const BUDGET_PER_FILTER_FRAME: usize = 64;

#[derive(Debug)]
pub(crate) struct SpillFilter(PagedArray);

impl SpillFilter {
    /// The frames that a round sets aside for its filter. A small budget has none to spare.
    pub fn frames(cx: &Context) -> usize {
        if cx.uses(Optimisation::KeyFilter) && !cx.is_indexed() {
            Self::frames_among(cx.pool.budget())
        } else {
            0
        }
    }

    pub fn frames_among(budget: usize) -> usize {
        budget / BUDGET_PER_FILTER_FRAME
    }

    pub fn new(cx: &mut Context, frames: usize) -> Result<Self, Error> {
        Ok(Self(PagedArray::new(cx, frames * PagedArray::per_frame(&cx.pool))?))
    }

    pub fn compact(&mut self, pool: &mut FramePool, limit: usize) -> bool {
        self.0.compact(pool, limit)
    }

    /// Starts loading the words of the rows' keys, since the filter is seldom in cache.
    pub fn prefetch(&self, pool: &FramePool, rows: &[u8]) {
        for row in Rows::new(rows) {
            prefetch(pool.memory(), self.0.position(bloom_bits(row.hash(), self.0.len()).0));
        }
    }

    #[inline(always)]
    pub fn insert(&self, pool: &mut FramePool, hash: u64) {
        let (index, bits) = bloom_bits(hash, self.0.len());
        let memory = pool.memory_mut();
        let position = self.0.position(index);
        set_word(memory, position, word(memory, position) | bits);
    }

    /// Adds the keys of the rows in a stretch of the pool's memory.
    pub fn insert_all(&self, pool: &mut FramePool, mut rows: std::ops::Range<usize>) {
        while !rows.is_empty() {
            let row = Row::at(pool.memory(), rows.start);
            rows.start += row.bytes().len();
            let hash = row.hash();
            self.insert(pool, hash);
        }
    }

    #[inline(always)]
    pub fn may_contain(&self, pool: &FramePool, hash: u64) -> bool {
        let (index, bits) = bloom_bits(hash, self.0.len());
        word(pool.memory(), self.0.position(index)) & bits == bits
    }
}
