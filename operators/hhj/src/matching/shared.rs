//! Candidates that several threads look up at once. None of them writes to the rows, so marks are kept apart.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use spilljoin_frames::row::{Flag, set_flag};
use spilljoin_frames::{Frame, Row};
use spilljoin_platform::prefetch;

use super::Candidates;
use crate::index::{self, Index, Lookup};

/// No row is shorter than its header, so no two start within so many bytes.
const BYTES_PER_MARK: usize = 8;
const MARKS_PER_WORD: usize = u64::BITS as usize;

/// One bit for each place in the frames where a row could start.
#[derive(Default)]
pub(crate) struct Marks(Vec<AtomicU64>);

impl Marks {
    /// The memory that the marks for so many bytes of frames take.
    pub fn bytes_for(frame_bytes: usize) -> usize {
        frame_bytes.div_ceil(BYTES_PER_MARK * MARKS_PER_WORD) * size_of::<u64>()
    }

    pub fn new(frame_bytes: usize) -> Self {
        Self((0..Self::bytes_for(frame_bytes) / size_of::<u64>()).map(|_| AtomicU64::new(0)).collect())
    }

    #[inline(always)]
    fn bit(&self, position: usize) -> (&AtomicU64, u64) {
        let mark = position / BYTES_PER_MARK;
        (&self.0[mark / MARKS_PER_WORD], 1 << (mark % MARKS_PER_WORD))
    }

    #[inline(always)]
    fn contains(&self, position: usize) -> bool {
        let (word, bit) = self.bit(position);
        word.load(Relaxed) & bit != 0
    }

    /// Moves the marks into the flags of the rows in these frames.
    pub fn write_to(self, frames: &[Frame], memory: &mut [u8]) {
        for frame in frames.iter().filter(|_| !self.0.is_empty()) {
            let mut position = frame.filled().start;
            while position < frame.filled().end {
                if self.contains(position) {
                    set_flag(memory, position, Flag::Matched);
                }
                position += Row::at(memory, position).bytes().len();
            }
        }
    }
}

pub(crate) struct SharedChains<'a> {
    pub index: &'a dyn Index,
    pub memory: &'a [u8],
    pub marks: &'a Marks,
}

impl Candidates for SharedChains<'_> {
    #[inline(always)]
    fn look_up(&mut self, batch: &mut [Lookup]) {
        self.index.look_up(self.memory, batch);
    }

    #[inline(always)]
    fn row(&self, position: usize) -> Row<'_> {
        Row::at(self.memory, position)
    }

    #[inline(always)]
    fn next(&self, row: &Row) -> Option<usize> {
        index::next(row)
    }

    #[inline(always)]
    fn is_marked(&self, position: usize, _: &Row) -> bool {
        self.marks.contains(position)
    }

    #[inline(always)]
    fn mark(&mut self, position: usize) {
        let (word, bit) = self.marks.bit(position);
        word.fetch_or(bit, Relaxed);
    }

    #[inline(always)]
    fn prefetch(&self, position: usize) {
        prefetch(self.memory, position);
    }
}
