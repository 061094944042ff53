//! The length before a part of a key or a payload: one byte, or 255 and then four.

const LONG: u8 = 255;

/// The bytes that the prefix for `length` takes.
#[inline(always)]
pub fn size(length: usize) -> usize {
    if length < LONG.into() { 1 } else { 5 }
}

/// Writes the prefix at `at`, and gives the position after it.
#[inline(always)]
pub fn put(length: usize, at: usize, out: &mut [u8]) -> usize {
    out[at] = length.min(LONG.into()) as u8;
    if out[at] == LONG {
        out[at + 1..at + 5].copy_from_slice(&(length as u32).to_le_bytes());
    }
    at + size(length)
}

/// Turns the one byte that was left at `at` into the prefix, moving what follows if it must.
#[inline(always)]
pub fn fill_in(length: usize, at: usize, out: &mut Vec<u8>) {
    if size(length) > 1 {
        out.splice(at..at, [0; 4]);
    }
    put(length, at, out);
}

/// The length that some bytes start with, and the rest of them.
#[inline(always)]
pub fn read(bytes: &[u8]) -> (usize, &[u8]) {
    match *bytes {
        [LONG, a, b, c, d, ..] => (u32::from_le_bytes([a, b, c, d]) as usize, &bytes[5..]),
        _ => (usize::from(bytes[0]), &bytes[1..]),
    }
}

/// Splits off the bytes that follow a prefix.
#[inline(always)]
pub fn take<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let (length, rest) = read(bytes);
    let (value, rest) = rest.split_at(length);
    *bytes = rest;
    value
}

/// Writes a length so that it ends `out`, and can be read from there.
#[inline(always)]
pub fn put_last(length: usize, out: &mut [u8]) {
    let last = out.len() - 1;
    out[last] = length.min(LONG.into()) as u8;
    if out[last] == LONG {
        out[last - 4..last].copy_from_slice(&(length as u32).to_le_bytes());
    }
}

/// The length that ends `bytes`.
#[inline(always)]
pub fn last(bytes: &[u8]) -> usize {
    match *bytes {
        [.., a, b, c, d, LONG] => u32::from_le_bytes([a, b, c, d]) as usize,
        _ => usize::from(bytes[bytes.len() - 1]),
    }
}
