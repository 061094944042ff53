//! A column chunk's distinct values, for as long as they are few.

use spilljoin_frames::row::word;
use xxhash_rust::xxh3::xxh3_64;

/// Small enough that the dictionaries of a wide row stay in cache together.
const MAX_ENTRIES: usize = 4096;
const MIX: u64 = 0x9e37_79b9_7f4a_7c15;

/// The span of the shortcut: 22 years of days on either side of the first.
const NEAR: usize = 16 << 10;

#[derive(Default)]
pub(super) struct Dictionary {
    /// Open addressing. A slot is an entry's index plus one, or zero.
    slots: Vec<u16>,
    /// Each entry's integer, its bytes if they are few, or else their hash.
    pub words: Vec<u64>,
    /// The entries as their page has them, and where each ends.
    pub plain: Vec<u8>,
    ends: Vec<u32>,
    max_bytes: usize,
    /// A shortcut for the integers near the first, and for single bytes: each one's index plus one.
    near: Vec<u16>,
    near_from: i64,
}

/// A cell as a payload stores it.
pub(super) trait Cell {
    fn index_in(&self, dictionary: &mut Dictionary) -> Option<u16>;
}

impl Cell for [u8; 4] {
    #[inline(always)]
    fn index_in(&self, dictionary: &mut Dictionary) -> Option<u16> {
        dictionary.of_integer(i32::from_le_bytes(*self).into(), 4)
    }
}

impl Cell for [u8; 8] {
    #[inline(always)]
    fn index_in(&self, dictionary: &mut Dictionary) -> Option<u16> {
        dictionary.of_integer(i64::from_le_bytes(*self), 8)
    }
}

impl Cell for &[u8] {
    #[inline(always)]
    fn index_in(&self, dictionary: &mut Dictionary) -> Option<u16> {
        dictionary.of_bytes(self)
    }
}

impl Dictionary {
    pub fn new(max_bytes: usize) -> Self {
        Self { slots: vec![0; 64], max_bytes, ..Self::default() }
    }

    pub fn size(&self) -> usize {
        2 * (self.slots.len() + self.near.len()) + 12 * self.words.len() + self.plain.len()
    }

    /// An entry as a plain page has it.
    pub fn entry(&self, index: usize) -> &[u8] {
        &self.plain[index.checked_sub(1).map_or(0, |previous| self.ends[previous] as usize)
            ..self.ends[index] as usize]
    }

    /// Appends the indices of the valid cells, and gives how many cells it took before it was full.
    pub fn encode<T: Cell>(&mut self, cells: &[T], valid: Option<&[bool]>, indices: &mut Vec<u16>) -> usize {
        let (mut end, mut taken) = (indices.len(), 0);
        indices.resize(end + cells.len(), 0);
        let into = &mut indices[..];
        for cell in cells {
            if valid.is_none_or(|valid| valid[taken]) {
                let Some(index) = cell.index_in(self) else { break };
                into[end] = index;
                end += 1;
            }
            taken += 1;
        }
        indices.truncate(end);
        taken
    }

    /// The index of an integer of `width` bytes, unless it is new and the dictionary is full.
    #[inline(always)]
    fn of_integer(&mut self, value: i64, width: usize) -> Option<u16> {
        if let Some(index) = self.shortcut(value) {
            return Some(index);
        }
        match self.find(value as u64, |_, _| true) {
            Ok(index) => Some(index),
            Err(slot) => {
                let index = self.add(slot, value as u64, [&value.to_le_bytes()[..width], &[]])?;
                self.remember(value, index, NEAR)
            }
        }
    }

    /// The index of a string, likewise.
    #[inline(always)]
    fn of_bytes(&mut self, value: &[u8]) -> Option<u16> {
        let length = value.len();
        let four = |bytes: Option<&[u8; 4]>| bytes.map_or(0, |bytes| u64::from(u32::from_le_bytes(*bytes)));
        let ends = |bytes: &[u8]| (word(bytes, 0), word(bytes, bytes.len() - 8));
        let short = match *value {
            [] => 0,
            [byte] => match self.shortcut(byte.into()) {
                None => byte.into(),
                known => return known,
            },
            [first, second] | [first, second, _] => {
                u64::from(first) | u64::from(second) << 8 | u64::from(value[length - 1]) << 16
            }
            _ if length < 8 => four(value.first_chunk()) | four(value.last_chunk()) << (8 * (length - 4)),
            _ if length <= 16 => (ends(value).0.wrapping_mul(MIX) ^ ends(value).1).wrapping_mul(MIX) >> 8,
            _ => xxh3_64(value) >> 8,
        };
        let short = short | (length.min(255) as u64) << 56;
        let found = self.find(short, |this, index| match length {
            ..8 => true,
            8..=16 => ends(&this.entry(index)[4..]) == ends(value),
            _ => this.entry(index)[4..] == *value,
        });
        match found {
            Ok(index) => Some(index),
            Err(slot) => {
                let index = self.add(slot, short, [&(length as u32).to_le_bytes(), value])?;
                if length == 1 { self.remember(value[0].into(), index, 512) } else { Some(index) }
            }
        }
    }

    #[inline(always)]
    fn shortcut(&self, value: i64) -> Option<u16> {
        self.near.get(value.wrapping_sub(self.near_from) as usize)?.checked_sub(1)
    }

    #[cold]
    fn remember(&mut self, value: i64, index: u16, span: usize) -> Option<u16> {
        if self.near.is_empty() && span <= self.max_bytes {
            (self.near, self.near_from) = (vec![0; span], value.wrapping_sub(span as i64 / 2));
        }
        self.near
            .get_mut(value.wrapping_sub(self.near_from) as usize)
            .into_iter()
            .for_each(|known| *known = index + 1);
        Some(index)
    }

    /// The entry with this word, or the free slot where it belongs.
    #[inline(always)]
    fn find(&self, word: u64, confirm: impl Fn(&Self, usize) -> bool) -> Result<u16, usize> {
        let mask = self.slots.len() - 1;
        let mut slot = ((word ^ word >> 32).wrapping_mul(MIX) >> (mask as u64).leading_zeros()) as usize;
        loop {
            let index = self.slots[slot].checked_sub(1).ok_or(slot)?;
            if self.words[usize::from(index)] == word && confirm(self, index.into()) {
                return Ok(index);
            }
            slot = (slot + 1) & mask;
        }
    }

    #[cold]
    fn add(&mut self, slot: usize, word: u64, plain: [&[u8]; 2]) -> Option<u16> {
        if self.words.len() == MAX_ENTRIES || self.plain.len() + plain[1].len() > self.max_bytes {
            return None;
        }
        plain.iter().for_each(|part| self.plain.extend_from_slice(part));
        self.ends.push(self.plain.len() as u32);
        self.words.push(word);
        self.slots[slot] = self.words.len() as u16;
        // A nearly empty table keeps the search's branch predictable.
        if self.words.len() * 4 > self.slots.len()
            || self.words.len().pow(2) > self.slots.len() / 4 && self.slots.len() < 4096
        {
            self.slots = vec![0; self.slots.len() * 4];
            for index in 0..self.words.len() {
                if let Err(slot) = self.find(self.words[index], |_, _| false) {
                    self.slots[slot] = index as u16 + 1;
                }
            }
        }
        Some(self.words.len() as u16 - 1)
    }
}
