//! What a probe side tests its keys with: the very set of the build keys if they are dense integers, or else a
//! Bloom filter.

use std::ops::RangeInclusive;

use crate::bloom::{BloomFilter, words_in};

const WORD_BYTES: usize = 8;
const WORD_SHIFT: u32 = u64::BITS.ilog2();

/// A filter of build keys.
#[derive(Clone, Debug)]
pub enum KeyFilter {
    /// It passes no other key.
    Exact(IntegerSet),
    /// It passes a few others.
    Bloom(BloomFilter),
}

impl KeyFilter {
    /// False only if the key, which has this hash, is not a build key.
    #[inline(always)]
    pub fn may_contain(&self, key: &[u8], hash: u64) -> bool {
        match self {
            Self::Exact(set) => key.try_into().is_ok_and(|key| set.contains(i64::from_le_bytes(key))),
            Self::Bloom(filter) => filter.may_contain(hash),
        }
    }
}

/// A bit for each integer of a range.
#[derive(Clone, Debug)]
pub struct IntegerSet {
    /// The integer of the first word's lowest bit.
    first: i64,
    /// The last one is empty, and stands for all integers outside the range.
    words: Vec<u64>,
}

impl IntegerSet {
    /// Whether it has an integer.
    #[inline(always)]
    pub fn contains(&self, integer: i64) -> bool {
        let bit = integer.wrapping_sub(self.first) as u64;
        let word = (bit >> WORD_SHIFT).min(self.words.len() as u64 - 1);
        self.words[word as usize].wrapping_shr(bit as u32) & 1 == 1
    }

    /// Whether it has any integer of a range.
    pub fn has_any(&self, range: &RangeInclusive<i64>) -> bool {
        let (first, last) = (*range.start().max(&self.first), *range.end());
        let numbers = (first >> WORD_SHIFT)..=(last >> WORD_SHIFT);
        let words = self.words.iter().skip((numbers.start() - (self.first >> WORD_SHIFT)) as usize);
        numbers.zip(words).any(|(number, &word)| integers_of(number, word).any(|own| range.contains(&own)))
    }

    /// Its bits, to send.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.words.iter().flat_map(|word| word.to_le_bytes()).collect()
    }

    /// Adds the integers of a set of the same range, given as by [`IntegerSet::to_bytes`].
    pub fn merge(&mut self, other: &[u8]) {
        for (word, bytes) in self.words.iter_mut().zip(other.as_chunks().0) {
            *word |= u64::from_le_bytes(*bytes);
        }
    }
}

/// Gathers integers whose range is not known beforehand. Their bits wrap around, so that none ever has to move.
#[derive(Debug)]
pub struct IntegerRing {
    words: Vec<u64>,
}

impl IntegerRing {
    /// An empty one of at most `bytes`.
    pub fn new(bytes: usize) -> Self {
        Self { words: vec![0; words_in(bytes)] }
    }

    /// The bytes of a set of this range, if the ring can tell all of its integers apart.
    pub fn bytes_for(&self, range: &RangeInclusive<i64>) -> Option<usize> {
        let words = ((range.end() >> WORD_SHIFT) - (range.start() >> WORD_SHIFT) + 1).max(0) as u64;
        (words <= self.words.len() as u64).then(|| words as usize * WORD_BYTES)
    }

    /// Adds an integer.
    #[inline(always)]
    pub fn insert(&mut self, integer: i64) {
        let place = self.place(integer >> WORD_SHIFT);
        self.words[place] |= 1u64.wrapping_shl(integer as u32);
    }

    /// Its integers, given a range that they all are in and that it has bytes for.
    pub fn integers(&self, range: &RangeInclusive<i64>) -> impl Iterator<Item = i64> {
        let numbers = (range.start() >> WORD_SHIFT)..=(range.end() >> WORD_SHIFT);
        numbers.flat_map(|number| integers_of(number, self.words[self.place(number)]))
    }

    /// The same as a set.
    pub fn into_set(self, range: &RangeInclusive<i64>) -> IntegerSet {
        let numbers = (range.start() >> WORD_SHIFT)..=(range.end() >> WORD_SHIFT);
        let first = numbers.start() << WORD_SHIFT;
        IntegerSet { first, words: numbers.map(|number| self.words[self.place(number)]).chain([0]).collect() }
    }

    #[inline(always)]
    fn place(&self, word_number: i64) -> usize {
        word_number as usize & (self.words.len() - 1)
    }
}

/// The integers whose bits are set in the word with this number.
fn integers_of(number: i64, mut word: u64) -> impl Iterator<Item = i64> {
    (0..word.count_ones()).map(move |_| {
        let bit = word.trailing_zeros();
        word &= word - 1;
        number << WORD_SHIFT | i64::from(bit)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_has_just_the_integers_of_its_ring_wherever_they_lie() {
        for least in [i64::MIN, -1000, 0, 77_777, i64::MAX - 3999] {
            let integers: Vec<_> =
                (0..4000).filter(|n| n % 7 == 2 && n % 1000 < 600).map(|n| least + n).collect();
            let range = integers[0]..=integers[integers.len() - 1];
            let mut ring = IntegerRing::new(512);
            assert!(ring.bytes_for(&range).is_some() && ring.bytes_for(&(i64::MIN..=i64::MAX)).is_none());
            integers.iter().for_each(|&integer| ring.insert(integer));
            assert_eq!(ring.integers(&range).collect::<Vec<_>>(), integers);
            let set = ring.into_set(&range);
            for start in (-5000..9000).map(|n| least.wrapping_add(n)) {
                assert_eq!(set.contains(start), integers.contains(&start), "{start}");
                let some = start..=start.saturating_add(start.rem_euclid(300));
                assert_eq!(set.has_any(&some), integers.iter().any(|own| some.contains(own)), "{some:?}");
            }
            assert!(set.has_any(&(i64::MIN..=i64::MAX)));
        }
    }
}
