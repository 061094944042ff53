//! A column chunk's distinct values, for as long as they are few.

use spilljoin_frames::row::word;
use spilljoin_platform::prefetch;
use xxhash_rust::xxh3::xxh3_64;

use super::values::Values;

/// Small enough that the dictionaries of a wide row stay in cache together.
const USUAL_ENTRIES: usize = 4096;
/// The most that a dictionary grows to, if its values repeat.
const MOST_ENTRIES: usize = 32 << 10;
/// Drawing from `MOST_ENTRIES` values evenly repeats about so many before it has found `USUAL_ENTRIES`.
const REPEATS_TO_GROW: usize = USUAL_ENTRIES * USUAL_ENTRIES / (2 * MOST_ENTRIES);
/// A dictionary with more entries is unlikely to be in cache, so lookups are prefetched, so many at a time.
const CACHED_ENTRIES: usize = 256;
const PREFETCHED: usize = 64;
const MIX: u64 = 0x9e37_79b9_7f4a_7c15;

/// The span of the shortcut: 22 years of days on either side of the first.
const NEAR: usize = 16 << 10;

#[derive(Clone, Default)]
pub(super) struct Dictionary {
    /// Open addressing. A slot is an entry's index plus one, or zero.
    slots: Vec<u16>,
    /// Each entry's word, or its string's hash.
    words: Vec<i64>,
    /// The strings end to end, and where each ends.
    text: Vec<u8>,
    ends: Vec<u32>,
    shorts: Vec<ShortString>,
    max_entries: usize,
    max_bytes: usize,
    /// Whether `max_entries` is raised once, if the values so far promise that all of them will then fit.
    may_grow: bool,
    /// The values that have been given an index.
    encoded: usize,
    /// A shortcut for the integers near the first: each one's index plus one.
    near: Vec<u16>,
    near_from: i64,
    /// Whether the shortcut lacks some entry.
    has_far_words: bool,
}

/// A string of up to 23 bytes at the end of three words, with its length in their first byte.
type ShortString = [u64; 3];
const SHORT_BYTES: usize = size_of::<ShortString>();
/// From any offset, a mask that keeps one more of a [`ShortString`]'s last bytes.
const TAILS: [[u8; SHORT_BYTES]; 2] = [[0; SHORT_BYTES], [0xff; SHORT_BYTES]];

/// Reading the bytes before a string too, and masking them, takes no branch on its length.
#[inline(always)]
fn short(value: &[u8], surroundings: &[u8]) -> ShortString {
    let end = (value.as_ptr().addr() + value.len()).wrapping_sub(surroundings.as_ptr().addr());
    let Some(tail) = surroundings.get(..end).and_then(<[u8]>::last_chunk::<SHORT_BYTES>) else {
        return short_alone(value);
    };
    let mask = &TAILS.as_flattened()[value.len()..value.len() + SHORT_BYTES];
    let kept = |at: usize| word(tail, at) & word(mask, at);
    [kept(0) | value.len() as u64, kept(8), kept(16)]
}

/// The same for a string that has too few bytes before it.
#[inline]
fn short_alone(value: &[u8]) -> ShortString {
    let length = value.len();
    // The string's first `count` bytes, at the end of a word.
    let first = |count: usize| word(value, 0).checked_shl(8 * (8 - count) as u32).unwrap_or(0);
    let [a, b, c] = match length {
        16.. => [first(length - 16), word(value, length - 16), word(value, length - 8)],
        8.. => [0, first(length - 8), word(value, length - 8)],
        _ => [0, 0, value.iter().fold(0, |word, &byte| word >> 8 | u64::from(byte) << 56)],
    };
    [a | length as u64, b, c]
}

#[inline(always)]
fn hash_of_short([a, b, c]: ShortString) -> u64 {
    (a.rotate_left(21) ^ b).wrapping_mul(MIX).rotate_left(32) ^ c.swap_bytes()
}

/// A value that is ready to be looked up.
trait Value: Copy {
    /// What chooses its slot.
    fn word(self) -> u64;

