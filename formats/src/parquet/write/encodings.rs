//! Parquet's encodings of values and levels.

use parquet::basic::Type as Physical;
use spilljoin_platform::Vectors;
use spilljoin_types::views::{COPIED_BYTES, copy_string};

use super::values::Values;
use crate::parquet::thrift::{write_varint, write_zigzag};

/// Packs values of at most 56 bits, eight at a time. A last, short group is padded with zeros.
#[inline(always)]
fn pack<T: Copy + Into<u64>>(values: &[T], width: usize, out: &mut Vec<u8>) {
    let start = out.len();
    let bytes = values.len().div_ceil(8) * width;
    out.resize(start + bytes + 16, 0);
    if width <= 16 {
        // Eight values make `width` whole bytes, and each half of them fits a word.
        let join = |four: &[T]| four.iter().rev().fold(0u64, |word, &value| word << width | value.into());
        let (groups, rest) = values.as_chunks::<8>();
        let words = groups.iter().map(|group| (join(&group[..4]), join(&group[4..])));
        let (low, high) = rest.split_at(rest.len().min(4));
        for (index, (low, high)) in words.chain([(join(low), join(high))]).enumerate() {
            let word = u128::from(low) | u128::from(high) << (4 * width);
            out[start + index * width..][..16].copy_from_slice(&word.to_le_bytes());
        }
    } else if width <= 32 && values.len().is_multiple_of(8) {
        // Likewise, each half of them fits two words.
        let pair = |two: &[T]| two.iter().rev().fold(0u64, |word, &value| word << width | value.into());
        let join = |four: &[T]| u128::from(pair(&four[..2])) | u128::from(pair(&four[2..])) << (2 * width);
        for (index, group) in values.as_chunks::<8>().0.iter().enumerate() {
            let low = join(&group[..4]);
            let high = join(&group[4..]);
            let half = 4 * width;
            let into = &mut out[start + index * width..][..32];
            into[..16].copy_from_slice(&(low | high << (half - 1) << 1).to_le_bytes());
            into[16..].copy_from_slice(&(high >> (128 - half)).to_le_bytes());
        }
    } else {
        let mut at = start;
        let mut word = 0u64;
        let mut bits = 0;
        for &value in values {
            word |= value.into() << bits;
            bits += width;
            out[at..at + 8].copy_from_slice(&word.to_le_bytes());
            at += bits / 8;
            word >>= bits & !7;
            bits %= 8;
        }
    }
    out.truncate(start + bytes);
}

/// The hybrid of runs and bit-packing, for levels and dictionary indices.
pub(super) fn write_hybrid<T: Copy + Into<u64> + PartialEq>(values: &[T], width: usize, out: &mut Vec<u8>) {
    // The longest packed run whose header is one byte.
    let mut blocks = values.chunks(504).peekable();
    let is_run_of = |block: &[T], value: T| block.iter().all(|&other| other == value);
    while let Some(block) = blocks.next() {
        if is_run_of(block, block[0]) {
            let more = std::iter::from_fn(|| blocks.next_if(|next| is_run_of(next, block[0])));
            write_run(block.len() + more.map(<[T]>::len).sum::<usize>(), block[0].into(), width, out);
        } else {
            write_varint((block.len().div_ceil(8) as u64) << 1 | 1, out);
            Vectors::best().run(
                #[inline(always)]
                |_| pack(block, width, out),
            );
        }
    }
}

pub(super) fn write_run(length: usize, value: u64, width: usize, out: &mut Vec<u8>) {
    write_varint((length as u64) << 1, out);
    out.extend_from_slice(&value.to_le_bytes()[..width.div_ceil(8)]);
}

/// fastparquet unpacks wider deltas to wrong values, without an error.
const MAX_DELTA_BITS: u8 = 28;

/// `DELTA_BINARY_PACKED`, for values that lie within 2^55 of each other. Writes nothing, and says so,
/// if the deltas are too wide for some reader.
pub(super) fn write_deltas(values: &[i64], out: &mut Vec<u8>) -> bool {
    Vectors::best().run(
        #[inline(always)]
        |_| deltas(values, out),
    )
}

#[inline(always)]
fn deltas(values: &[i64], out: &mut Vec<u8>) -> bool {
    const BLOCK: usize = 128;
    const MINIBLOCK: usize = 32;
    let before = out.len();
    for number in [BLOCK, BLOCK / MINIBLOCK, values.len()] {
        write_varint(number as u64, out);
    }
    write_zigzag(values.first().copied().unwrap_or(0), out);
    for start in (1..values.len()).step_by(BLOCK) {
        let block = &values[start - 1..values.len().min(start + BLOCK)];
        let deltas = || block.iter().zip(&block[1..]).map(|(previous, value)| value - previous);
        let least = deltas().min().unwrap_or(0);
        let mut above = [0u64; BLOCK];
        for (above, delta) in above.iter_mut().zip(deltas()) {
            *above = (delta - least) as u64;
        }
        write_zigzag(least, out);
        let width =
            |miniblock: &[u64]| 64 - miniblock.iter().fold(0, |all, value| all | value).leading_zeros() as u8;
        let widths = out.len();
        out.extend(above.chunks(MINIBLOCK).map(width));
        if out[widths..].iter().any(|&width| width > MAX_DELTA_BITS) {
            out.truncate(before);
            return false;
        }
        for (index, miniblock) in
            above.chunks(MINIBLOCK).take((block.len() - 1).div_ceil(MINIBLOCK)).enumerate()
        {
            pack(miniblock, out[widths + index].into(), out);
        }
    }
    true
}

/// `PLAIN`.
pub(super) fn write_plain(values: Values, physical: Physical, out: &mut Vec<u8>) {
    match (values, physical) {
        (Values::Words(bits), Physical::BOOLEAN) => {
            out.extend(
                bits.chunks(8).map(|bits| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | bit as u8)),
            );
        }
        (Values::Words(words), Physical::INT32 | Physical::FLOAT) => write_words::<4>(words, out),
        (Values::Words(words), _) => write_words::<8>(words, out),
        (Values::Bytes { values, surroundings }, Physical::BYTE_ARRAY) => {
            write_strings(values, surroundings, out)
        }
        (Values::Bytes { values, .. }, _) => values.iter().for_each(|value| out.extend_from_slice(value)),
    }
}

fn write_words<const WIDTH: usize>(words: &[i64], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + WIDTH * words.len(), 0);
    for (bytes, word) in out[start..].as_chunks_mut::<WIDTH>().0.iter_mut().zip(words) {
        bytes.copy_from_slice(&word.to_le_bytes()[..WIDTH]);
    }
}

/// Writes each string after its length.
fn write_strings(values: &[&[u8]], surroundings: &[&[u8]], out: &mut Vec<u8>) {
    let mut at = out.len();
    let end = at + values.iter().map(|value| 4 + value.len()).sum::<usize>();
    out.resize(end + COPIED_BYTES, 0);
    for (value, surroundings) in values.iter().zip(surroundings) {
        out[at..at + 4].copy_from_slice(&(value.len() as u32).to_le_bytes());
        at += 4;
        copy_string(value, surroundings, out, at);
        at += value.len();
    }
    out.truncate(end);
}
