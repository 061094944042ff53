//! A column chunk's distinct values, for as long as they are few.

use spilljoin_frames::row::word;
use spilljoin_types::cells::Cells;
use xxhash_rust::xxh3::xxh3_64;

/// Small enough that the dictionaries of a wide row stay in cache together.
const MAX_ENTRIES: usize = 4096;
const MIX: u64 = 0x9e37_79b9_7f4a_7c15;

/// The span of the shortcut: 22 years of days on either side of the first.
const NEAR: usize = 16 << 10;

#[derive(Clone, Default)]
pub(super) struct Dictionary {
    /// Open addressing. A slot is an entry's index plus one, or zero.
    slots: Vec<u16>,
    /// Each entry's integer, or its string's hash.
    pub words: Vec<u64>,
    /// The entries as their page has them, and where each ends.
    pub plain: Vec<u8>,
    ends: Vec<u32>,
    shorts: Vec<ShortString>,
    max_entries: usize,
    max_bytes: usize,
    /// A shortcut for the integers near the first, and for single bytes: each one's index plus one.
    near: Vec<u16>,
    near_from: i64,
}

/// A string of up to 23 bytes, at the end of three words, after its length and any zeros.
type ShortString = [u64; 3];
const SHORT_BYTES: usize = size_of::<ShortString>();
/// From any offset, a mask that keeps one more of a [`ShortString`]'s last bytes.
const TAILS: [[u8; SHORT_BYTES]; 2] = [[0; SHORT_BYTES], [0xff; SHORT_BYTES]];

/// Reading the payload's bytes before a string, and masking them, takes no branch on its length.
#[inline(always)]
fn short(value: &[u8], payload: &[u8]) -> ShortString {
    let end = (value.as_ptr().addr() + value.len()).wrapping_sub(payload.as_ptr().addr());
    let kept = value.len() + 1;
    let Some(tail) = payload.get(..end).and_then(<[u8]>::last_chunk::<SHORT_BYTES>) else {
        return short_by_copy(value);
    };
    let mask = &TAILS.as_flattened()[kept..kept + SHORT_BYTES];
    [word(tail, 0) & word(mask, 0), word(tail, 8) & word(mask, 8), word(tail, 16) & word(mask, 16)]
}

#[inline(never)]
fn short_by_copy(value: &[u8]) -> ShortString {
    let mut copy = [0; SHORT_BYTES];
    copy[SHORT_BYTES - 1 - value.len()] = value.len() as u8;
    copy[SHORT_BYTES - value.len()..].copy_from_slice(value);
    [word(&copy, 0), word(&copy, 8), word(&copy, 16)]
}

/// A cell as a payload stores it.
trait Value: Copy {
    /// Its index, or the free slot where it belongs.
    fn find(self, dictionary: &Dictionary) -> Result<u16, usize>;

    /// Adds it at that slot, unless the dictionary is full.
    fn add(self, dictionary: &mut Dictionary, slot: usize) -> Option<u16>;
}

#[inline(always)]
fn integer<const WIDTH: usize>(cell: &[u8; WIDTH]) -> i64 {
    let mut bytes = [0; 8];
    bytes[8 - WIDTH..].copy_from_slice(cell);
    i64::from_le_bytes(bytes) >> (64 - 8 * WIDTH)
}

impl<const WIDTH: usize> Value for &[u8; WIDTH] {
    #[inline(always)]
    fn find(self, dictionary: &Dictionary) -> Result<u16, usize> {
        let value = integer(self);
        match dictionary.shortcut(value) {
            Some(index) => Ok(index),
            None => dictionary.find(value as u64, |index| dictionary.words[index] == value as u64),
        }
    }

    fn add(self, dictionary: &mut Dictionary, slot: usize) -> Option<u16> {
        let index = dictionary.add(slot, integer(self) as u64, [self, &[]])?;
        Some(dictionary.remember(integer(self), index, NEAR))
    }
}

#[inline(always)]
fn hash_of_short([a, b, c]: ShortString) -> u64 {
    (a.rotate_left(21) ^ b).wrapping_mul(MIX).rotate_left(32) ^ c.swap_bytes()
}