    /// Starts to load what `find` will compare it with, if it is this entry.
    fn prefetch_entry(dictionary: &Dictionary, index: usize);

    /// Its index, or the free slot where it belongs.
    fn find(self, dictionary: &Dictionary) -> Result<u16, usize>;

    /// Adds it at that slot, unless the dictionary is full.
    fn add(self, dictionary: &mut Dictionary, slot: usize) -> Option<u16>;
}

impl Value for i64 {
    #[inline(always)]
    fn word(self) -> u64 {
        self as u64
    }

    #[inline(always)]
    fn prefetch_entry(dictionary: &Dictionary, index: usize) {
        prefetch(&dictionary.words, index);
    }

    #[inline(always)]
    fn find(self, dictionary: &Dictionary) -> Result<u16, usize> {
        match dictionary.shortcut(self) {
            Some(index) => Ok(index),
            None => dictionary.find(self as u64, |index| dictionary.words[index] == self),
        }
    }

    fn add(self, dictionary: &mut Dictionary, slot: usize) -> Option<u16> {
        let index = dictionary.add(slot, self as u64, 0)?;
        dictionary.remember(self, index);
        Some(index)
    }
}

#[derive(Clone, Copy)]
struct HashedString<'a> {
    bytes: &'a [u8],
    short: ShortString,
    hash: u64,
}

impl<'a> HashedString<'a> {
    /// No short string starts with so high a length.
    const LONG: ShortString = [u64::MAX; 3];

    #[inline(always)]
    fn new(bytes: &'a [u8], surroundings: &[u8]) -> Self {
        if bytes.len() >= SHORT_BYTES {
            return Self { bytes, short: Self::LONG, hash: xxh3_64(bytes) };
        }
        let short = short(bytes, surroundings);
        Self { bytes, short, hash: hash_of_short(short) }
    }
}

impl Value for HashedString<'_> {
    #[inline(always)]
    fn word(self) -> u64 {
        self.hash
    }

    #[inline(always)]
    fn prefetch_entry(dictionary: &Dictionary, index: usize) {
        prefetch(&dictionary.shorts, index);
        // An entry may lie across two cache lines.
        prefetch(dictionary.shorts.as_flattened(), index.wrapping_mul(3).wrapping_add(2));
    }

    #[inline(always)]
    fn find(self, dictionary: &Dictionary) -> Result<u16, usize> {
        if self.bytes.len() >= SHORT_BYTES {
            return dictionary.find_long(self.bytes, self.hash);
        }
        let [a, b, c] = self.short;
        let differs = |known: &ShortString| known[0] ^ a | known[1] ^ b | known[2] ^ c;
        dictionary.find(self.hash, |index| differs(&dictionary.shorts[index]) == 0)
    }

    fn add(self, dictionary: &mut Dictionary, slot: usize) -> Option<u16> {
        let index = dictionary.add(slot, self.hash, self.bytes.len())?;
        dictionary.shorts.push(self.short);
        dictionary.text.extend_from_slice(self.bytes);
        dictionary.ends.push(dictionary.text.len() as u32);
        Some(index)
    }
}

impl Dictionary {
    /// A dictionary whose page has at most about `max_bytes`.
    pub fn new(max_bytes: usize, may_grow: bool) -> Self {
        Self { slots: vec![0; 64], max_entries: USUAL_ENTRIES, max_bytes, may_grow, ..Self::default() }
    }

    /// A dictionary of these strings, in their order.
    pub fn of_strings(values: &[String]) -> Self {
        let mut dictionary = Self { max_entries: values.len(), ..Self::new(usize::MAX, false) };
        dictionary.fill(values.iter().map(|value| HashedString::new(value.as_bytes(), &[])), &mut Vec::new());
        dictionary
    }

    /// The memory in use.
    pub fn size(&self) -> usize {
        let strings = self.text.len() + (4 + SHORT_BYTES) * self.shorts.len();
        2 * (self.slots.len() + self.near.len()) + 8 * self.words.len() + strings
    }

