//! A Bloom filter of key hashes, blocked so that each key touches one word.

use crate::hash::{Remix, scale};

/// The word, out of `words`, and the bits in it that stand for a hash.
#[inline(always)]
pub fn filter_bits(hash: u64, words: usize) -> (usize, u64) {
    let mixed = Remix::FILTER.apply(hash);
    let bit = |shift: u32| 1 << (mixed >> shift & 63);
    (scale(mixed, words), bit(12) | bit(18) | bit(24))
}

/// A filter that can be shrunk and merged, so that workers can pool theirs.
#[derive(Clone, Debug)]
pub struct KeyFilter {
    words: Vec<u64>,
}

impl KeyFilter {
    /// An empty filter of at most `bytes`.
    pub fn new(bytes: usize) -> Self {
        Self { words: vec![0; 1 << (bytes / 8).max(1).ilog2()] }
    }

    /// How many keys the filter takes before it passes a twentieth of all others.
    pub fn capacity(&self) -> u64 {
        self.words.len() as u64 * 8
    }

    /// Adds a key.
    #[inline]
    pub fn insert(&mut self, hash: u64) {
        let (word, bits) = filter_bits(hash, self.words.len());
        self.words[word] |= bits;
    }

    /// False only if the key was never added.
    #[inline]
    pub fn may_contain(&self, hash: u64) -> bool {
        let (word, bits) = filter_bits(hash, self.words.len());
        self.words[word] & bits == bits
    }

    /// Shrinks the filter to sixteen bits for each of `keys` keys, if it is larger.
    pub fn fold(&mut self, keys: u64) {
        let words = (keys as usize / 4).next_power_of_two().min(self.words.len());
        let merged = self.words.chunks(self.words.len() / words);
        self.words = merged.map(|words| words.iter().fold(0, |all, word| all | word)).collect();
    }

    /// Adds the keys of a filter of the same size, given as by [`KeyFilter::to_bytes`].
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

/// Rests a filter while it rejects too little to repay its cache misses.
#[derive(Clone, Debug, Default)]
pub struct FilterGauge {
    asked: u32,
    rejected: u32,
    resting: u32,
}

impl FilterGauge {
    const TRIAL: u32 = 4096;

    /// Whether `may_contain` was asked and said no.
    #[inline(always)]
    pub fn rejects(&mut self, may_contain: impl FnOnce() -> bool) -> bool {
        if self.resting > 0 {
            self.resting -= 1;
            return false;
        }
        let rejected = !may_contain();
        self.asked += 1;
        self.rejected += u32::from(rejected);
        if self.asked == Self::TRIAL {
            let resting = if self.rejected < Self::TRIAL / 16 { 16 * Self::TRIAL } else { 0 };
            *self = Self { resting, ..Self::default() };
        }
        rejected
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folded_and_merged_filters_keep_every_key_and_reject_most_others() {
        let (mut even, mut odd) = (KeyFilter::new(1 << 20), KeyFilter::new(1 << 20));
        (0..1000).for_each(|n| if n % 2 == 0 { even.insert(n) } else { odd.insert(n) });
        even.fold(1000);
        odd.fold(1000);
        even.merge(&odd.to_bytes());
        assert_eq!(even.to_bytes().len(), 2048);
        assert!((0..1000).all(|n| even.may_contain(n)));
        assert!((1000..11_000).filter(|&n| even.may_contain(n)).count() < 200);
    }
}
