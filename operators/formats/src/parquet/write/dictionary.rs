//! A column chunk's distinct values, for as long as they are few.

use xxhash_rust::xxh3::xxh3_64;

/// Small enough that the dictionaries of a wide row stay in cache together.
const MAX_ENTRIES: usize = 4096;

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
}

impl Dictionary {
    pub fn new(max_bytes: usize) -> Self {
        Self { slots: vec![0; 64], max_bytes, ..Self::default() }
    }

    pub fn size(&self) -> usize {
        2 * self.slots.len() + 12 * self.words.len() + self.plain.len()
    }

    /// An entry as a plain page has it.
    pub fn entry(&self, index: usize) -> &[u8] {
        &self.plain[index.checked_sub(1).map_or(0, |previous| self.ends[previous] as usize)
            ..self.ends[index] as usize]
    }

    /// The index of an integer of `width` bytes, unless it is new and the dictionary is full.
    #[inline(always)]
    pub fn of_integer(&mut self, value: i64, width: usize) -> Option<u16> {
        self.find(value as u64, |_, _| true)
            .or_else(|slot| self.add(slot, value as u64, [&value.to_le_bytes()[..width], &[]]).ok_or(()))
            .ok()
    }

    /// The index of a string, likewise.
    #[inline(always)]
    pub fn of_bytes(&mut self, value: &[u8]) -> Option<u16> {
        let (length, four) = (value.len(), |bytes: Option<&[u8; 4]>| {
            bytes.map_or(0, |bytes| u64::from(u32::from_le_bytes(*bytes)))
        });
        let word = match length {
            0 => 0,
            1..4 => {
                u64::from(value[0]) | u64::from(value[length / 2]) << 8 | u64::from(value[length - 1]) << 16
            }
            4..8 => four(value.first_chunk()) | four(value.last_chunk()) << (8 * (length - 4)),
            _ => xxh3_64(value) >> 8,
        };
        let word = word | (length.min(8) as u64) << 56;
        let found = self.find(word, |this, index| length < 8 || this.entry(index)[4..] == *value);
        found.or_else(|slot| self.add(slot, word, [&(length as u32).to_le_bytes(), value]).ok_or(())).ok()
    }

    /// The entry with this word, or the free slot where it belongs.
    #[inline(always)]
    fn find(&self, word: u64, confirm: impl Fn(&Self, usize) -> bool) -> Result<u16, usize> {
        let mask = self.slots.len() - 1;
        let mut slot = ((word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            >> (mask as u64).leading_zeros()) as usize;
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
        if self.words.len() * 4 > self.slots.len() {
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
