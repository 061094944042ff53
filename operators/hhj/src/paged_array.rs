//! An array of 64-bit words that lives in frames, for the hash table, the key set and the Bloom filter.

use spilljoin_frames::{Frame, FramePool};

use crate::Error;
use crate::context::Context;

const WORD_BYTES: usize = 8;

/// Zeroed words in frames that need not be adjacent, so that any free frames will do.
#[derive(Debug)]
pub(crate) struct PagedArray {
    /// Where each frame starts, packed so that it stays in cache.
    starts: Vec<usize>,
    frames: Vec<Frame>,
    /// The base 2 logarithm of the words in a frame.
    shift: u32,
    len: usize,
}

impl PagedArray {
    /// The words in one frame. It is a power of two, so that finding a word takes no division.
    pub fn per_frame(pool: &FramePool) -> usize {
        1 << (pool.frame_size() / WORD_BYTES).ilog2()
    }

    pub fn new(cx: &mut Context, len: usize) -> Result<Self, Error> {
        let per_frame = Self::per_frame(&cx.pool);
        let frames =
            (0..len.div_ceil(per_frame)).map(|_| cx.take_reserved(1)).collect::<Result<Vec<_>, _>>()?;
        let starts: Vec<_> = frames.iter().map(|frame| frame.filled().start).collect();
        for &start in &starts {
            cx.pool.memory_mut()[start..start + WORD_BYTES * per_frame.min(len)].fill(0);
        }
        Ok(Self { starts, frames, shift: per_frame.ilog2(), len })
    }

    /// Moves the array's frames below a limit, and tells whether there was room for all of them.
    pub fn compact(&mut self, pool: &mut FramePool, limit: usize) -> bool {
        let has_moved = self.frames.iter_mut().all(|frame| pool.move_below(frame, limit));
        self.starts = self.frames.iter().map(|frame| frame.filled().start).collect();
        has_moved
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Where `count` words from this one are, if they lie side by side.
    #[inline(always)]
    pub fn adjacent(&self, index: usize, count: usize) -> Option<usize> {
        let last = index + count - 1;
        (last < self.len && last >> self.shift == index >> self.shift).then(|| self.position(index))
    }

    /// Where a word is in the pool's memory.
    #[inline(always)]
    pub fn position(&self, index: usize) -> usize {
        self.starts[index >> self.shift] + (index & ((1 << self.shift) - 1)) * WORD_BYTES
    }
}
