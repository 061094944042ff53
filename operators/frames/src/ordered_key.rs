//! The key of a row that is joined by order: its join key, and then two integers.
//!
//! Its bytes sort by join key, then by the first integer, then by the second. No key is the start of another.

/// A join key that is shorter than this has one byte for its length. Others have this and then four.
const LONG: u8 = 255;
/// An integer starts with this, plus or minus the number of its bytes.
const ZERO: u8 = 0x80;

/// A view of such a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct OrderedKey<'a> {
    /// The join key, after its length.
    pub group: &'a [u8],
    /// The value that rows with one join key are sorted by.
    pub first: i128,
    /// The other end of a range, or what decides between equal values.
    pub second: i128,
}

impl<'a> OrderedKey<'a> {
    /// Appends a key.
    #[inline]
    pub fn write(join_key: &[u8], first: i128, second: i128, out: &mut Vec<u8>) {
        out.push(join_key.len().min(LONG.into()) as u8);
        if join_key.len() >= LONG.into() {
            out.extend_from_slice(&(join_key.len() as u32).to_be_bytes());
        }
        out.extend_from_slice(join_key);
        write_integer(first, out);
        write_integer(second, out);
    }

    /// Reads one that `write` made.
    #[inline(always)]
    pub fn read(bytes: &'a [u8]) -> Self {
        let (group, mut rest) = bytes.split_at(match *bytes {
            [LONG, a, b, c, d, ..] => 5 + u32::from_be_bytes([a, b, c, d]) as usize,
            _ => 1 + usize::from(bytes[0]),
        });
        Self { group, first: take_integer(&mut rest), second: take_integer(&mut rest) }
    }
}

#[inline(always)]
fn write_integer(value: i128, out: &mut Vec<u8>) {
    let magnitude = if value < 0 { !value } else { value };
    let length = 16 - magnitude.leading_zeros() / 8;
    out.push(if value < 0 { ZERO - 1 - length as u8 } else { ZERO + length as u8 });
    // A copy of a fixed length needs no call.
    let end = out.len() + length as usize;
    out.extend_from_slice(&value.wrapping_shl(128 - 8 * length).to_be_bytes());
    out.truncate(end);
}

#[inline(always)]
fn take_integer(bytes: &mut &[u8]) -> i128 {
    let (sign, length) = if bytes[0] < ZERO { (-1, ZERO - 1 - bytes[0]) } else { (0, bytes[0] - ZERO) };
    let (mut digits, rest) = bytes[1..].split_at(length.into());
    *bytes = rest;
    let mut value: i128 = sign;
    while let Some((word, more)) = digits.split_first_chunk() {
        value = value << 32 | i128::from(u32::from_be_bytes(*word));
        digits = more;
    }
    digits.iter().fold(value, |value, &byte| value << 8 | i128::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_read_back_and_their_bytes_sort_as_their_parts_do() {
        let edges = (0..127).flat_map(|bit| [(1 << bit) - 1, 1 << bit, -(1 << bit), -(1 << bit) - 1]);
        let mut values: Vec<i128> = edges.chain([i128::MIN, i128::MAX]).collect();
        values.sort_unstable();
        values.dedup();
        let mut all = Vec::new();
        for length in [0, 1, 254, 255, 256] {
            for (&first, second) in
                values.iter().flat_map(|first| [(first, -300), (first, 0), (first, 1 << 70)])
            {
                let mut bytes = Vec::new();
                OrderedKey::write(&vec![7; length], first, second, &mut bytes);
                let key = OrderedKey::read(&bytes);
                assert!(key.group.ends_with(&vec![7; length]) && (key.first, key.second) == (first, second));
                all.push(bytes);
            }
        }
        assert!(all.is_sorted_by(|a, b| a < b && !b.starts_with(a)));
    }
}
