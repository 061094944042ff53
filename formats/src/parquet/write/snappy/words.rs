//! Compresses a page of 8-byte numbers as raw Snappy, in about a quarter of the library's time.
//!
//! In such a page nearly all matches start at the same byte of a number, the *phase*. So only those places are
//! searched, and each stretch of eight bytes from there becomes a copy and a literal, without any branch.

use std::hint::select_unpredictable;

use spilljoin_frames::row::word;
use spilljoin_platform::Vectors;

use super::elements::{copy_element, write_length, write_literal};

const WORD: usize = size_of::<u64>();
const TABLE_SLOTS: usize = 4 << 10;
const LEAST_MATCH: usize = 4;
/// The phases are compared on so many bytes.
const TRIED_BYTES: usize = 4 << 10;

/// The phase that suits a page best. It counts from the page's end, since levels of any length come before the numbers.
pub(super) fn best_phase(page: &[u8], out: &mut [u8]) -> usize {
    let tried = &page[page.len().saturating_sub(TRIED_BYTES)..];
    (0..WORD).min_by_key(|&phase| compress(tried, phase, out)).unwrap_or(0)
}

/// Gives the length of the compressed page. `out` must have the room that the library asks for.
pub(super) fn compress(page: &[u8], phase: usize, out: &mut [u8]) -> usize {
    let (head, rest) = page.split_at(((page.len() + phase) % WORD).min(page.len()));
    let (words, tail) = rest.as_chunks::<WORD>();
    let start = write_length(page.len(), out);
    let start = write_literal(head, out, start);
    let end = Vectors::best().run(
        #[inline(always)]
        |_| write_words(words, out, start),
    );
    write_literal(tail, out, end)
}

#[inline(always)]
fn write_words(words: &[[u8; WORD]], out: &mut [u8], mut at: usize) -> usize {
    // The last place at which each hash was seen. Places wrap around, so that every offset fits 16 bits.
    let mut table = [0u16; TABLE_SLOTS];
    let bytes = words.as_flattened();
    for (place, &own) in (0..).step_by(WORD).zip(words) {
        let own = u64::from_le_bytes(own);
        let hash = (own as u32).wrapping_mul(0x9e37_79b1) >> (32 - TABLE_SLOTS.ilog2());
        let offset = (place as u16).wrapping_sub(std::mem::replace(&mut table[hash as usize], place as u16));
        let common = (own ^ word(bytes, place - usize::from(offset))).trailing_zeros() as usize / 8;
        let is_match = (common >= LEAST_MATCH) & (offset > 0);
        let (copy, copy_bytes) = copy_element(offset.into(), common.max(LEAST_MATCH) as u32);
        let (copied, copy_bytes) = select_unpredictable(is_match, (common, copy_bytes), (0, 0));
        let literal = WORD - copied;
        // Whatever is written beyond the elements is overwritten by the next.
        let room = &mut out[at..at + 2 * WORD];
        room[..copy.len()].copy_from_slice(&copy);
        room[copy_bytes] = (literal.wrapping_sub(1) << 2) as u8;
        room[copy_bytes + 1..][..WORD].copy_from_slice(&own.wrapping_shr(8 * copied as u32).to_le_bytes());
        at += copy_bytes + literal + usize::from(literal > 0);
    }
    at
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_library_reads_back_numbers_in_every_phase_and_the_best_is_about_as_small_as_its_own() {
        let mut rng = fastrand::Rng::with_seed(28);
        for kind in 0..40usize {
            let mut number = |row: u64| match kind % 5 {
                0 => rng.u64(..2_000_000),
                1 => (rng.u32(..1_000_000) as f64 / 7.0).to_bits(),
                2 => 1_700_000_000_000_000 + row * 1000,
                3 => rng.u64(..) & 1,
                _ => rng.u64(..),
            };
            let count = [0, 1, 30_000][kind % 3];
            let page: Vec<_> = vec![7; kind % 11]
                .into_iter()
                .chain((0..count).flat_map(|row| number(row).to_le_bytes()))
                .collect();
            let mut packed = vec![0; snap::raw::max_compress_len(page.len())];
            for phase in 0..WORD {
                let length = compress(&page, phase, &mut packed);
                assert!(
                    snap::raw::Decoder::new().decompress_vec(&packed[..length]).unwrap() == page,
                    "{kind}"
                );
            }
            let library = snap::raw::Encoder::new().compress_vec(&page).unwrap().len();
            let length = compress(&page, best_phase(&page, &mut packed), &mut packed);
            assert!(
                count < 2 || kind % 5 == 3 || length * 100 < library * 115,
                "{kind}: {length} against {library}"
            );
        }
    }
}
