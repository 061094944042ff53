//! A hash table of groups. Its memory bypasses the allocator, so it takes what it counts and gives all of it back.

use std::io;

use spilljoin_frames::hash::{Remix, scale};
use spilljoin_frames::row::{self, set_word, word};
use spilljoin_frames::{Row, RowBuffer, Rows};
use spilljoin_platform::{Arena, prefetch};
use spilljoin_rows::ENCODED_BYTES;

use crate::error::Error;
use crate::grouping::{Handle, StateLayout, StatePlace};
use crate::reducer::Reducer;

/// A slot has a row's position plus one in so many bits, and a tag from the row's hash above those.
const POSITION_BITS: u32 = 40;
const SLOT_BYTES: usize = size_of::<u64>();
const PAGE_BYTES: usize = 4096;
const LEAST_SLOTS: usize = PAGE_BYTES / SLOT_BYTES;

/// What a row takes at most beside its key and its payload.
const ROW_HEADER_BYTES: usize = 16;

/// Keys are looked up so many at a time, so that their cache misses overlap.
pub(crate) const LOOKUP_BATCH: usize = 64;
/// A key of up to this length is compared word by word, which spares a call.
const SHORT_KEY_BYTES: usize = 32;

/// Bytes that are only appended to. Those beyond its length are zero.
struct Region {
    arena: Option<Arena>,
    length: usize,
    /// The most that it has held, which stays resident.
    touched: usize,
    /// The address space that it starts with. Growing beyond that takes a copy.
    usual_capacity: usize,
}

impl Region {
    fn new(usual_capacity: usize) -> Self {
        Self { arena: None, length: 0, touched: 0, usual_capacity }
    }

    #[inline(always)]
    fn bytes(&self) -> &[u8] {
        self.arena.as_ref().map_or(&[], |arena| &arena[..self.length])
    }

    #[inline(always)]
    fn bytes_mut(&mut self) -> &mut [u8] {
        self.arena.as_mut().map_or(&mut [], |arena| &mut arena[..self.length])
    }

    fn capacity(&self) -> usize {
        self.arena.as_ref().map_or(0, |arena| arena.len())
    }

    /// Adds so many zeros, and gives where they start.
    #[inline(always)]
    fn claim(&mut self, bytes: usize) -> io::Result<usize> {
        let start = self.length;
        if start + bytes > self.capacity() {
            self.grow(start + bytes)?;
        }
        self.length += bytes;
        self.touched = self.touched.max(self.length);
        Ok(start)
    }

    #[cold]
    fn grow(&mut self, needed: usize) -> io::Result<()> {
        let mut larger = Arena::with_small_pages((4 * needed).max(self.usual_capacity))?;
        larger[..self.length].copy_from_slice(self.bytes());
        self.arena = Some(larger);
        self.touched = self.length;
        Ok(())
    }

    fn clear(&mut self) {
        self.bytes_mut().fill(0);
        self.length = 0;
    }

    /// The most that is resident while so many bytes are added.
    fn resident_with(&self, bytes: usize) -> usize {
        let needed = self.length + bytes;
        let copied = if needed > self.capacity() { self.touched } else { 0 };
        (needed.max(self.touched) + copied).next_multiple_of(PAGE_BYTES)
    }
}

pub(crate) struct GroupTable {
    layout: StateLayout,
    rows: Region,
    /// The states that vary in size.
    heap: Region,
    /// Open addressing, at most half full.
    slots: Option<Arena>,
    groups: usize,
}

impl GroupTable {
    /// An empty table, which is expected to stay within so many bytes.
    pub fn new(layout: StateLayout, usual_bytes: usize) -> Self {
        Self {
            layout,
            rows: Region::new(usual_bytes),
            heap: Region::new(usual_bytes),
            slots: None,
            groups: 0,
        }
    }

    pub fn groups(&self) -> usize {
        self.groups
    }

    fn slot_count(&self) -> usize {
        self.slots.as_ref().map_or(0, |slots| slots.len() / SLOT_BYTES)
    }

    fn slots_for(&self, groups: usize) -> usize {
        if 2 * groups <= self.slot_count() {
            self.slot_count()
        } else {
            (2 * groups).next_power_of_two().max(LEAST_SLOTS)
        }
    }

