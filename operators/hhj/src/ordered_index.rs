//! The indexed nested loop's index: the build keys in order, searched by bisection for each probe row.
//!
//! It is a baseline for the hash joins. It has no partitions, so it cannot spill.

use spilljoin_frames::row::{set_word, word};
use spilljoin_frames::{Frame, Row};

use crate::Error;
use crate::context::Context;
use crate::index::{Index, Lookup, link};

/// A key's first eight bytes, which settle most comparisons, and its first row's position.
type Entry = [u8; ENTRY_BYTES];
const ENTRY_BYTES: usize = 16;

pub(crate) struct OrderedIndex {
    frames: Vec<Frame>,
    /// Adjacent frames, which hold one entry for each distinct key.
    entries: Frame,
    keys: usize,
    repeat: Option<usize>,
}

fn prefix(key: &[u8]) -> u64 {
    let mut bytes = [0; 8];
    let length = key.len().min(8);
    bytes[..length].copy_from_slice(&key[..length]);
    u64::from_be_bytes(bytes)
}

fn position(entry: &Entry) -> usize {
    word(entry, 8) as usize
}

fn compare<'a>(memory: &[u8], entry: &Entry, prefix: u64, key: impl Fn() -> &'a [u8]) -> std::cmp::Ordering {
    word(entry, 0).cmp(&prefix).then_with(|| Row::at(memory, position(entry)).key().cmp(key()))
}

impl OrderedIndex {
    /// Indexes the `rows` rows in `frames`.
    pub fn build(cx: &mut Context, frames: Vec<Frame>, rows: u64) -> Result<Self, Error> {
        let span = cx.pool.frames_for(rows * ENTRY_BYTES as u64).max(1);
        let entries = cx.pool.take(span).ok_or_else(|| cx.index_too_large())?;
        // No frame has been freed, so the rows all lie below the entries.
        let start = entries.filled().start;
        if frames.iter().any(|frame| frame.filled().end > start) {
            return Err(Error::Budget);
        }
        let (memory, room) = cx.pool.memory_mut().split_at_mut(start);
        let sorted = &mut room.as_chunks_mut::<ENTRY_BYTES>().0[..rows as usize];
        let mut count = 0;
        for mut unread in frames.iter().map(Frame::filled) {
            while !unread.is_empty() {
                let row = Row::at(memory, unread.start);
                set_word(&mut sorted[count], 0, prefix(row.key()));
                set_word(&mut sorted[count], 8, unread.start as u64);
                unread.start += row.bytes().len();
                count += 1;
            }
        }
        let order = |memory: &[u8], a: &Entry, b: &Entry| {
            compare(memory, a, word(b, 0), || Row::at(memory, position(b)).key())
        };
        sorted.sort_unstable_by(|a, b| order(memory, a, b));
        // Rows with the same key are chained, and only the entry of the chain's first row is kept.
        let mut keys = 0;
        let mut repeat = None;
        for index in 0..sorted.len() {
            let entry = sorted[index];
            let duplicate =
                sorted[..keys].last().filter(|last| order(memory, last, &entry).is_eq()).map(position);
            link(memory, position(&entry), duplicate);
            keys += usize::from(duplicate.is_none());
            repeat = duplicate.or(repeat);
            sorted[keys - 1] = entry;
        }
        Ok(Self { frames, entries, keys, repeat })
    }
}

impl Index for OrderedIndex {
    fn look_up(&self, memory: &[u8], batch: &mut [Lookup]) {
        let entries = &memory[self.entries.filled().start..].as_chunks::<ENTRY_BYTES>().0[..self.keys];
        for Lookup { row, first } in batch {
            let prefix = prefix(row.key());
            let index = entries.binary_search_by(|entry| compare(memory, entry, prefix, || row.key()));
            *first = index.ok().map(|index| position(&entries[index]));
        }
    }

    fn frames(&self) -> &[Frame] {
        &self.frames
    }

    fn repeat(&self) -> Option<usize> {
        self.repeat
    }
}