/// A string, and the payload that it lies in.
impl Value for (&[u8], &[u8]) {
    #[inline(always)]
    fn find(self, dictionary: &Dictionary) -> Result<u16, usize> {
        match *self.0 {
            [flag] if let Some(index) = dictionary.shortcut(flag.into()) => Ok(index),
            _ if self.0.len() >= SHORT_BYTES => dictionary.find_long(self.0),
            _ => {
                let [a, b, c] = short(self.0, self.1);
                let differs = |known: &ShortString| known[0] ^ a | known[1] ^ b | known[2] ^ c;
                dictionary.find(hash_of_short([a, b, c]), |index| differs(&dictionary.shorts[index]) == 0)
            }
        }
    }

    fn add(self, dictionary: &mut Dictionary, slot: usize) -> Option<u16> {
        let (value, payload) = self;
        let short = (value.len() < SHORT_BYTES).then(|| short(value, payload));
        let hash = short.map_or_else(|| xxh3_64(value), hash_of_short);
        let index = dictionary.add(slot, hash, [&(value.len() as u32).to_le_bytes(), value])?;
        // No short string starts with so high a length.
        dictionary.shorts.push(short.unwrap_or([u64::MAX; 3]));
        Some(if let [flag] = *value { dictionary.remember(flag.into(), index, 512) } else { index })
    }
}

impl Dictionary {
    pub fn new(max_bytes: usize) -> Self {
        Self { slots: vec![0; 64], max_entries: MAX_ENTRIES, max_bytes, ..Self::default() }
    }

    /// A dictionary of these strings, in their order.
    pub fn of_strings(values: &[String]) -> Self {
        let mut dictionary = Self { max_entries: values.len(), ..Self::new(usize::MAX) };
        for value in values.iter().map(String::as_bytes) {
            dictionary.fill([((value, value), &mut 0)].into_iter());
        }
        dictionary
    }

    pub fn size(&self) -> usize {
        2 * (self.slots.len() + self.near.len())
            + 12 * self.words.len()
            + self.plain.len()
            + SHORT_BYTES * self.shorts.len()
    }

    /// An entry as a plain page has it.
    pub fn entry(&self, index: usize) -> &[u8] {
        &self.plain[index.checked_sub(1).map_or(0, |previous| self.ends[previous] as usize)
            ..self.ends[index] as usize]
    }

    /// Appends the indices of the valid cells, and gives how many cells it took before it was full.
    /// `width` is that of an integer, or zero for strings.
    pub fn encode(&mut self, cells: Cells, width: usize, indices: &mut Vec<u16>) -> usize {
        match width {
            4 => self.encode_all(cells.fixed.as_chunks::<4>().0.iter(), cells, indices),
            8 => self.encode_all(cells.fixed.as_chunks::<8>().0.iter(), cells, indices),
            _ => self.encode_all(
                cells.bytes.iter().copied().zip(cells.payloads.iter().copied()),
                cells,
                indices,
            ),
        }
    }

    fn encode_all(
        &mut self,
        values: impl Iterator<Item: Value>,
        cells: Cells,
        indices: &mut Vec<u16>,
    ) -> usize {
        let start = indices.len();
        let valid = cells.valid.unwrap_or_default();
        let valid_rows = || (0..valid.len()).filter(|&row| valid[row]);
        indices.resize(start + cells.valid.map_or(cells.rows, |_| valid_rows().count()), 0);
        let left = match cells.valid {
            None => self.fill(values.zip(&mut indices[start..])),
            Some(valid) => {
                let values = values.zip(valid).filter_map(|(value, valid)| valid.then_some(value));
                self.fill(values.zip(&mut indices[start..]))
            }
        };
        indices.truncate(indices.len() - left);
        let done = indices.len() - start;
        cells.valid.map_or(done, |_| valid_rows().nth(done).unwrap_or(cells.rows))
    }

