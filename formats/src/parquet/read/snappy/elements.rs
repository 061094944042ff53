//! Snappy's elements, which are literals and copies, and the loops that decode the usual ones.

use std::hint::select_unpredictable;
use std::ops::Range;

/// The longest copy. With this much room in both buffers, any short element moves whole words.
pub(super) const SLACK: usize = 64;
const WORD: usize = size_of::<u64>();
/// The bits that are clear in the tag of a literal of up to four bytes.
const SHORT_LITERAL: u8 = 0xf3;

pub(super) struct Element {
    /// The bytes of text that it stands for.
    pub length: usize,
    /// How far back those are, unless they follow its header.
    pub offset: Option<usize>,
    /// The bytes of that header.
    pub header: usize,
}

impl Element {
    /// The one that starts with these bytes.
    #[inline(always)]
    pub fn read([tag, next @ ..]: [u8; 5]) -> Self {
        let (tag, next) = (usize::from(tag), u32::from_le_bytes(next) as usize);
        let low = |bytes: usize| next & (u32::MAX as usize) >> (32 - 8 * bytes);
        let (length, offset, header) = match tag & 3 {
            0 if tag >> 2 < 60 => ((tag >> 2) + 1, None, 1),
            0 => (low((tag >> 2) - 59) + 1, None, (tag >> 2) - 58),
            1 => (4 + (tag >> 2 & 7), Some(tag >> 5 << 8 | low(1)), 2),
            2 => ((tag >> 2) + 1, Some(low(2)), 3),
            _ => ((tag >> 2) + 1, Some(next), 5),
        };
        Self { length, offset, header }
    }
}

/// Fills a range of the text with what starts at an earlier place, and may run into that range.
#[inline(always)]
pub(super) fn repeat(text: &mut [u8], source: usize, mut range: Range<usize>) {
    while !range.is_empty() {
        let length = range.len().min(range.start - source);
        text.copy_within(source..source + length, range.start);
        range.start += length;
    }
}

/// Decodes a short literal and the copy after it as one word, for as long as they make at most one. Numbers
/// compress so: their low bytes are new, and their high ones are not. Gives the positions where it stopped.
#[inline(always)]
pub(super) fn decode_numbers(
    input: &[u8],
    mut from: usize,
    output: &mut [u8],
    mut end: usize,
) -> (usize, usize) {
    let (Some(last_from), Some(last_end)) = (input.len().checked_sub(WORD), output.len().checked_sub(WORD))
    else {
        return (from, end);
    };
    while from <= last_from && end <= last_end {
        let both = word_at(input, from);
        if both as u8 & SHORT_LITERAL != 0 {
            break;
        }
        let literal = usize::from(both as u8 >> 2) + 1;
        let copy = both >> 16 >> (2 * (both as u8));
        let Tag { pair_length, high_offset, offset_mask, .. } = TAGS[usize::from(copy as u8)];
        let offset = usize::from(high_offset | (copy >> 8) as u16 & offset_mask);
        let length = literal + usize::from(pair_length);
        if length > WORD || offset < length || offset > end {
            break;
        }
        let copied = u64::MAX << (8 * literal);
        let kept = word_at(output, end - offset) & copied;
        let step = literal + 2 + (copy & 3) as usize;
        output[end..end + WORD].copy_from_slice(&(kept | both >> 8 & !copied).to_le_bytes());
        (from, end) = (from + step, end + length);
        // Ascending numbers repeat the same pair of tags, whose positions then need not wait for a load.
        if offset == WORD && length == WORD {
            let tags = !(!copied << 8) & u64::MAX >> (64 - 8 * step);
            while from <= last_from && end <= last_end && (word_at(input, from) ^ both) & tags == 0 {
                let word = kept | word_at(input, from) >> 8 & !copied;
                output[end..end + WORD].copy_from_slice(&word.to_le_bytes());
                (from, end) = (from + step, end + WORD);
            }
        }
    }
    (from, end)
}

