//! The row: a key's hash, the key as canonical bytes, and a payload that only scans and sinks read.
//!
//! Rows lie end to end, the same in memory, on a socket and in a spill file. Each starts with one
//! little-endian word:
//!
//! | Bits | Meaning |
//! |---|---|
//! | 0..40 | the hash; in a hash table, the link to the next row with this key |
//! | 40..44 | flags |
//! | 44..51 | the key's length, or 127 if two `u32` lengths follow the word |
//! | 51..64 | the length of what follows the key |

use crate::hash::HASH_BITS;

const HEADER: usize = 8;
const LONG_HEADER: usize = 16;
const HASH_MASK: u64 = (1 << HASH_BITS) - 1;
const KEY_SHIFT: u32 = 44;
const REST_SHIFT: u32 = 51;
const LONG_KEY: usize = 127;
const LONG_REST: usize = 1 << 13;

/// The payload begins with the key, which is then stored only once.
const KEY_IN_PAYLOAD: u64 = 1 << 43;

/// What the join and the exchange note on a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u64)]
pub enum Flag {
    /// A partner has been seen.
    Matched = 1 << 40,
    /// A copy: it forms pairs, but only the original may be returned alone.
    Replica = 1 << 41,
    /// A bare key: it shows that the key exists on its side, and is never returned.
    Witness = 1 << 42,
}

/// A view of one row.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    header: u64,
    bytes: &'a [u8],
    key_start: u32,
    key_end: u32,
}

impl<'a> Row<'a> {
    /// The row that starts at `offset`.
    #[inline(always)]
    pub fn at(buffer: &'a [u8], offset: usize) -> Self {
        let header = word(buffer, offset);
        let (mut key_start, mut key, mut rest) =
            (HEADER, (header >> KEY_SHIFT) as usize & LONG_KEY, (header >> REST_SHIFT) as usize);
        if key == LONG_KEY {
            let lengths = word(buffer, offset + HEADER);
            (key_start, key, rest) = (LONG_HEADER, lengths as u32 as usize, (lengths >> 32) as usize);
        }
        let key_end = key_start + key;
        let bytes = &buffer[offset..offset + key_end + rest];
        Self { header, bytes, key_start: key_start as u32, key_end: key_end as u32 }
    }

    /// The key's hash, or the link that [`set_link`] put in its place.
    #[inline(always)]
    pub fn hash(&self) -> u64 {
        self.header & HASH_MASK
    }

    /// The key's canonical bytes.
    #[inline(always)]
    pub fn key(&self) -> &'a [u8] {
        &self.bytes[self.key_start as usize..self.key_end as usize]
    }

    /// Whether `other` has the same key.
    #[inline(always)]
    pub fn same_key(&self, other: &Row) -> bool {
        let (a, b) = (self.key(), other.key());
        // Integer keys are the common case, and not worth a call to `memcmp`.
        if a.len() == 8 && b.len() == 8 { word(a, 0) == word(b, 0) } else { a == b }
    }

    /// The payload.
    #[inline(always)]
    pub fn payload(&self) -> &'a [u8] {
        let start = if self.header & KEY_IN_PAYLOAD == 0 { self.key_end } else { self.key_start };
        &self.bytes[start as usize..]
    }

    /// The whole row, header included.
    #[inline(always)]
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// Whether the row has a flag.
    #[inline(always)]
    pub fn is(&self, flag: Flag) -> bool {
        self.header & flag as u64 != 0
    }

    /// Whether the row stands for itself, and so may be returned alone.
    #[inline(always)]
    pub fn is_original(&self) -> bool {
        self.header & (Flag::Replica as u64 | Flag::Witness as u64) == 0
    }
}

#[inline(always)]
fn short_header(low_bits: u64, key: usize, rest: usize) -> u64 {
    low_bits | (key as u64) << KEY_SHIFT | (rest as u64) << REST_SHIFT
}

/// The little-endian word at `offset`.
#[inline(always)]
pub fn word(buffer: &[u8], offset: usize) -> u64 {
    let mut bytes = [0; 8];
    bytes.copy_from_slice(&buffer[offset..offset + 8]);
    u64::from_le_bytes(bytes)
}

/// Stores a little-endian word at `offset`.
#[inline(always)]
pub fn set_word(buffer: &mut [u8], offset: usize, value: u64) {
    buffer[offset..offset + 8].copy_from_slice(&value.to_le_bytes());
}

/// Sets a flag on the row at `offset`.
#[inline(always)]
pub fn set_flag(buffer: &mut [u8], offset: usize, flag: Flag) {
    set_word(buffer, offset, word(buffer, offset) | flag as u64);
}

/// Overwrites the hash of the row at `offset`.
#[inline(always)]
pub fn set_link(buffer: &mut [u8], offset: usize, link: u64) {
    set_word(buffer, offset, word(buffer, offset) & !HASH_MASK | link);
}

