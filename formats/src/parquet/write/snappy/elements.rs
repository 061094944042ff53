//! Writes Snappy's elements, which are literals and copies. Each function gives where its bytes end.

use std::hint::select_unpredictable;

use crate::parquet::thrift::write_varint;

/// Writes the length that a page starts with.
pub(super) fn write_length(length: usize, out: &mut [u8]) -> usize {
    let mut header = Vec::new();
    write_varint(length as u64, &mut header);
    out[..header.len()].copy_from_slice(&header);
    header.len()
}

/// The bytes of a copy, and how many of them count.
#[inline(always)]
pub(super) fn copy_element(offset: u32, length: u32) -> ([u8; 4], usize) {
    let is_short = (length < 12) & (offset < 2048);
    let short = 1 | (length - 4) << 2 | (offset >> 8) << 5 | offset << 8;
    let long = 2 | (length - 1) << 2 | offset << 8;
    (select_unpredictable(is_short, short, long).to_le_bytes(), 3 - usize::from(is_short))
}

pub(super) fn write_literal(literal: &[u8], out: &mut [u8], at: usize) -> usize {
    let start = write_literal_tag(literal.len(), out, at);
    out[start..start + literal.len()].copy_from_slice(literal);
    start + literal.len()
}

/// Writes what comes before a literal of this length. An empty one has nothing.
pub(super) fn write_literal_tag(length: usize, out: &mut [u8], at: usize) -> usize {
    let Some(less) = length.checked_sub(1) else { return at };
    let length_bytes = if less < 60 { 0 } else { less.ilog2() as usize / 8 + 1 };
    out[at] = (if less < 60 { less } else { 59 + length_bytes } << 2) as u8;
    out[at + 1..][..length_bytes].copy_from_slice(&less.to_le_bytes()[..length_bytes]);
    at + 1 + length_bytes
}
