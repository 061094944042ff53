//! Compresses a page of short strings as raw Snappy, in about 0.6 of the library's time.
//!
//! The search for a match waits for the one before it, and its branches cannot be predicted. So a page is cut into
//! blocks that are searched side by side, in *lanes*, without any branch. The matches are written afterwards.

use std::hint::select_unpredictable;

use spilljoin_frames::row::word;
use spilljoin_platform::Vectors;

use super::elements::{copy_element, write_length, write_literal};

const LANES: usize = 4;
/// A block's positions fit 16 bits, so an array of this size needs no checks of them.
const POSITIONS: usize = 1 << 16;
const MOST_BLOCK_BYTES: usize = 48 << 10;
const TABLE_SLOTS: usize = 8 << 10;
const LEAST_MATCH: usize = 4;
const MOST_MATCH: usize = 32;
/// Smaller pages would make blocks that are too short to have matches.
pub(super) const LEAST_PAGE_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Default)]
struct Match {
    start: u16,
    source: u16,
    length: u16,
}

struct Lane {
    text: Box<[u8; POSITIONS + MOST_MATCH]>,
    /// The last position at which each hash was seen.
    table: Box<[u16; TABLE_SLOTS]>,
    matches: Box<[Match; POSITIONS / LEAST_MATCH]>,
}

/// How far a lane has come.
#[derive(Clone, Copy)]
struct Progress {
    position: u16,
    matches: usize,
}

pub(super) struct TextCompressor {
    lanes: [Lane; LANES],
}

impl TextCompressor {
    pub fn new() -> Self {
        let lane = |_| Lane {
            text: Box::new([0; _]),
            table: Box::new([0; _]),
            matches: Box::new([Match::default(); _]),
        };
        Self { lanes: std::array::from_fn(lane) }
    }

    /// Gives the length of the compressed page. `out` must have the room that the library asks for.
    pub fn compress(&mut self, page: &[u8], out: &mut [u8]) -> usize {
        let start = write_length(page.len(), out);
        let block_bytes = page.len().div_ceil(page.len().div_ceil(LANES * MOST_BLOCK_BYTES) * LANES);
        Vectors::best().run(
            #[inline(always)]
            |vectors| {
                let mut at = start;
                for blocks in page.chunks(LANES * block_bytes) {
                    let found = self.search(vectors, blocks.chunks(block_bytes));
                    for ((lane, block), progress) in
                        self.lanes.iter().zip(blocks.chunks(block_bytes)).zip(found)
                    {
                        at = lane.write(block.len(), progress.matches, out, at);
                    }
                }
                at
            },
        )
    }

    #[inline(always)]
    fn search<'a>(&mut self, vectors: Vectors, blocks: impl Iterator<Item = &'a [u8]>) -> [Progress; LANES] {
        // No match starts so late that it could pass the end of its block.
        let mut ends = [0; LANES];
        for ((lane, end), block) in self.lanes.iter_mut().zip(&mut ends).zip(blocks) {
            lane.text[..block.len()].copy_from_slice(block);
            lane.table.fill(0);
            *end = block.len().saturating_sub(MOST_MATCH);
        }
        let mut all = [Progress { position: 1, matches: 0 }; LANES];
        let bytes_left = |progress: &Progress, end: usize| end.saturating_sub(progress.position.into());
        while let Some(steps @ 1..) =
            (0..LANES).map(|lane| bytes_left(&all[lane], ends[lane]) / MOST_MATCH).min()
        {
            for _ in 0..steps {
                for (lane, progress) in self.lanes.iter_mut().zip(&mut all) {
                    lane.step(vectors, progress);
                }
            }
        }
        for ((lane, progress), end) in self.lanes.iter_mut().zip(&mut all).zip(ends) {
            while bytes_left(progress, end) > 0 {
                lane.step(vectors, progress);
            }
        }
        all
    }
}

impl Lane {
    #[inline(always)]
    fn window(&self, position: u16) -> &[u8; MOST_MATCH] {
        &self.text[position.into()..][..MOST_MATCH].as_chunks().0[0]
    }

    /// Moves past a match, or else past one byte.
    #[inline(always)]
    fn step(&mut self, vectors: Vectors, progress: &mut Progress) {
        let start = progress.position;
        let hash =
            (word(self.window(start), 0) as u32).wrapping_mul(0x9e37_79b1) >> (32 - TABLE_SLOTS.ilog2());
        let source = std::mem::replace(&mut self.table[hash as usize], start);
        let length = vectors.common_prefix(self.window(start), self.window(source));
        self.matches[progress.matches % (POSITIONS / LEAST_MATCH)] =
            Match { start, source, length: length as u16 };
        progress.matches += usize::from(length >= LEAST_MATCH);
        progress.position += select_unpredictable(length >= LEAST_MATCH, length as u16, 1);
    }

    /// Writes the elements of a block with so many bytes and matches, and gives where they end.
    #[inline(always)]
    fn write(&self, bytes: usize, matches: usize, out: &mut [u8], mut at: usize) -> usize {
        let mut done = 0;
        for &Match { start, source, length } in &self.matches[..matches] {
            let literal = usize::from(start - done);
            let (copy, copy_bytes) = copy_element((start - source).into(), length.into());
            if literal <= MOST_MATCH {
                // The copy overwrites whatever is not a part of the literal, even its tag if it is empty.
                let room = &mut out[at..at + 1 + MOST_MATCH + copy.len()];
                room[0] = (literal.wrapping_sub(1) << 2) as u8;
                room[1..=MOST_MATCH].copy_from_slice(self.window(done));
                let literal_bytes = literal + usize::from(literal > 0);
                room[literal_bytes..literal_bytes + copy.len()].copy_from_slice(&copy);
                at += literal_bytes;
            } else {
                at = write_literal(&self.text[done.into()..start.into()], out, at);
                out[at..at + copy.len()].copy_from_slice(&copy);
            }
            at += copy_bytes;
            done = start + length;
        }
        write_literal(&self.text[done.into()..bytes], out, at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_library_reads_back_text_runs_and_noise_of_any_length() {
        let mut rng = fastrand::Rng::with_seed(28);
        let mut compressor = TextCompressor::new();
        for kind in 0..24 {
            let length = LEAST_PAGE_BYTES + [0, 1, rng.usize(..400_000)][kind % 3];
            let words: Vec<Vec<_>> = (0..[1, 40, 3000, 50_000][kind % 4])
                .map(|_| (0..rng.usize(1..[9, 90][kind / 12])).map(|_| rng.u8(..)).collect())
                .collect();
            let page: Vec<_> = std::iter::repeat_with(|| &words[rng.usize(..words.len())])
                .flatten()
                .copied()
                .take(length)
                .collect();
            let mut packed = vec![0; snap::raw::max_compress_len(length)];
            let length = compressor.compress(&page, &mut packed);
            assert!(snap::raw::Decoder::new().decompress_vec(&packed[..length]).unwrap() == page, "{kind}");
            assert!(words.len() > 40 || length < page.len() * 6 / 10, "{kind}");
        }
    }
}