    /// Sets each value's index until one is new and there is no room for it. Gives how many are left.
    #[inline(always)]
    fn fill<'a, V: Value>(&mut self, mut wanted: impl Iterator<Item = (V, &'a mut u16)>) -> usize {
        while let Some((value, slot, index)) = self.fill_known(&mut wanted) {
            let Some(added) = value.add(self, slot) else { return 1 + wanted.count() };
            *index = added;
        }
        0
    }

    /// Stops at the first new value. This loop changes nothing, so the dictionary stays in registers.
    #[inline(never)]
    fn fill_known<'a, V: Value>(
        &self,
        wanted: &mut impl Iterator<Item = (V, &'a mut u16)>,
    ) -> Option<(V, usize, &'a mut u16)> {
        for (value, index) in wanted {
            match value.find(self) {
                Ok(found) => *index = found,
                Err(slot) => return Some((value, slot, index)),
            }
        }
        None
    }

    #[inline(always)]
    fn shortcut(&self, value: i64) -> Option<u16> {
        self.near.get(value.wrapping_sub(self.near_from) as usize)?.checked_sub(1)
    }

    #[cold]
    fn remember(&mut self, value: i64, index: u16, span: usize) -> u16 {
        if self.near.is_empty() && span <= self.max_bytes {
            self.near = vec![0; span];
            self.near_from = value.wrapping_sub(span as i64 / 2);
        }
        if let Some(known) = self.near.get_mut(value.wrapping_sub(self.near_from) as usize) {
            *known = index + 1;
        }
        index
    }

    #[inline(never)]
    fn find_long(&self, value: &[u8]) -> Result<u16, usize> {
        let hash = xxh3_64(value);
        self.find(hash, |index| self.words[index] == hash && self.entry(index)[4..] == *value)
    }

    /// The entry that `is_it`, among those that this word leads to, or the free slot where it belongs.
    #[inline(always)]
    fn find(&self, word: u64, is_it: impl Fn(usize) -> bool) -> Result<u16, usize> {
        let mask = self.slots.len() - 1;
        let mut slot = ((word ^ word >> 32).wrapping_mul(MIX) >> (mask as u64).leading_zeros()) as usize;
        loop {
            let index = self.slots[slot].checked_sub(1).ok_or(slot)?;
            if is_it(index.into()) {
                return Ok(index);
            }
            slot = (slot + 1) & mask;
        }
    }

    #[cold]
    fn add(&mut self, slot: usize, word: u64, plain: [&[u8]; 2]) -> Option<u16> {
        if self.words.len() == self.max_entries || self.plain.len() + plain[1].len() > self.max_bytes {
            return None;
        }
        for part in plain.iter() {
            self.plain.extend_from_slice(part);
        }
        self.ends.push(self.plain.len() as u32);
        self.words.push(word);
        self.slots[slot] = self.words.len() as u16;
        // A nearly empty table keeps the search's branch predictable.
        if self.words.len() * 4 > self.slots.len()
            || self.words.len().pow(2) > self.slots.len() / 4 && self.slots.len() < 4096
        {
            self.slots = vec![0; self.slots.len() * 4];
            for index in 0..self.words.len() {
                if let Err(slot) = self.find(self.words[index], |_| false) {
                    self.slots[slot] = index as u16 + 1;
                }
            }
        }
        Some(self.words.len() as u16 - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_has_one_index_whatever_lies_before_it() {
        let mut dictionary = Dictionary::new(1 << 20);
        let mut rng = fastrand::Rng::with_seed(6);
        let mut known = std::collections::HashMap::new();
        for _ in 0..20_000 {
            let mut value = vec![rng.u8(..2); rng.usize(..30)];
            if let Some(first) = value.first_mut() {
                *first = rng.u8(..30);
            }
            let before: Vec<_> = (0..rng.usize(..30)).map(|_| rng.u8(..)).collect();
            let payload = [&before, &[value.len() as u8][..], &value].concat();
            let cell = (&payload[before.len() + 1..], &payload[..]);
            let mut index = 0;
            let next = known.len() as u16;
            assert_eq!(dictionary.fill([(cell, &mut index)].into_iter()), 0);
            assert_eq!(index, *known.entry(value).or_insert(next));
        }
    }
}