    /// The most memory that it takes while so many groups are added, with so many bytes as rows between tables.
    pub fn bytes_with(&self, groups: usize, bytes: usize) -> usize {
        // A state that outgrows its place gets one of up to twice its size.
        let heap = if self.layout.has_handles() { self.heap.resident_with(2 * bytes) } else { 0 };
        self.rows.resident_with(bytes) + heap + self.slots_for(self.groups + groups) * SLOT_BYTES
    }

    /// The bytes that its groups take.
    pub fn used_bytes(&self) -> usize {
        self.rows.length + self.heap.length + 2 * self.groups * SLOT_BYTES
    }

    /// What a new group with such a key takes at most, without the states that vary in size.
    pub fn group_bytes(&self, key_bytes: usize) -> usize {
        ROW_HEADER_BYTES + key_bytes + self.layout.fixed_bytes
    }

    /// Makes sure that there are slots for so many more groups.
    pub fn reserve(&mut self, groups: usize) -> io::Result<()> {
        let count = self.slots_for(self.groups + groups);
        if count == self.slot_count() {
            return Ok(());
        }
        // The rows have their hashes, so the old slots can go first.
        self.slots = None;
        let slots = self.slots.insert(Arena::resident(count * SLOT_BYTES)?);
        let mut position = 0;
        for row in Rows::new(self.rows.bytes()) {
            let mixed = Remix::TABLE.apply(row.hash());
            let mut slot = scale(mixed, count);
            while word(slots, slot * SLOT_BYTES) != 0 {
                slot = (slot + 1) & (count - 1);
            }
            set_word(slots, slot * SLOT_BYTES, mixed << POSITION_BITS | (position + 1));
            position += row.bytes().len() as u64;
        }
        Ok(())
    }

    /// Starts loading the slot of a hash.
    #[inline(always)]
    pub fn prefetch_slot(&self, hash: u64) {
        if let Some(slots) = &self.slots {
            prefetch(slots, Remix::TABLE.pick(hash, slots.len() / SLOT_BYTES) * SLOT_BYTES);
        }
    }

    /// Starts loading the group that this slot has.
    #[inline(always)]
    pub fn prefetch_group(&self, hash: u64) {
        if let Some(slots) = &self.slots {
            let entry = word(slots, Remix::TABLE.pick(hash, slots.len() / SLOT_BYTES) * SLOT_BYTES);
            let position = (entry << (u64::BITS - POSITION_BITS) >> (u64::BITS - POSITION_BITS)) as usize;
            prefetch(self.rows.bytes(), position);
            prefetch(self.rows.bytes(), position + SHORT_KEY_BYTES);
        }
    }

    /// Finds or adds a key's group, for which a slot must have been reserved. Gives where its fixed part starts.
    #[inline(always)]
    pub fn group(&mut self, hash: u64, key: &[u8]) -> io::Result<usize> {
        self.find_or_link(hash, key).map_or_else(|| self.add_group(hash, key), Ok)
    }

    /// Where the fixed part of a key's group starts. If it has none, its slot is given to the next row that is added.
    #[inline(always)]
    fn find_or_link(&mut self, hash: u64, key: &[u8]) -> Option<usize> {
        let (slots, rows) = (self.slots.as_mut()?.as_chunks_mut::<SLOT_BYTES>().0, self.rows.bytes());
        let mixed = Remix::TABLE.apply(hash);
        let tag = mixed << POSITION_BITS;
        let mut slot = scale(mixed, slots.len());
        while let entry @ 1.. = u64::from_le_bytes(slots[slot]) {
            if entry >> POSITION_BITS << POSITION_BITS == tag {
                let position = (entry - tag - 1) as usize;
                let row = Row::at(rows, position);
                if are_equal(row.key(), key) {
                    return Some(position + row.bytes().len() - self.layout.fixed_bytes);
                }
            }
            slot = (slot + 1) & (slots.len() - 1);
        }
        slots[slot] = (tag | (rows.len() as u64 + 1)).to_le_bytes();
        None
    }