    pub fn len(&self) -> usize {
        self.words.len()
    }

    /// Whether its entries were each used so many times on average.
    pub fn has_uses(&self, uses: usize) -> bool {
        self.encoded >= uses * self.len()
    }

    /// Takes note of values that were given their indices elsewhere.
    pub fn count_uses(&mut self, values: usize) {
        self.encoded += values;
    }

    /// Whether so few values came again that their indices take more room than they save.
    pub fn hardly_repeats(&self) -> bool {
        4 * self.encoded < 5 * self.len()
    }

    /// Gives the entries with these indices to `take`.
    pub fn entries<T>(&self, indices: impl Iterator<Item = usize>, take: impl FnOnce(Values) -> T) -> T {
        if self.ends.is_empty() {
            return take(Values::Words(&indices.map(|index| self.words[index]).collect::<Vec<_>>()));
        }
        let values: Vec<_> = indices.map(|index| self.string(index)).collect();
        take(Values::Bytes { values: &values, surroundings: &values })
    }

    /// The bytes of the strings that these indices stand for.
    pub fn text_bytes(&self, indices: &[u16]) -> usize {
        if self.ends.is_empty() {
            return 0;
        }
        indices.iter().map(|&index| self.string(index.into()).len()).sum()
    }

    fn string(&self, index: usize) -> &[u8] {
        let start = index.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        &self.text[start as usize..self.ends[index] as usize]
    }

    /// Appends the indices of all the values. If they do not all fit, it appends none, and gives false.
    pub fn encode(&mut self, values: Values, indices: &mut Vec<u16>) -> bool {
        let start = indices.len();
        let fit = match values {
            Values::Words(words) if self.is_cached() || !self.has_far_words => {
                self.fill(words.iter().copied(), indices)
            }
            Values::Words(words) => {
                words.chunks(PREFETCHED).all(|some| self.prefetch_and_fill(some, indices))
            }
            Values::Bytes { values, surroundings } => {
                let mut strings = values.iter().zip(surroundings).map(
                    #[inline(always)]
                    |(value, surroundings)| HashedString::new(value, surroundings),
                );
                if self.is_cached() {
                    self.fill(strings, indices)
                } else {
                    let mut some = Vec::with_capacity(PREFETCHED);
                    (0..values.len().div_ceil(PREFETCHED)).all(|_| {
                        some.clear();
                        some.extend(strings.by_ref().take(PREFETCHED));
                        self.prefetch_and_fill(&some, indices)
                    })
                }
            }
        };
        if !fit {
            indices.truncate(start);
        }
        fit
    }

    fn is_cached(&self) -> bool {
        self.len() <= CACHED_ENTRIES
    }

    /// Each loop uses the cache lines that the one before it asked for.
    #[inline(always)]
    fn prefetch_and_fill<V: Value>(&mut self, values: &[V], indices: &mut Vec<u16>) -> bool {
        let mut homes = [0; PREFETCHED];
        for (home, value) in homes.iter_mut().zip(values) {
            *home = self.home(value.word());
            prefetch(&self.slots, *home);
        }
        for &home in &homes[..values.len()] {
            V::prefetch_entry(self, usize::from(self.slots[home]).wrapping_sub(1));
        }
        self.fill(values.iter().copied(), indices)
    }

