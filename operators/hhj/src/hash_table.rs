//! The hash table over the resident build rows.
//!
//! Open addressing with one slot for each distinct key. A slot holds a row's position and 24 more
//! bits of its hash, so a miss is settled in one cache line and a hit in two.

use spilljoin_frames::hash::{HASH_BITS, Remix, scale};
use spilljoin_frames::row::{Flag, set_word, word};
use spilljoin_frames::{Frame, FramePool, Row};
use spilljoin_platform::{CACHE_LINE, prefetch};

use crate::Error;
use crate::context::Context;
use crate::index::{Index, LOOKUP_BATCH, Lookup, link};
use crate::paged_array::PagedArray;

/// A slot's low bits are a row's position plus one, or zero if it is empty.
const LINK_MASK: u64 = (1 << HASH_BITS) - 1;

/// The tag is bits 8 to 31 of the remixed hash. The high bits choose the slot, and the lowest are mixed worst.
const TAG_SHIFT: u32 = HASH_BITS - 8;
/// Even a table of a few rows gets so many slots, so that nearly every miss ends at its first slot.
const MIN_SLOTS: usize = 1024;

#[derive(Debug)]
pub(crate) struct HashTable {
    slots: PagedArray,
    frames: Vec<Frame>,
    repeat: Option<usize>,
}

/// A search in progress: the next slot to read, and the tag that the key's slot has.
#[derive(Clone, Copy, Debug, Default)]
struct Search {
    slot: usize,
    tag: u64,
}

impl HashTable {
    /// The frames that a table of `rows` rows needs, to be at most two thirds full.
    pub fn frames_for(pool: &FramePool, rows: u64) -> usize {
        ((rows + rows / 2) as usize + 1).div_ceil(PagedArray::per_frame(pool))
    }

    /// Empty slots for so many rows. The caller has left [`HashTable::frames_for`] frames free.
    pub fn slots_for(cx: &mut Context, rows: u64) -> Result<PagedArray, Error> {
        // Searches are shorter in an emptier table, so it is only half full if there are frames to spare.
        let wanted = (2 * rows as usize).max(MIN_SLOTS);
        let available = cx.pool.free().max(1) * PagedArray::per_frame(&cx.pool);
        let slots = PagedArray::new(cx, wanted.min(available))?;
        if slots.len() as u64 > rows { Ok(slots) } else { Err(Error::Budget) }
    }

    /// Indexes the `rows` rows in `frames`.
    pub fn build(cx: &mut Context, frames: Vec<Frame>, rows: u64) -> Result<Self, Error> {
        let slots = Self::slots_for(cx, rows)?;
        let table = Self { slots, frames, repeat: None };
        let memory = cx.pool.memory_mut();
        let repeat = if cx.has_matched_on_disk {
            // The marked rows go in first, since they must be the last of their chains.
            let of_marked = table.insert_rows(memory, |row| row.is(Flag::Matched));
            table.insert_rows(memory, |row| !row.is(Flag::Matched)).or(of_marked)
        } else {
            table.insert_rows(memory, |_| true)
        };
        Ok(Self { repeat, ..table })
    }

    /// Inserts some of the rows in its frames. Gives a row whose key was repeated.
    fn insert_rows(&self, memory: &mut [u8], is_wanted: impl Fn(&Row) -> bool) -> Option<usize> {
        let mut repeat = None;
        let mut batch = Vec::with_capacity(LOOKUP_BATCH);
        for frame in &self.frames {
            let mut position = frame.filled().start;
            while position < frame.filled().end {
                let row = Row::at(memory, position);
                if is_wanted(&row) {
                    batch.push((position, self.start(memory, row.hash())));
                }
                position += row.bytes().len();
                if batch.len() == LOOKUP_BATCH {
                    repeat = self.insert_batch(memory, &mut batch).or(repeat);
                }
            }
        }
        self.insert_batch(memory, &mut batch).or(repeat)
    }

    /// Inserts rows whose searches have begun, and empties `batch`. Gives a row whose key was repeated.
    #[inline(always)]
    fn insert_batch(&self, memory: &mut [u8], batch: &mut Vec<(usize, Search)>) -> Option<usize> {
        let mut repeat = None;
        for (position, search) in batch.drain(..) {
            repeat = self.insert(memory, position, search).or(repeat);
        }
        repeat
    }

    /// Puts a row at the start of its key's chain, and gives the row that was there.
    #[inline(always)]
    fn insert(&self, memory: &mut [u8], position: usize, mut search: Search) -> Option<usize> {
        let tagged = self.find_tag(memory, &mut search);
        let duplicate = self.confirm(memory, &mut search, tagged, &Row::at(memory, position));
        link(memory, position, duplicate);
        set_word(memory, self.slots.position(search.slot), search.tag | (position as u64 + 1));
        duplicate
    }

    /// Begins a search, and starts loading its slot.
    #[inline(always)]
    fn start(&self, memory: &[u8], hash: u64) -> Search {
        let mixed = Remix::TABLE.apply(hash);
        let slot = scale(mixed, self.slots.len());
        prefetch(memory, self.slots.position(slot));
        Search { slot, tag: (mixed << TAG_SHIFT) & !LINK_MASK }
    }

    /// Moves to the next slot with the right tag and gives its row, or to an empty slot.
    #[inline(always)]
    fn find_tag(&self, memory: &[u8], search: &mut Search) -> Option<usize> {
        loop {
            let slot = word(memory, self.slots.position(search.slot));
            if slot == 0 || slot & !LINK_MASK == search.tag {
                return ((slot & LINK_MASK) as usize).checked_sub(1);
            }
            self.step(search);
        }
    }

    /// Goes on from a row with the right tag to the first row that really has the key of `row`.
    #[inline(always)]
    fn confirm(
        &self,
        memory: &[u8],
        search: &mut Search,
        mut found: Option<usize>,
        row: &Row,
    ) -> Option<usize> {
        while !Row::at(memory, found?).same_key(row) {
            self.step(search);
            found = self.find_tag(memory, search);
        }
        found
    }

    #[inline(always)]
    fn step(&self, search: &mut Search) {
        search.slot = if search.slot + 1 == self.slots.len() { 0 } else { search.slot + 1 };
    }
}

impl Index for HashTable {
    fn look_up(&self, memory: &[u8], batch: &mut [Lookup]) {
        // Each loop uses the cache lines that the one before it asked for.
        let mut searches = [Search::default(); LOOKUP_BATCH];
        for (lookup, search) in batch.iter().zip(&mut searches) {
            *search = self.start(memory, lookup.row.hash());
        }
        for (lookup, search) in batch.iter_mut().zip(&mut searches) {
            lookup.first = self.find_tag(memory, search);
            // A needless prefetch costs less than a branch on whether the tag was found.
            let position = lookup.first.unwrap_or(0);
            prefetch(memory, position);
            prefetch(memory, position + CACHE_LINE);
        }
        for (lookup, search) in batch.iter_mut().zip(&mut searches) {
            lookup.first = self.confirm(memory, search, lookup.first, &lookup.row);
        }
    }

    fn frames(&self) -> &[Frame] {
        &self.frames
    }

    fn repeat(&self) -> Option<usize> {
        self.repeat
    }
}