    /// Adds a group without looking for its key. No group may be looked for until the table has been emptied.
    #[inline(always)]
    pub fn add_group(&mut self, hash: u64, key: &[u8]) -> io::Result<usize> {
        let start = self.rows.claim(row::length_of(key.len(), self.layout.fixed_bytes))?;
        let new = &mut self.rows.bytes_mut()[start..];
        let key_start = row::set_header(new, hash, key.len(), self.layout.fixed_bytes);
        match key.len() {
            8 => set_word(new, key_start, word(key, 0)),
            length => new[key_start..key_start + length].copy_from_slice(key),
        }
        self.groups += 1;
        Ok(start + key_start + key.len())
    }

    /// Merges a row between tables into its key's group, for which a slot must have been reserved.
    #[inline(always)]
    pub fn merge_row(
        &mut self,
        row: Row,
        (reducers, layout): (&[Reducer], &StateLayout),
    ) -> Result<(), Error> {
        let group = match self.find_or_link(row.hash(), row.key()) {
            Some(group) => group,
            None if !layout.has_handles() => {
                let start = self.rows.claim(row.bytes().len())?;
                self.rows.bytes_mut()[start..].copy_from_slice(row.bytes());
                self.groups += 1;
                return Ok(());
            }
            None => self.add_group(row.hash(), row.key())?,
        };
        let mut rest = &row.payload()[layout.fixed_bytes..];
        for (reducer, place) in reducers.iter().zip(&layout.places) {
            self.merge_state(group, (reducer, place), place.state(row.payload(), &mut rest))?;
        }
        Ok(())
    }

    /// The memory in which the groups' fixed parts lie.
    pub fn fixed_parts(&mut self) -> &mut [u8] {
        self.rows.bytes_mut()
    }

    /// Merges a state into that of one aggregate of a group.
    #[inline(always)]
    pub fn merge_state(
        &mut self,
        group: usize,
        (reducer, place): (&Reducer, &StatePlace),
        state: &[u8],
    ) -> Result<(), Error> {
        let own = &mut self.rows.bytes_mut()[group + place.bytes.start..group + place.bytes.end];
        if !place.is_handle {
            return reducer.merge_or_replace(own, state).map(drop);
        }
        let mut handle = Handle::read(own);
        if !reducer.merge_or_replace(&mut self.heap.bytes_mut()[handle.range()], state)? {
            return Ok(());
        }
        if state.len() > handle.capacity {
            // Doubling bounds the places that a growing state leaves behind.
            handle.capacity = state.len().max(2 * handle.capacity);
            handle.start = self.heap.claim(handle.capacity)?;
        }
        handle.length = state.len();
        handle.write(own);
        self.heap.bytes_mut()[handle.range()].copy_from_slice(state);
        Ok(())
    }

    /// Gives all groups as rows between tables, some at a time.
    pub fn for_each_block<E>(&self, mut visit: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        let handles: Vec<_> = self.layout.places.iter().filter(|place| place.is_handle).collect();
        let (rows, heap) = (self.rows.bytes(), self.heap.bytes());
        let mut block = RowBuffer::default();
        let (mut start, mut end) = (0, 0);
        for row in Rows::new(rows) {
            end += row.bytes().len();
            if !handles.is_empty() {
                let states = || {
                    handles
                        .iter()
                        .map(|place| &heap[Handle::read(&row.payload()[place.bytes.clone()]).range()])
                };
                let mut at = block.push_blank(
                    row.hash(),
                    row.key(),
                    row.payload().len() + states().map(<[u8]>::len).sum::<usize>(),
                );
                for part in [row.payload()].into_iter().chain(states()) {
                    block.bytes_mut()[at..at + part.len()].copy_from_slice(part);
                    at += part.len();
                }
            }
            let gathered = if handles.is_empty() { &rows[start..end] } else { block.bytes() };
            if gathered.len() >= ENCODED_BYTES / 2 || end == rows.len() {
                visit(gathered)?;
                block.clear(ENCODED_BYTES);
                start = end;
            }
        }
        Ok(())
    }

    /// Removes the groups, and keeps their memory for the next.
    pub fn clear(&mut self, has_searched: bool) {
        self.rows.clear();
        self.heap.clear();
        self.groups = 0;
        self.slots.iter_mut().filter(|_| has_searched).for_each(|slots| slots.fill(0));
    }
}

/// Keys are whole words.
#[inline(always)]
fn are_equal(a: &[u8], b: &[u8]) -> bool {
    if a.len() != b.len() || a.len() > SHORT_KEY_BYTES {
        return a == b;
    }
    a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0).all(|(a, b)| a == b)
}
