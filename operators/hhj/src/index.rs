//! An index finds the build rows of a key among the frames. It is a hash table or an ordered index.
//!
//! Either way, rows with the same key form a chain, linked through the bits that held their hash. So
//! duplicates lengthen no other key's search, and a key is compared once however many rows have it.

use spilljoin_frames::row::set_link;
use spilljoin_frames::{Frame, Row};

/// Rows are looked up this many at a time, so that their cache misses overlap.
pub(crate) const LOOKUP_BATCH: usize = 128;

/// A probe row, and what an index found for it.
pub(crate) struct Lookup<'a> {
    pub row: Row<'a>,
    /// The position of the first build row with its key.
    pub first: Option<usize>,
}

impl<'a> Lookup<'a> {
    #[inline(always)]
    pub fn new(row: Row<'a>) -> Self {
        Self { row, first: None }
    }
}

pub(crate) trait Index: Send + Sync {
    /// Gives each of up to [`LOOKUP_BATCH`] rows the position of the first build row with its key.
    fn look_up(&self, memory: &[u8], batch: &mut [Lookup]);

    /// The frames that hold the build rows.
    fn frames(&self) -> &[Frame];

    /// The position of a row whose key another row has too.
    fn repeat(&self) -> Option<usize>;
}

/// Puts the row at `position` before `next` in their key's chain.
#[inline(always)]
pub(crate) fn link(memory: &mut [u8], position: usize, next: Option<usize>) {
    set_link(memory, position, next.map_or(0, |next| next as u64 + 1));
}

/// The position of the next row with the same key.
#[inline(always)]
pub(crate) fn next(row: &Row) -> Option<usize> {
    (row.hash() as usize).checked_sub(1)
}

/// The rows of an index that have the key of `row`.
pub(crate) fn rows_with_key<'a>(
    index: &dyn Index,
    memory: &'a [u8],
    row: Row,
) -> impl Iterator<Item = Row<'a>> + use<'a> {
    let mut batch = [Lookup::new(row)];
    index.look_up(memory, &mut batch);
    let at = |position| Row::at(memory, position);
    std::iter::successors(batch[0].first.map(at), move |row| next(row).map(at))
}
