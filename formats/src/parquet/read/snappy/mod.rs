//! Decompresses raw Snappy: a whole page here, and a huge one as a `stream`. Both are faster on columns than the
//! library, whose loop knows nothing of what it decodes.

mod elements;
mod stream;

use std::io;

use bytes::Bytes;
use spilljoin_platform::Vectors;

use self::elements::{
    Element, decode_numbers, decode_short_elements, decode_words, repeat, starts_with_scattered_words,
};
pub(in crate::parquet) use self::stream::SnappyStream;
use crate::parquet::thrift::read_varint;

/// A loop is given up once it has stopped so many times more than once in each of its stretches of text.
const SPARE_STOPS: usize = 256;
const WORD_STRETCH: usize = 96;
const NUMBER_STRETCH: usize = 48;

/// What most of a page is taken to have, which chooses the loop.
#[derive(Clone, Copy)]
enum Usual {
    Words,
    Numbers,
    Anything,
}

fn damaged() -> io::Error {
    io::Error::other("a page is not valid Snappy")
}

/// The text of a page. Its first `plain` bytes are not compressed, and a page with no values has no others.
pub(in crate::parquet) fn decompress(page: &Bytes, plain: usize) -> io::Result<Bytes> {
    let (start, mut input) = page.split_at_checked(plain).ok_or_else(damaged)?;
    if input.is_empty() {
        return Ok(page.clone());
    }
    // No element stands for more than 64 bytes in 3, so a false length cannot ask for much memory.
    let length = usize::try_from(read_varint(&mut input)?).ok().filter(|length| length / 22 <= input.len());
    let length = length.ok_or_else(damaged)?;
    let first = element_at(input, 0);
    // Packed indices do not compress, and need not even be copied then.
    if plain == 0 && first.offset.is_none() && first.length == length && first.header + length == input.len()
    {
        return Ok(page.slice(page.len() - length..));
    }
    let mut text = vec![0; plain + length];
    text[..plain].copy_from_slice(start);
    let decoded = Vectors::best().run(
        #[inline(always)]
        |_| decode(input, &mut text[plain..]),
    );
    decoded.map(|()| text.into()).ok_or_else(damaged)
}

#[inline(always)]
fn element_at(input: &[u8], from: usize) -> Element {
    let padded = || std::array::from_fn(|at| input.get(from + at).copied().unwrap_or(0));
    Element::read(input[from..].first_chunk().copied().unwrap_or_else(padded))
}

#[inline(always)]
fn decode(input: &[u8], text: &mut [u8]) -> Option<()> {
    let (mut from, mut end, mut stops) = (0, 0, 0);
    let mut usual = if starts_with_scattered_words(input) { Usual::Words } else { Usual::Numbers };
    loop {
        (from, end) = match usual {
            Usual::Words => decode_words(input, from, text, end),
            Usual::Numbers => decode_numbers(input, from, text, end),
            Usual::Anything => decode_short_elements(input, from, text, end),
        };
        if from == input.len() {
            return (end == text.len()).then_some(());
        }
        stops += 1;
        match usual {
            Usual::Words if stops > SPARE_STOPS + end / WORD_STRETCH => (usual, stops) = (Usual::Numbers, 0),
            Usual::Numbers if stops > SPARE_STOPS + end / NUMBER_STRETCH => usual = Usual::Anything,
            _ => {}
        }
        let Element { length, offset, header } = element_at(input, from);
        let range = end..end.checked_add(length).filter(|&end| end <= text.len())?;
        let after = input.get(from + header..)?;
        (from, end) = (from + header, range.end);
        match offset {
            Some(0) => return None,
            Some(offset) => repeat(text, range.start.checked_sub(offset)?, range),
            None => {
                text[range].copy_from_slice(after.get(..length)?);
                from += length;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_library_on_numbers_and_text_whole_or_damaged() {
        let mut rng = fastrand::Rng::with_seed(25);
        for kind in 0..60usize {
            let (width, count) = ([4, 7, 8, 8, 11][kind % 5], [0, 3, 20_000][kind % 3]);
            let mut number = |row: u64| match kind % 4 {
                0 => row * [1, 3, 300, 70_000][kind / 4 % 4],
                1 => rng.u64(..200_000),
                2 => rng.u64(..) & 0x0103_0701_0307_0103,
                _ => rng.u64(..),
            };
            let text: Vec<_> = (0..count)
                .flat_map(|row| u128::from(number(row)).to_le_bytes().into_iter().take(width))
                .collect();
            let whole = snap::raw::Encoder::new().compress_vec(&text).unwrap();
            assert!(decompress(&whole.clone().into(), 0).unwrap() == text, "{kind}");
            assert!(count == 0 || decompress(&whole[..whole.len() - 1].to_vec().into(), 0).is_err());
            for _ in 0..20 {
                let mut packed = whole.clone();
                packed[rng.usize(..whole.len())] = rng.u8(..);
                let expected = snap::raw::Decoder::new().decompress_vec(&packed).ok();
                assert!(decompress(&packed.into(), 0).ok().map(Vec::from) == expected, "{kind}");
            }
        }
    }
}