/// The same for as long as each literal and its copy make exactly one word.
///
/// In [`decode_numbers`], finding the next pair takes two loads and a shift. Here vector instructions first find where
/// the next pair would start for every byte of a span, which leaves one load.
#[inline(always)]
pub(super) fn decode_words(
    input: &[u8],
    mut from: usize,
    output: &mut [u8],
    mut end: usize,
) -> (usize, usize) {
    /// The positions of a span, and of the pairs that end beyond it, fit in a byte.
    const SPAN: usize = 224;
    const POSITIONS: usize = 256;
    /// The sum of the two tags of a word, without the bits of an offset, for each kind of copy.
    const WITH_NEAR_COPY: u8 = 1 + ((WORD as u8 - 5) << 2);
    const WITH_FAR_COPY: u8 = 2 + ((WORD as u8 - 2) << 2);
    // Zero where no word starts.
    let mut next = [0u8; POSITIONS];
    while let Some(span) = input[from..].first_chunk::<{ POSITIONS + WORD }>()
        && end + 2 * POSITIONS + WORD <= output.len()
    {
        for at in 0..SPAN {
            let (tag, choose) = (span[at], select_unpredictable::<u8>);
            let after = |bytes: usize| choose(tag & 4 == 0, span[at + bytes + 1], span[at + bytes + 2]);
            let copy = choose(tag & 8 == 0, after(1), after(3));
            let makes_word = ((copy & 0x1f).wrapping_add(tag) == WITH_NEAR_COPY)
                | (copy.wrapping_add(tag) == WITH_FAR_COPY);
            next[at] = choose(
                (tag & SHORT_LITERAL == 0) & makes_word,
                at as u8 + (tag >> 2 & 3) + 3 + (copy & 3),
                0,
            );
        }
        let mut at = 0;
        loop {
            let both = word_at(span, at);
            let further_literal_bits = (both as u32).wrapping_mul(2);
            let copy = (both >> 16).wrapping_shr(further_literal_bits);
            let Tag { high_offset, offset_mask, .. } = TAGS[usize::from(copy as u8)];
            let offset = usize::from(high_offset | (copy >> 8) as u16 & offset_mask);
            if next[at] == 0 || offset < WORD || offset > end {
                break;
            }
            let copied = (u64::MAX << 8).wrapping_shl(further_literal_bits);
            let word = word_at(output, end - offset) & copied | both >> 8 & !copied;
            output[end..end + WORD].copy_from_slice(&word.to_le_bytes());
            (at, end) = (next[at].into(), end + WORD);
        }
        from += at;
        if at < SPAN {
            break;
        }
    }
    (from, end)
}

/// Whether a page starts like scattered numbers of one word each. Ascending ones mostly copy from the word before.
pub(super) fn starts_with_scattered_words(input: &[u8]) -> bool {
    const SEEN_BYTES: usize = 2048;
    let (mut from, mut words, mut literal) = (0, 0, 0);
    while let Some(start) = input.get(from..).and_then(<[u8]>::first_chunk).filter(|_| from < SEEN_BYTES) {
        let Element { length, offset, header } = Element::read(*start);
        words += usize::from(
            literal > 0 && literal + length == WORD && offset.is_some_and(|offset| offset > WORD),
        );
        literal = if offset.is_none() { length } else { 0 };
        from += header + literal;
    }
    words >= SEEN_BYTES / 10
}

#[inline(always)]
fn word_at(bytes: &[u8], at: usize) -> u64 {
    let mut word = [0; WORD];
    word.copy_from_slice(&bytes[at..at + WORD]);
    u64::from_le_bytes(word)
}

/// Decodes elements for as long as each is one move of `SLACK` bytes within both buffers. Literals and copies
/// alternate unpredictably, so they take the same branch. Gives the positions where it stopped.
#[inline(always)]
pub(super) fn decode_short_elements(
    input: &[u8],
    mut from: usize,
    output: &mut [u8],
    mut end: usize,
) -> (usize, usize) {
    while let Some([tag, after @ ..]) = input[from..].first_chunk::<{ 1 + SLACK }>()
        && end + SLACK <= output.len()
    {
        let Tag { length, high_offset, offset_mask, .. } = TAGS[usize::from(*tag)];
        let length = usize::from(length);
        let offset = usize::from(high_offset | u16::from_le_bytes([after[0], after[1]]) & offset_mask);
        let is_literal = tag & 3 == 0;
        if (length == 0) | !is_literal & ((offset < length) | (offset > end)) {
            break;
        }
        let Some(earlier) = output[end - offset..].first_chunk::<SLACK>() else { break };
        let bytes = *select_unpredictable(is_literal, after, earlier);
        output[end..end + SLACK].copy_from_slice(&bytes);
        from += usize::from(select_unpredictable(is_literal, (tag >> 2) + 2, (tag & 3) + 1));
        end += length;
    }
    (from, end)
}

/// What an element's first byte says.
#[derive(Clone, Copy)]
#[repr(align(8))]
struct Tag {
    /// Zero for a long literal and for a copy from far back.
    length: u8,
    /// The same for a copy that can follow a literal in one word. Otherwise it is more than a word.
    pair_length: u8,
    high_offset: u16,
    /// The bits of the next two bytes that are the rest of the offset.
    offset_mask: u16,
}

const TAGS: [Tag; 256] = {
    const fn copy(length: u8, high_offset: u16, offset_mask: u16) -> Tag {
        Tag { length, pair_length: length, high_offset, offset_mask }
    }
    let mut tags = [Tag { length: 0, pair_length: u8::MAX, high_offset: 0, offset_mask: 0 }; 256];
    let mut tag = 0;
    while tag < tags.len() {
        let upper = (tag >> 2) as u8;
        match tag & 3 {
            0 if upper < 60 => tags[tag].length = upper + 1,
            1 => tags[tag] = copy(4 + (upper & 7), (upper as u16 >> 3) << 8, 0xff),
            2 => tags[tag] = copy(upper + 1, 0, 0xffff),
            _ => {}
        }
        tag += 1;
    }
    tags
};
