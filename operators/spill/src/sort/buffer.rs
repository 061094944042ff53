//! The rows of one run, sorted in memory. Only their entries move: each has some bytes of a key, and its position.

use spilljoin_frames::{Row, leading_bytes};
use spilljoin_platform::{CACHE_LINE, prefetch};

/// The most sorted rows that are given out at once.
pub(super) const BATCH_ROWS: usize = 512;

const POSITION_BITS: u32 = 40;
const PREFIX_BYTES: usize = 11;
const ENTRY_BYTES: usize = size_of::<u128>();
/// Keys that are equal for so many bytes are compared whole.
const MOST_PREFIX_BYTES: usize = 4 * PREFIX_BYTES;
/// So many entries ahead, a row is asked for.
const LOOKAHEAD: usize = 12;

/// Rows in memory, which are yet to be sorted.
#[derive(Default)]
pub struct SortBuffer {
    rows: Vec<u8>,
    entries: Vec<u128>,
    /// The most that each of the two has held, which stays resident.
    most_row_bytes: usize,
    most_entries: usize,
}

#[inline(always)]
fn entry(key: &[u8], skipped: usize, position: usize) -> u128 {
    let rest = key.get(skipped..).unwrap_or_default();
    (leading_bytes(rest) >> POSITION_BITS << POSITION_BITS) | position as u128
}

#[inline(always)]
fn position(entry: u128) -> usize {
    entry as usize & ((1 << POSITION_BITS) - 1)
}

/// Doubles a vector's room, but not beyond what the budget could fill.
fn reserve<T>(vector: &mut Vec<T>, more: usize, budget: usize) {
    if vector.len() + more > vector.capacity() {
        let doubled = (2 * vector.capacity()).min(budget / size_of::<T>());
        vector.reserve_exact(doubled.saturating_sub(vector.len()).max(more));
    }
}

impl SortBuffer {
    /// Whether it has no rows.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// The rows, in the order in which they were pushed.
    pub fn rows(&self) -> &[u8] {
        &self.rows
    }

    pub(super) fn resident_bytes(&self) -> usize {
        self.rows.len().max(self.most_row_bytes) + self.entries.len().max(self.most_entries) * ENTRY_BYTES
    }

    #[inline]
    pub(super) fn resident_bytes_with(&self, row: Row) -> usize {
        let entries = (self.entries.len() + 1).max(self.most_entries);
        (self.rows.len() + row.bytes().len()).max(self.most_row_bytes) + entries * ENTRY_BYTES
    }

    /// Memory that is resident is cheaper to fill, unless the rows have changed so that it is divided badly.
    pub(super) fn keep_memory_if_reusable(&mut self, budget: usize, next: Row) {
        let usual_row = self.most_row_bytes / self.most_entries.max(1);
        if self.resident_bytes_with(next) > budget
            || usual_row > 4 * next.bytes().len()
            || next.bytes().len() > 4 * usual_row
        {
            *self = Self::default();
        }
    }

    #[inline]
    pub(super) fn push(&mut self, row: Row, budget: usize) {
        reserve(&mut self.entries, 1, budget);
        reserve(&mut self.rows, row.bytes().len(), budget);
        self.entries.push(entry(row.key(), 0, self.rows.len()));
        self.rows.extend_from_slice(row.bytes());
    }

    /// Gives the rows in order, and is then empty.
    pub(super) fn drain<E>(&mut self, mut visit: impl FnMut(Row) -> Result<(), E>) -> Result<(), E> {
        self.drain_in_batches(|rows| rows.iter().copied().try_for_each(&mut visit))
    }

    pub(super) fn drain_in_batches<E>(
        &mut self,
        mut visit: impl FnMut(&[Row]) -> Result<(), E>,
    ) -> Result<(), E> {
        sort(&mut self.entries, &self.rows, 0);
        let mut batch = Vec::with_capacity(BATCH_ROWS);
        for entries in self.entries.chunks(BATCH_ROWS) {
            for &entry in entries {
                prefetch(&self.rows, position(entry));
                prefetch(&self.rows, position(entry) + CACHE_LINE);
            }
            batch.clear();
            batch.extend(entries.iter().map(|&entry| Row::at(&self.rows, position(entry))));
            visit(&batch)?;
        }
        self.most_row_bytes = self.most_row_bytes.max(self.rows.len());
        self.most_entries = self.most_entries.max(self.entries.len());
        self.rows.clear();
        self.entries.clear();
        Ok(())
    }

    /// The rows as they came, and their positions in order.
    pub fn into_sorted(mut self) -> (Vec<u8>, Vec<usize>) {
        sort(&mut self.entries, &self.rows, 0);
        let positions = self.entries.iter().map(|&entry| position(entry)).collect();
        (self.rows, positions)
    }
}

/// Sorts entries whose keys are equal for so many bytes, and which hold the bytes that follow.
fn sort(entries: &mut [u128], rows: &[u8], skipped: usize) {
    let key = |entry: u128| Row::at(rows, position(entry)).key();
    entries.sort_unstable_by_key(|entry| entry >> POSITION_BITS);
    let skipped = skipped + PREFIX_BYTES;
    for ties in
        entries.chunk_by_mut(|a, b| a >> POSITION_BITS == b >> POSITION_BITS).filter(|ties| ties.len() > 1)
    {
        if skipped >= MOST_PREFIX_BYTES {
            ties.sort_unstable_by_key(|&entry| key(entry));
            continue;
        }
        for index in 0..ties.len() {
            if let Some(&ahead) = ties.get(index + LOOKAHEAD) {
                prefetch(rows, position(ahead) + skipped);
            }
            ties[index] = entry(key(ties[index]), skipped, position(ties[index]));
        }
        sort(ties, rows, skipped);
    }
}