/// Iterates over rows that lie end to end.
#[derive(Clone, Debug)]
pub struct Rows<'a>(&'a [u8]);

impl<'a> Rows<'a> {
    /// The rows of `buffer`, which must hold whole rows and nothing else.
    pub fn new(buffer: &'a [u8]) -> Self {
        Self(buffer)
    }
}

impl<'a> Iterator for Rows<'a> {
    type Item = Row<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Row<'a>> {
        if self.0.is_empty() {
            return None;
        }
        let row = Row::at(self.0, 0);
        self.0 = &self.0[row.bytes.len()..];
        Some(row)
    }
}

/// A growing run of rows: a frame in transit.
#[derive(Clone, Debug, Default)]
pub struct RowBuffer {
    bytes: Vec<u8>,
}

impl RowBuffer {
    /// Appends a row.
    #[inline(always)]
    pub fn push(&mut self, hash: u64, key: &[u8], payload: &[u8]) {
        if payload.first() == key.first() && payload.starts_with(key) {
            self.push_header(hash | KEY_IN_PAYLOAD, key.len(), payload.len() - key.len());
        } else {
            self.push_header(hash, key.len(), payload.len());
            self.bytes.extend_from_slice(key);
        }
        self.bytes.extend_from_slice(payload);
    }

    /// Appends a row whose payload is `length` zeros, and returns where they start, for the caller
    /// to fill through [`RowBuffer::bytes_mut`].
    #[inline(always)]
    pub fn push_blank(&mut self, hash: u64, key: &[u8], length: usize) -> usize {
        match <[u8; 8]>::try_from(key) {
            Ok(key) if length < LONG_REST => {
                self.bytes
                    .extend_from_slice([short_header(hash, 8, length).to_le_bytes(), key].as_flattened());
            }
            _ => {
                self.push_header(hash, key.len(), length);
                self.bytes.extend_from_slice(key);
            }
        }
        let start = self.bytes.len();
        if length > 0 {
            self.bytes.resize(start + length, 0);
        }
        start
    }

    /// Appends a copy of a row.
    #[inline(always)]
    pub fn push_row(&mut self, row: Row) {
        // A bare integer key is too short to be worth a call to `memcpy`.
        match <[u8; 16]>::try_from(row.bytes) {
            Ok(bytes) => self.bytes.extend_from_slice(&bytes),
            Err(_) => self.bytes.extend_from_slice(row.bytes),
        }
    }

    /// Appends a copy of a row, as a [`Flag::Replica`].
    pub fn push_replica(&mut self, row: Row) {
        let offset = self.bytes.len();
        self.push_row(row);
        set_flag(&mut self.bytes, offset, Flag::Replica);
    }

    /// Appends the key of a row, as a [`Flag::Witness`].
    pub fn push_witness(&mut self, row: Row) {
        self.push_blank(row.hash() | Flag::Witness as u64, row.key(), 0);
    }

    #[inline(always)]
    fn push_header(&mut self, low_bits: u64, key: usize, rest: usize) {
        if key < LONG_KEY && rest < LONG_REST {
            self.bytes.extend_from_slice(&short_header(low_bits, key, rest).to_le_bytes());
        } else {
            self.bytes.extend_from_slice(&(low_bits | (LONG_KEY as u64) << KEY_SHIFT).to_le_bytes());
            self.bytes.extend_from_slice(&(key as u64 | (rest as u64) << 32).to_le_bytes());
        }
    }

    /// The rows, in order.
    pub fn rows(&self) -> Rows<'_> {
        Rows(&self.bytes)
    }

    /// The rows' bytes.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The rows' bytes, to fill in blank payloads.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }

    /// The rows' bytes, to send.
    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Removes the rows, and gives back any room past `keep` bytes that a long row took.
    pub fn clear(&mut self, keep: usize) {
        self.bytes.clear();
        self.bytes.shrink_to(keep);
    }

    /// An empty buffer with room for `bytes`.
    pub fn with_capacity(bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_read_back_on_both_sides_of_each_length_limit() {
        let mut buffer = RowBuffer::default();
        let mut expected = Vec::new();
        for key in [0, 1, 8, 126, 127, 128, 70_000] {
            for payload in [0, 1, 8191, 8192, 8193, 8200, 100_000] {
                for fill in [b'k', b'p'] {
                    let row = (HASH_MASK - key as u64, vec![b'k'; key], vec![fill; payload]);
                    buffer.push(row.0, &row.1, &row.2);
                    expected.push(row);
                }
            }
        }
        let rows = buffer.rows().map(|row| (row.hash(), row.key().to_vec(), row.payload().to_vec()));
        assert!(rows.eq(expected));
    }

    #[test]
    fn a_key_that_starts_its_payload_is_stored_once() {
        let mut buffer = RowBuffer::default();
        buffer.push(1, b"key", b"key,value");
        assert_eq!(buffer.bytes().len(), HEADER + b"key,value".len());
    }
}
