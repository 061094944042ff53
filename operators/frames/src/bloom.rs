//! A Bloom filter of key hashes, blocked so that each key touches one word.

use crate::hash::{Remix, scale};

const WORD_BYTES: usize = 8;
/// A full filter has 8 bits for each key.
const KEYS_PER_FULL_WORD: u64 = 8;
/// A folded filter has at least 16 bits for each key.
const KEYS_PER_FOLDED_WORD: usize = 4;

/// The words of a filter of at most `bytes`, which are a power of two.
pub(crate) fn words_in(bytes: usize) -> usize {
    1 << (bytes / WORD_BYTES).max(1).ilog2()
}

/// The word, out of `words`, and the bits in it that stand for a hash.
#[inline(always)]
pub fn bloom_bits(hash: u64, words: usize) -> (usize, u64) {
    let mixed = Remix::FILTER.apply(hash);
    // Three fields of six bits each choose a bit. They lie below the high bits, which choose the word.
    let bit = |shift: u32| 1 << ((mixed >> shift) & 63);
    (scale(mixed, words), bit(12) | bit(18) | bit(24))
}

/// A Bloom filter that can be shrunk and merged, so that workers can combine theirs.
#[derive(Clone, Debug)]
pub struct BloomFilter {
    words: Vec<u64>,
}

/// The bits of one filter that stand for one key.
#[derive(Clone, Copy, Debug, Default)]
pub struct FilterPlace {
    word: usize,
    bits: u64,
}

impl BloomFilter {
    /// An empty filter of at most `bytes`.
    pub fn new(bytes: usize) -> Self {
        Self { words: vec![0; words_in(bytes)] }
    }

    /// How many keys a filter of at most `bytes` takes before about one in twenty absent keys passes it.
    pub fn capacity(bytes: usize) -> u64 {
        words_in(bytes) as u64 * KEYS_PER_FULL_WORD
    }

    /// Adds a key.
    #[inline]
    pub fn insert(&mut self, hash: u64) {
        let (word, bits) = bloom_bits(hash, self.words.len());
        self.words[word] |= bits;
    }

    /// Whether the filter is too large to stay in cache beside a scan's other data.
    pub fn is_large(&self) -> bool {
        self.words.len() * WORD_BYTES > 64 << 10
    }

    /// Starts loading what [`BloomFilter::may_contain`] will read, and gives its place.
    #[inline(always)]
    pub fn prefetch(&self, hash: u64) -> FilterPlace {
        let (word, bits) = bloom_bits(hash, self.words.len());
        spilljoin_platform::prefetch(&self.words, word);
        FilterPlace { word, bits }
    }

    /// Whether a key may have been added, given its place.
    #[inline(always)]
    pub fn has(&self, FilterPlace { word, bits }: FilterPlace) -> bool {
        self.words[word] & bits == bits
    }

    /// False only if the key was never added.
    #[inline]
    pub fn may_contain(&self, hash: u64) -> bool {
        let (word, bits) = bloom_bits(hash, self.words.len());
        self.has(FilterPlace { word, bits })
    }

    /// Shrinks the filter to sixteen bits for each of `keys` keys, if it is larger.
    pub fn fold(&mut self, keys: u64) {
        let words = (keys as usize / KEYS_PER_FOLDED_WORD).next_power_of_two().min(self.words.len());
        let merged = self.words.chunks(self.words.len() / words);
        self.words = merged.map(|words| words.iter().fold(0, |all, word| all | word)).collect();
    }

    /// Adds the keys of a filter of the same size, given as by [`BloomFilter::to_bytes`].
    pub fn merge(&mut self, other: &[u8]) {
        for (word, bytes) in self.words.iter_mut().zip(other.as_chunks().0) {
            *word |= u64::from_le_bytes(*bytes);
        }
    }

    /// The filter, to send.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.words.iter().flat_map(|word| word.to_le_bytes()).collect()
    }
}

/// Switches a filter off for a while whenever it rejects too little to repay its cache misses.
#[derive(Clone, Debug, Default)]
pub struct FilterGauge {
    /// The keys tested in the current trial, and how many of them were rejected.
    asked: u32,
    rejected: u32,
    /// The keys that are still to pass untested.
    to_skip: u32,
    /// Whether a key that passes costs about as little as testing it, so that most must be rejected.
    pub is_strict: bool,
}

impl FilterGauge {
    /// The filter is judged after each so many keys.
    const TRIAL_KEYS: u32 = 4096;
    /// It stays on if it rejects one key in so many.
    const KEYS_PER_REJECTION: u32 = 16;
    /// Otherwise it is off for so long that the trials cost little.
    const SKIPPED_KEYS: u32 = 16 * Self::TRIAL_KEYS;

    /// Whether the next key will be tested.
    pub fn is_asking(&self) -> bool {
        self.to_skip == 0
    }

    /// Whether `may_contain` was asked and said no.
    #[inline(always)]
    pub fn rejects(&mut self, may_contain: impl FnOnce() -> bool) -> bool {
        if self.to_skip > 0 {
            self.to_skip -= 1;
            return false;
        }
        let rejected = !may_contain();
        self.note(1, u32::from(rejected));
        rejected
    }

    /// Takes note of keys that were tested while it was asking.
    #[inline(always)]
    pub fn note(&mut self, asked: u32, rejected: u32) {
        self.asked += asked;
        self.rejected += rejected;
        if self.asked >= Self::TRIAL_KEYS {
            let least = self.asked / if self.is_strict { 2 } else { Self::KEYS_PER_REJECTION };
            let to_skip = if self.rejected < least { Self::SKIPPED_KEYS } else { 0 };
            *self = Self { asked: 0, rejected: 0, to_skip, ..*self };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folded_and_merged_filters_keep_every_key_and_reject_most_others() {
        let mut even = BloomFilter::new(1 << 20);
        let mut odd = BloomFilter::new(1 << 20);
        for n in 0..1000 {
            if n % 2 == 0 {
                even.insert(n)
            } else {
                odd.insert(n)
            };
        }
        even.fold(1000);
        odd.fold(1000);
        even.merge(&odd.to_bytes());
        assert_eq!(even.to_bytes().len(), 2048);
        assert!((0..1000).all(|n| even.may_contain(n)));
        assert!((1000..11_000).filter(|&n| even.may_contain(n)).count() < 200);
    }
}
