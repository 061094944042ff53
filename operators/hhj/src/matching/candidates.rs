//! The first step of matching: finding the build rows that have a probe row's key.

use spilljoin_frames::row::{Flag, set_flag};
use spilljoin_frames::{FramePool, Row};
use spilljoin_platform::prefetch;

use crate::index::{self, Index, Lookup};

/// Build rows that can be found by key. Each has a position, and those with one key form a chain.
pub(crate) trait Candidates {
    /// Gives each of up to [`index::LOOKUP_BATCH`] probe rows the first position of its key's chain.
    fn look_up(&mut self, batch: &mut [Lookup]);

    /// The row at a position.
    fn row(&self, position: usize) -> Row<'_>;

    /// The position that follows `row` in its chain.
    fn next(&self, row: &Row) -> Option<usize>;

    /// The position that follows another among the candidates of the batch's probe row with this index.
    #[inline(always)]
    fn next_for(&self, _probe: usize, position: usize) -> Option<usize> {
        self.next(&self.row(position))
    }

    /// The same, but it may pass over marked rows. [`Candidates::put_marked_last`] must have been told of all marks.
    #[inline(always)]
    fn next_unmarked(&mut self, probe: usize, position: usize) -> Option<usize> {
        self.next_for(probe, position)
    }

    /// Hears that some of so many rows after the first of a chain have been marked.
    fn put_marked_last(&mut self, _first: usize, _rows: usize) {}

    /// Takes a probe row that has met its candidates here, if it has more to meet elsewhere.
    #[inline(always)]
    fn passes_on(&mut self, _row: Row, _is_matched: bool) -> bool {
        false
    }

    /// Whether `row`, which is at this position, is known to have a match.
    #[inline(always)]
    fn is_marked(&self, _position: usize, row: &Row) -> bool {
        row.is(Flag::Matched)
    }

    /// Notes that the row at a position has a match.
    fn mark(&mut self, position: usize);

    /// Hints that the byte at a position will soon be read.
    #[inline(always)]
    fn prefetch(&self, _position: usize) {}
}

/// Rows that [`index::link`] has chained, and a function that finds the start of each key's chain.
pub(crate) struct Chains<'a, F> {
    memory: &'a mut [u8],
    look_up: F,
}

impl<'a, F: FnMut(&[u8], &mut [Lookup])> Chains<'a, F> {
    pub fn new(memory: &'a mut [u8], look_up: F) -> Self {
        Self { memory, look_up }
    }
}

impl<F: FnMut(&[u8], &mut [Lookup])> Candidates for Chains<'_, F> {
    #[inline(always)]
    fn look_up(&mut self, batch: &mut [Lookup]) {
        (self.look_up)(self.memory, batch);
    }

    #[inline(always)]
    fn row(&self, position: usize) -> Row<'_> {
        Row::at(self.memory, position)
    }

    #[inline(always)]
    fn next(&self, row: &Row) -> Option<usize> {
        index::next(row)
    }

    /// After its first row, which the index points to, a chain has all its unmarked rows before any marked one.
    #[inline(always)]
    fn next_unmarked(&mut self, _probe: usize, position: usize) -> Option<usize> {
        index::next(&self.row(position)).filter(|&next| !self.row(next).is(Flag::Matched))
    }

    fn put_marked_last(&mut self, first: usize, rows: usize) {
        let mut last_unmarked = first;
        // The marked rows that have been taken out form a chain of their own.
        let (mut first_marked, mut last_marked) = (None, None);
        let mut next = index::next(&self.row(first));
        for _ in 0..rows {
            let Some(position) = next else { break };
            let row = self.row(position);
            next = index::next(&row);
            if row.is(Flag::Matched) {
                index::link(self.memory, position, first_marked.replace(position));
                last_marked.get_or_insert(position);
            } else {
                index::link(self.memory, last_unmarked, Some(position));
                last_unmarked = position;
            }
        }
        if let Some(last_marked) = last_marked {
            index::link(self.memory, last_unmarked, first_marked);
            index::link(self.memory, last_marked, next);
        }
    }

    #[inline(always)]
    fn mark(&mut self, position: usize) {
        set_flag(self.memory, position, Flag::Matched);
    }

    #[inline(always)]
    fn prefetch(&self, position: usize) {
        prefetch(self.memory, position);
    }
}

/// The rows of a hash table or an ordered index.
pub(crate) fn indexed(index: &dyn Index, pool: &mut FramePool) -> impl Candidates {
    Chains::new(pool.memory_mut(), |memory, batch| index.look_up(memory, batch))
}

/// One build row that lies outside the frames, where its flags cannot be written.
pub(crate) struct SingleRow<'a> {
    row: Row<'a>,
    is_marked: bool,
}

impl<'a> SingleRow<'a> {
    pub fn new(row: Row<'a>) -> Self {
        Self { row, is_marked: false }
    }

    pub fn has_match(&self) -> bool {
        self.is_marked
    }
}

impl Candidates for SingleRow<'_> {
    fn look_up(&mut self, batch: &mut [Lookup]) {
        for lookup in batch {
            lookup.first = lookup.row.same_key(&self.row).then_some(0);
        }
    }

    fn row(&self, _position: usize) -> Row<'_> {
        self.row
    }

    fn next(&self, _row: &Row) -> Option<usize> {
        None
    }

    fn mark(&mut self, _position: usize) {
        self.is_marked = true;
    }
}
