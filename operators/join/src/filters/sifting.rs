//! Tests a window's keys against a filter in one loop, which has no branch that could be mispredicted.

use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use spilljoin_frames::{BloomFilter, FilterPlace, IntegerSet, KeyFilter, KeyHasher};
use spilljoin_platform::Vectors;

/// If one row in so many is open, testing all of them costs less than finding those.
const ROWS_PER_OPEN_ROW: usize = 2;
const WORD_BITS: usize = u64::BITS as usize;
const PREFETCHED_KEYS: usize = 2 * WORD_BITS;
const PREFETCHED_KEYS_IN_RUNS: usize = 4 * WORD_BITS;

/// The `open` rows whose integer keys the filter may have.
pub(crate) fn known_integers(
    keys: &[i64],
    open: &BooleanBuffer,
    hasher: KeyHasher,
    filter: &KeyFilter,
) -> BooleanBuffer {
    Vectors::best().run(
        #[inline(always)]
        |_| {
            let filter = match filter {
                KeyFilter::Exact(set) => return open & &contained_keys(keys, set),
                KeyFilter::Bloom(filter) => filter,
            };
            if open.count_set_bits() * ROWS_PER_OPEN_ROW < open.len() && !filter.is_large() {
                return narrowed(open, |row| filter.may_contain(hasher.hash(&keys[row].to_le_bytes())));
            }
            let words = if has_runs(keys) {
                known_runs(keys, hasher, filter)
            } else {
                known_keys(keys, hasher, filter)
            };
            open & &BooleanBuffer::new(words.into(), 0, keys.len())
        },
    )
}

/// The `open` rows whose keys the filter may have, for keys that all have one length and follow one another.
pub(super) fn known_bytes(
    keys: &[u8],
    open: &BooleanBuffer,
    hasher: KeyHasher,
    filter: &KeyFilter,
) -> BooleanBuffer {
    let length = keys.len() / open.len().max(1);
    let key = |row: usize| &keys[row * length..][..length];
    let KeyFilter::Bloom(filter) = filter else {
        return narrowed(open, |row| filter.may_contain(key(row), 0));
    };
    let places: Vec<_> = open.set_indices().map(|row| filter.prefetch(hasher.hash(key(row)))).collect();
    let mut places = places.into_iter();
    narrowed(open, |_| places.next().is_some_and(|place| filter.has(place)))
}

#[inline(always)]
fn contained_keys(keys: &[i64], set: &IntegerSet) -> BooleanBuffer {
    let mut words = Vec::with_capacity(keys.len().div_ceil(WORD_BITS));
    for some in keys.chunks(WORD_BITS) {
        words.push(
            some.iter().rev().fold(0u64, |word, &key| word << 1 | u64::from(set.contains(key))).to_le(),
        );
    }
    BooleanBuffer::new(words.into(), 0, keys.len())
}

/// One bit for each key.
#[inline(always)]
fn known_keys(keys: &[i64], hasher: KeyHasher, filter: &BloomFilter) -> Vec<u64> {
    let mut words = Vec::with_capacity(keys.len().div_ceil(WORD_BITS));
    let mut places = [FilterPlace::default(); PREFETCHED_KEYS];
    for some in keys.chunks(PREFETCHED_KEYS) {
        for (place, key) in places.iter_mut().zip(some) {
            *place = filter.prefetch(hasher.hash(&key.to_le_bytes()));
        }
        for places in places[..some.len()].chunks(WORD_BITS) {
            let word = places.iter().rev().fold(0, |word, &place| word << 1 | u64::from(filter.has(place)));
            words.push(u64::to_le(word));
        }
    }
    words
}

/// Whether most of the first keys repeat the one before, as in an input that is sorted by them.
#[inline(always)]
fn has_runs(keys: &[i64]) -> bool {
    keys.first_chunk::<WORD_BITS>().is_some_and(|first| run_starts(first).count_ones() <= u64::BITS / 2)
}

/// The same as `known_keys`, but it tests only the first key of each run.
#[inline(always)]
fn known_runs(keys: &[i64], hasher: KeyHasher, filter: &BloomFilter) -> Vec<u64> {
    let mut words = Vec::with_capacity(keys.len().div_ceil(WORD_BITS));
    let mut places = [FilterPlace::default(); PREFETCHED_KEYS_IN_RUNS];
    for some in keys.chunks(PREFETCHED_KEYS_IN_RUNS) {
        let (first_word, mut unused) = (words.len(), places.iter_mut());
        for keys in some.chunks(WORD_BITS) {
            let starts = run_starts(keys);
            for (at, place) in set_bits(starts).zip(&mut unused) {
                *place = filter.prefetch(hasher.hash(&keys[at].to_le_bytes()));
            }
            words.push(starts);
        }
        let mut places = places.iter();
        for word in &mut words[first_word..] {
            let tested = set_bits(*word).zip(&mut places);
            let known = tested.fold(0, |known, (at, &place)| known | u64::from(filter.has(place)) << at);
            // Adding one just above a run's start carries through its repeats, and so clears exactly those.
            let repeats = !*word;
            *word = u64::to_le(known | repeats & !repeats.wrapping_add(known << 1));
        }
    }
    words
}

/// A bit for the first of up to a word's keys, and for each that differs from the one before.
#[inline(always)]
fn run_starts(keys: &[i64]) -> u64 {
    let neighbours = keys.iter().zip(&keys[1..]).enumerate();
    neighbours.fold(0, |starts, (at, (key, next))| starts | u64::from(key != next) << at) << 1 | 1
}

#[inline(always)]
fn set_bits(mut word: u64) -> impl Iterator<Item = usize> {
    (0..word.count_ones()).map(move |_| {
        let at = word.trailing_zeros() as usize;
        word &= word - 1;
        at
    })
}

/// The `open` rows that pass a test.
#[inline(always)]
pub(super) fn narrowed(open: &BooleanBuffer, mut passes: impl FnMut(usize) -> bool) -> BooleanBuffer {
    let mut passing = BooleanBufferBuilder::new(open.len());
    passing.append_n(open.len(), false);
    let bytes = passing.as_slice_mut();
    for row in open.set_indices() {
        bytes[row / 8] |= u8::from(passes(row)) << (row % 8);
    }
    passing.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_in_runs_of_any_lengths_are_known_exactly_when_the_filter_may_have_each() {
        let hasher = KeyHasher::new(7, 40);
        let mut filter = BloomFilter::new(1 << 20);
        let hash = |key: i64| hasher.hash(&key.to_le_bytes());
        (0..400).filter(|key| key % 5 < 3).for_each(|key| filter.insert(hash(key)));
        for longest in [1, 2, 7, 70, 300] {
            let run = |key: i64| std::iter::repeat_n(key, 1 + (hash(key + 1) % longest) as usize);
            let keys: Vec<_> = (0..400).flat_map(run).collect();
            assert!(longest == 2 || has_runs(&keys) == (longest > 2));
            let open = BooleanBuffer::collect_bool(keys.len(), |row| row % 11 != 0);
            let passes = |row| open.value(row) && filter.may_contain(hash(keys[row]));
            let expected = BooleanBuffer::collect_bool(keys.len(), passes);
            let known = known_integers(&keys, &open, hasher, &KeyFilter::Bloom(filter.clone()));
            assert_eq!(known, expected, "runs of up to {longest}");
        }
    }
}
