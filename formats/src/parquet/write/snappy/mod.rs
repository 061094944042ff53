//! Chooses how each page becomes Snappy: by the library, by a faster compressor for `text` or for `words`, or not at all.
//!
//! The library compresses a column's first page, and later one page in every few dozen. What it achieves there decides
//! for the pages between.

mod elements;
mod text;
mod words;

use std::io;

use self::elements::{write_length, write_literal_tag};
use self::text::TextCompressor;

/// The most pages that go by one decision, and the most that are stored as they are.
const PAGES_PER_DECISION: u32 = 48;
const LONGEST_REST: u32 = 15;
/// The library passes over noise far more quickly than the compressor of text, and its longer matches suit runs.
const TEXT_PERCENTS: std::ops::Range<usize> = 25..75;
/// A faster compressor may leave a page larger by so many percent of its size.
const MOST_LOST_PERCENT: usize = 6;

/// What a page has.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    Strings,
    /// Plain numbers of eight bytes.
    Words,
    /// Deltas, or plain integers of four bytes.
    Integers,
    Indices,
    Other,
}

impl Content {
    /// Snappy is worth its time if it shrinks a page below this.
    fn worthwhile_percent(self) -> usize {
        match self {
            // Deltas are small already, and on integers too scattered for deltas Snappy is slow and wins little.
            Content::Integers => 55,
            Content::Words => 92,
            Content::Indices => 70,
            Content::Strings | Content::Other => 85,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Method {
    #[default]
    Library,
    Text,
    Words {
        phase: usize,
    },
    /// One long literal, which costs nothing to write or to read.
    Stored,
}

/// What has been learned from a column's pages so far.
#[derive(Default)]
pub(super) struct History {
    /// It holds for so many more pages, as long as it achieves about this percentage.
    method: Method,
    pages_left: u32,
    percent: usize,
    /// The rest from Snappy grows while pages keep failing, so that one odd page does not cost the size of many.
    next_rest: u32,
}

pub(super) struct SnappyCompressor {
    library: snap::raw::Encoder,
    /// Made when it is first needed.
    text: Option<TextCompressor>,
}

impl SnappyCompressor {
    pub fn new() -> Self {
        Self { library: snap::raw::Encoder::new(), text: None }
    }

    /// The compressed form of a page, in two parts. `history` belongs to the column.
    pub fn compress<'a>(
        &mut self,
        (page, content): (&'a [u8], Content),
        history: &mut History,
        packed: &'a mut Vec<u8>,
    ) -> io::Result<[&'a [u8]; 2]> {
        let is_due = history.pages_left == 0;
        let method = if is_due { Method::Library } else { history.method };
        history.pages_left = history.pages_left.saturating_sub(1);
        let room = snap::raw::max_compress_len(if method == Method::Stored { 0 } else { page.len() });
        packed.resize(packed.len().max(room), 0);
        let length = match method {
            Method::Stored => {
                let start = write_length(page.len(), packed);
                let end = write_literal_tag(page.len(), packed, start);
                return Ok([&packed[..end], page]);
            }
            Method::Text if page.len() >= text::LEAST_PAGE_BYTES => {
                self.text.get_or_insert_with(TextCompressor::new).compress(page, packed)
            }
            Method::Words { phase } => words::compress(page, phase, packed),
            Method::Library if is_due => self.compress_and_decide((page, content), history, packed)?,
            Method::Library | Method::Text => self.library.compress(page, packed)?,
        };
        if !is_due && percent_of(length, page) > history.percent + 2 * MOST_LOST_PERCENT {
            history.pages_left = 0;
        }
        Ok([&packed[..length], &[]])
    }

    fn compress_and_decide(
        &mut self,
        (page, content): (&[u8], Content),
        history: &mut History,
        packed: &mut [u8],
    ) -> io::Result<usize> {
        let as_words = (content == Content::Words).then(|| {
            let phase = words::best_phase(page, packed);
            (Method::Words { phase }, percent_of(words::compress(page, phase, packed), page))
        });
        let length = self.library.compress(page, packed)?;
        let percent = percent_of(length, page);
        let decided = |method| History { method, pages_left: PAGES_PER_DECISION, percent, next_rest: 0 };
        *history = match as_words {
            _ if percent >= content.worthwhile_percent() => History {
                pages_left: history.next_rest,
                next_rest: (4 * history.next_rest + 3).min(LONGEST_REST),
                ..decided(Method::Stored)
            },
            Some((words, own))
                if own <= percent + MOST_LOST_PERCENT && own < content.worthwhile_percent() =>
            {
                decided(words)
            }
            None if content == Content::Strings && TEXT_PERCENTS.contains(&percent) => decided(Method::Text),
            Some(_) => decided(Method::Library),
            None => History::default(),
        };
        Ok(length)
    }
}

fn percent_of(length: usize, page: &[u8]) -> usize {
    length * 100 / page.len().max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Compresses pages in turn, and tells by which method.
    fn methods(content: Content, pages: &[&[u8]]) -> Vec<Method> {
        let (mut compressor, mut history) = (SnappyCompressor::new(), History::default());
        let method = |page: &&[u8]| {
            let method = if history.pages_left > 0 { history.method } else { Method::Library };
            let packed =
                compressor.compress((page, content), &mut history, &mut Vec::new()).unwrap().concat();
            assert!(snap::raw::Decoder::new().decompress_vec(&packed).unwrap() == *page);
            method
        };
        pages.iter().map(method).collect()
    }

    #[test]
    fn snappy_rests_only_after_several_pages_that_it_cannot_shrink() {
        use Method::{Library, Stored};
        let noise: &[u8] = &Vec::from_iter(0..=255);
        let zeros: &[u8] = &[0; 256];
        assert_eq!(methods(Content::Other, &[noise, zeros, noise, zeros]), [Library; 4]);
        assert_eq!(
            methods(Content::Other, &[noise, noise, zeros, &[], zeros, zeros]),
            [Library, Library, Stored, Stored, Stored, Library]
        );
    }

    #[test]
    fn a_faster_compressor_is_used_for_as_long_as_it_suits_the_pages() {
        use Method::{Library, Text, Words};
        let mut rng = fastrand::Rng::with_seed(28);
        let noise: &[u8] = &Vec::from_iter((0..200_000).map(|_| rng.u8(..)));
        let numbers: &[u8] = &Vec::from_iter((0..20_000).flat_map(|_| rng.u64(..1 << 21).to_le_bytes()));
        let text: &[u8] =
            &Vec::from_iter((0..20_000).flat_map(|_| format!("item {}", rng.u32(..100_000)).into_bytes()));
        let words = Words { phase: 2 };
        assert_eq!(
            methods(Content::Words, &[numbers, numbers, noise, noise]),
            [Library, words, words, Library]
        );
        assert_eq!(methods(Content::Strings, &[text, text, noise, noise]), [Library, Text, Text, Library]);
    }
}
