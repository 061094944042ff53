//! Tests a window's keys against a filter in one loop, which has no branch that could be mispredicted.

use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use spilljoin_frames::{BloomFilter, FilterPlace, KeyHasher};
use spilljoin_platform::Vectors;

/// If one row in so many is open, testing all of them costs less than finding those.
const ROWS_PER_OPEN_ROW: usize = 2;
const WORD_BITS: usize = u64::BITS as usize;
const PREFETCHED_KEYS: usize = 2 * WORD_BITS;

/// Those of the `open` rows whose keys the filter may have.
pub(super) fn known_integers(
    keys: &[i64],
    open: &BooleanBuffer,
    hasher: KeyHasher,
    filter: &BloomFilter,
) -> BooleanBuffer {
    Vectors::best().run(
        #[inline(always)]
        |_| {
            if open.count_set_bits() * ROWS_PER_OPEN_ROW < open.len() && !filter.is_large() {
                return narrowed(open, |row| filter.may_contain(hasher.hash(&keys[row].to_le_bytes())));
            }
            let mut words = Vec::with_capacity(keys.len().div_ceil(WORD_BITS));
            let mut places = [FilterPlace::default(); PREFETCHED_KEYS];
            for some in keys.chunks(PREFETCHED_KEYS) {
                for (place, key) in places.iter_mut().zip(some) {
                    *place = filter.prefetch(hasher.hash(&key.to_le_bytes()));
                }
                for places in places[..some.len()].chunks(WORD_BITS) {
                    let word =
                        places.iter().rev().fold(0, |word, &place| word << 1 | u64::from(filter.has(place)));
                    words.push(u64::to_le(word));
                }
            }
            open & &BooleanBuffer::new(words.into(), 0, keys.len())
        },
    )
}

/// Those of the `open` rows that pass a test.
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
