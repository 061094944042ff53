//! The key set's table: open addressing, with the keys themselves in the slots.

use std::ops::Range;

use spilljoin_frames::hash::{Remix, scale};
use spilljoin_frames::row::{set_word, word};
use spilljoin_platform::{CACHE_LINE, Vectors, prefetch};

use crate::paged_array::PagedArray;

pub(super) const KEY_BYTES: usize = 8;
/// A key's slot is prefetched so many keys before it is read.
const PREFETCH_DISTANCE: usize = 16;
/// The slots that one 256-bit comparison covers.
const GROUP_SLOTS: usize = 4;

pub(super) struct Slots {
    array: PagedArray,
    /// Zero marks an empty slot, so that key is kept apart.
    has_zero: bool,
}

/// Which of `parts` equal parts of the table a key belongs to.
#[inline(always)]
pub(super) fn part_of(key: u64, parts: usize) -> usize {
    scale(Remix::TABLE.apply(key), parts)
}

impl Slots {
    pub fn new(array: PagedArray) -> Self {
        Self { array, has_zero: false }
    }

    pub fn len(&self) -> usize {
        self.array.len()
    }

    /// The slot where the search for a key starts.
    #[inline(always)]
    fn home(&self, key: u64) -> usize {
        part_of(key, self.array.len())
    }

    #[inline(always)]
    pub fn prefetch_key(&self, memory: &[u8], key: u64) {
        prefetch(memory, self.array.position(self.home(key)));
    }

    pub fn prefetch_slots(&self, memory: &[u8], slots: Range<usize>) {
        for slot in slots.step_by(CACHE_LINE / KEY_BYTES) {
            prefetch(memory, self.array.position(slot));
        }
    }

    #[inline(always)]
    pub fn contains(&self, memory: &[u8], key: u64) -> bool {
        self.find(memory, key).1
    }

    /// All the keys.
    pub fn keys(&self, memory: &[u8]) -> impl Iterator<Item = u64> {
        let slots = (0..self.array.len()).map(|slot| word(memory, self.array.position(slot)));
        slots.filter(|&key| key != 0).chain(self.has_zero.then_some(0))
    }

    /// The position of the key's slot or of the empty one where it belongs, and whether the key is there.
    #[inline(always)]
    fn find(&self, memory: &[u8], key: u64) -> (usize, bool) {
        let mut slot = self.home(key);
        loop {
            let position = self.array.position(slot);
            let held = word(memory, position);
            if held == key || held == 0 {
                let is_there = if key == 0 { self.has_zero } else { held == key };
                return (position, is_there);
            }
            slot = if slot + 1 == self.array.len() { 0 } else { slot + 1 };
        }
    }

    /// Whether the key is in the set, if the group of slots at `position` settles that. It nearly always
    /// does, and takes no branch for each slot.
    #[inline(always)]
    fn find_in_group(memory: &[u8], position: usize, key: u64) -> Option<bool> {
        let group = memory.get(position..)?.first_chunk::<{ GROUP_SLOTS * KEY_BYTES }>()?;
        let slots = group.as_chunks().0;
        let count =
            |wanted| slots.iter().fold(0, |n, slot| n + u64::from(u64::from_le_bytes(*slot) == wanted));
        let found = count(key);
        let empty = count(0);
        (found + empty > 0 && key != 0).then_some(found > 0)
    }

    /// Looks up `count` keys, adds them if `INSERT`, and gives how many were there already.
    /// `key_at` gets the memory too, because queued keys lie in it.
    pub fn visit<const INSERT: bool>(
        &mut self,
        memory: &mut [u8],
        count: usize,
        key_at: impl Fn(&[u8], usize) -> u64,
    ) -> u64 {
        Vectors::best().run(
            #[inline(always)]
            |_| {
                let mut found = 0;
                // A ring of the keys whose slots are on their way, each with the position of its group.
                let mut prefetched = [(0, 0); PREFETCH_DISTANCE];
                for index in 0..count + PREFETCH_DISTANCE {
                    let (key, group) = prefetched[index % PREFETCH_DISTANCE];
                    if index < count {
                        let later_key = key_at(memory, index);
                        // A group that crosses a frame's end gets a position where `find_in_group` fails.
                        let later_group =
                            self.array.adjacent(self.home(later_key), GROUP_SLOTS).unwrap_or(memory.len());
                        prefetch(memory, later_group);
                        prefetched[index % PREFETCH_DISTANCE] = (later_key, later_group);
                    }
                    if index < PREFETCH_DISTANCE {
                        continue;
                    }
                    if !INSERT && let Some(is_there) = Self::find_in_group(memory, group, key) {
                        found += u64::from(is_there);
                        continue;
                    }
                    let (position, is_there) = self.find(memory, key);
                    found += u64::from(is_there);
                    if INSERT {
                        set_word(memory, position, key);
                        self.has_zero |= key == 0;
                    }
                }
                found
            },
        )
    }
}