    #[inline(always)]
    fn fill(&mut self, values: impl ExactSizeIterator<Item: Value>, indices: &mut Vec<u16>) -> bool {
        let start = indices.len();
        let count = values.len();
        indices.resize(start + count, 0);
        let mut wanted = values.zip(&mut indices[start..]);
        let encoded = self.encoded;
        while let Some((value, slot, index)) = self.fill_known(&mut wanted) {
            self.encoded = encoded + count - wanted.len();
            let Some(added) = value.add(self, slot) else { return false };
            *index = added;
        }
        self.encoded = encoded + count;
        true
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

    fn remember(&mut self, value: i64, index: u16) {
        if self.near.is_empty() && NEAR * size_of::<u16>() <= self.max_bytes {
            self.near = vec![0; NEAR];
            self.near_from = value.wrapping_sub(NEAR as i64 / 2);
        }
        match self.near.get_mut(value.wrapping_sub(self.near_from) as usize) {
            Some(known) => *known = index + 1,
            None => self.has_far_words = true,
        }
    }

    #[inline(never)]
    fn find_long(&self, value: &[u8], hash: u64) -> Result<u16, usize> {
        self.find(hash, |index| self.words[index] == hash as i64 && self.string(index) == value)
    }

    /// The slot where the search for a word starts.
    #[inline(always)]
    fn home(&self, word: u64) -> usize {
        ((word ^ word >> 32).wrapping_mul(MIX) >> (self.slots.len() as u64 - 1).leading_zeros()) as usize
    }

    /// The entry that `is_it`, among those that this word leads to, or the free slot where it belongs.
    #[inline(always)]
    fn find(&self, word: u64, is_it: impl Fn(usize) -> bool) -> Result<u16, usize> {
        let mask = self.slots.len() - 1;
        let mut slot = self.home(word);
        loop {
            let index = self.slots[slot].checked_sub(1).ok_or(slot)?;
            if is_it(index.into()) {
                return Ok(index);
            }
            slot = (slot + 1) & mask;
        }
    }

    #[cold]
    fn add(&mut self, slot: usize, word: u64, text_bytes: usize) -> Option<u16> {
        let entries = self.len();
        if entries == self.max_entries && self.may_grow && self.encoded >= entries + REPEATS_TO_GROW {
            self.max_entries = MOST_ENTRIES;
        }
        if entries == self.max_entries || 8 * entries + self.text.len() + text_bytes > self.max_bytes {
            return None;
        }
        self.words.push(word as i64);
        self.slots[slot] = self.len() as u16;
        // A nearly empty table keeps the search's branch predictable, but it must not outweigh the page.
        let is_small = self.slots.len() < 4096;
        let is_crowded =
            self.len() * 4 > self.slots.len() || is_small && self.len().pow(2) > self.slots.len() / 4;
        let has_room = 4 * size_of_val(&self.slots[..]) <= self.max_bytes;
        if is_crowded && has_room || self.len() * 2 > self.slots.len() {
            self.slots = vec![0; self.slots.len() * if has_room { 4 } else { 2 }];
            for index in 0..self.len() {
                if let Err(slot) = self.find(self.words[index] as u64, |_| false) {
                    self.slots[slot] = index as u16 + 1;
                }
            }
        }
        Some(entries as u16)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_has_one_index_whatever_lies_before_it() {
        let mut dictionary = Dictionary::new(1 << 20, false);
        let mut rng = fastrand::Rng::with_seed(6);
        let mut known = std::collections::HashMap::new();
        for _ in 0..20_000 {
            let mut value = vec![rng.u8(..2); rng.usize(..30)];
            if let Some(first) = value.first_mut() {
                *first = rng.u8(..30);
            }
            let before: Vec<_> = (0..rng.usize(..30)).map(|_| rng.u8(..)).collect();
            let memory = [&before[..], &value].concat();
            let values = Values::Bytes { values: &[&memory[before.len()..]], surroundings: &[&memory] };
            let mut indices = Vec::new();
            let next = known.len() as u16;
            assert!(dictionary.encode(values, &mut indices));
            assert_eq!(indices, [*known.entry(value).or_insert(next)]);
        }
    }

    #[test]
    fn it_outgrows_its_usual_size_only_for_values_that_repeat() {
        let entries_for = |distinct: i64| {
            let mut rng = fastrand::Rng::with_seed(7);
            let words: Vec<_> = (0..200_000).map(|_| rng.i64(0..distinct) << 20).collect();
            let mut dictionary = Dictionary::new(1 << 20, true);
            let fit = dictionary.encode(Values::Words(&words), &mut Vec::new());
            (fit, dictionary.len())
        };
        assert_eq!(entries_for(10_000), (true, 10_000));
        assert_eq!(entries_for(1_000_000), (false, USUAL_ENTRIES));
    }
}
