//! The hash table over the resident build rows.
//!
//! Open addressing with one slot for each distinct key. A slot holds a row's position and 24 more
//! bits of its hash, so a miss is settled in one cache line and a hit in two.

use spilljoin_frames::hash::{HASH_BITS, Remix, scale};
use spilljoin_frames::row::{set_word, word};
use spilljoin_frames::{Frame, FramePool, Row};
use spilljoin_platform::prefetch;

use crate::Error;
use crate::context::Context;
use crate::index::{Index, LOOKUP_BATCH, link};
use crate::words::Words;

/// A slot's low bits are a row's position plus one, or zero if it is empty.
const LINK_MASK: u64 = (1 << HASH_BITS) - 1;

#[derive(Debug)]
pub(crate) struct Table {
    slots: Words,
    frames: Vec<Frame>,
    repeat: Option<usize>,
}

/// A search in progress: the next slot to read, and the tag that the key's slot has.
#[derive(Clone, Copy, Debug, Default)]
struct Search {
    slot: usize,
    tag: u64,
}

impl Table {
    /// The frames that a table of `rows` rows needs, to be at most two thirds full.
    pub fn frames_for(pool: &FramePool, rows: u64) -> usize {
        ((rows + rows / 2) as usize + 1).div_ceil(Words::per_frame(pool))
    }

    /// Empty slots for so many rows. The caller has left [`Table::frames_for`] frames free.
    pub fn slots_for(cx: &mut Context, rows: u64) -> Result<Words, Error> {
        // Searches are shorter in an emptier table, so spare frames go to it.
        let roomy = (2 * rows as usize).max(1024);
        let slots = Words::new(cx, roomy.min(cx.pool.free().max(1) * Words::per_frame(&cx.pool)))?;
        if slots.len() as u64 > rows { Ok(slots) } else { Err(Error::Budget) }
    }

    /// Indexes the `rows` rows in `frames`.
    pub fn build(cx: &mut Context, frames: Vec<Frame>, rows: u64) -> Result<Self, Error> {
        let slots = Self::slots_for(cx, rows)?;
        let (table, mut repeat) = (Self { slots, frames, repeat: None }, None);
        let memory = cx.pool.memory_mut();
        let mut batch = Vec::with_capacity(LOOKUP_BATCH);
        for frame in &table.frames {
            let mut position = frame.filled().start;
            while position < frame.filled().end {
                let row = Row::at(memory, position);
                batch.push((position, table.start(memory, row.hash())));
                position += row.bytes().len();
                if batch.len() == LOOKUP_BATCH {
                    batch.drain(..).for_each(|(position, search)| {
                        repeat = table.insert(memory, position, search).or(repeat)
                    });
                }
            }
        }
        batch
            .drain(..)
            .for_each(|(position, search)| repeat = table.insert(memory, position, search).or(repeat));
        Ok(Self { repeat, ..table })
    }

    #[inline(always)]
    fn insert(&self, memory: &mut [u8], position: usize, mut search: Search) -> Option<usize> {
        let candidate = self.candidate(memory, &mut search);
        let twin = self.confirm(memory, &mut search, candidate, &Row::at(memory, position));
        link(memory, position, twin);
        set_word(memory, self.slots.position(search.slot), search.tag | (position as u64 + 1));
        twin
    }

    /// Begins a search, and starts loading its slot.
    #[inline(always)]
    fn start(&self, memory: &[u8], hash: u64) -> Search {
        let mixed = Remix::TABLE.apply(hash);
        let slot = scale(mixed, self.slots.len());
        prefetch(memory, self.slots.position(slot));
        Search { slot, tag: mixed << (HASH_BITS - 8) & !LINK_MASK }
    }

    /// Moves to the next slot with the right tag and gives its row, or to an empty slot.
    #[inline(always)]
    fn candidate(&self, memory: &[u8], search: &mut Search) -> Option<usize> {
        loop {
            let slot = word(memory, self.slots.position(search.slot));
            if slot == 0 || slot & !LINK_MASK == search.tag {
                return ((slot & LINK_MASK) as usize).checked_sub(1);
            }
            self.step(search);
        }
    }

    /// Goes on from a candidate to the first row that really has the key of `row`.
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
            found = self.candidate(memory, search);
        }
        found
    }

    #[inline(always)]
    fn step(&self, search: &mut Search) {
        search.slot = if search.slot + 1 == self.slots.len() { 0 } else { search.slot + 1 };
    }
}

impl Index for Table {
    fn look_up(&self, memory: &[u8], batch: &mut [(Row, Option<usize>)]) {
        // Each loop uses the cache lines that the one before it asked for.
        let mut searches = [Search::default(); LOOKUP_BATCH];
        for ((row, _), search) in batch.iter().zip(&mut searches) {
            *search = self.start(memory, row.hash());
        }
        for ((_, found), search) in batch.iter_mut().zip(&mut searches) {
            *found = self.candidate(memory, search);
            prefetch(memory, found.unwrap_or(0));
            prefetch(memory, found.unwrap_or(0) + 64);
        }
        for ((row, found), search) in batch.iter_mut().zip(&mut searches) {
            *found = self.confirm(memory, search, *found, row);
        }
    }

    fn frames(&self) -> &[Frame] {
        &self.frames
    }

    fn repeat(&self) -> Option<usize> {
        self.repeat
    }
}
