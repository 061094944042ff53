//! What a matcher needs of whatever finds a key's rows: the hash table, or the ordered index.
//!
//! Either way, rows with the same key are linked through the bits that held their hash. So duplicates
//! lengthen no other key's search, and a key is compared once however many rows have it.

use spilljoin_frames::row::set_link;
use spilljoin_frames::{Frame, Row};

/// Rows are looked up this many at a time, so that their cache misses overlap.
pub(crate) const LOOKUP_BATCH: usize = 128;

pub(crate) trait Index {
    /// Gives each of up to [`LOOKUP_BATCH`] rows the position of the first build row with its key.
    fn look_up(&self, memory: &[u8], batch: &mut [(Row, Option<usize>)]);

    /// The frames that hold the build rows.
    fn frames(&self) -> &[Frame];

    /// A row whose key another row has too.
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

/// The rows with the same key as the one at `position`, from that one on.
pub(crate) fn chain(memory: &[u8], position: usize) -> impl Iterator<Item = Row<'_>> {
    let at = |position| Row::at(memory, position);
    std::iter::successors(Some(at(position)), move |row| next(row).map(at))
}
