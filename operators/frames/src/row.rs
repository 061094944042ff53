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

pub(crate) const HEADER: usize = 8;
pub(crate) const LONG_HEADER: usize = 16;
/// The length of a *bare* row: an 8-byte key with an empty payload. Unlike a key-only row, it is a row of
/// the input, of which the output needs no columns.
pub const BARE_ROW: usize = HEADER + 8;
const HASH_MASK: u64 = (1 << HASH_BITS) - 1;
const KEY_SHIFT: u32 = 44;
const REST_SHIFT: u32 = 51;
const LONG_KEY: usize = 127;
const LONG_REST: usize = 1 << 13;

/// The payload begins with the key, which is then stored only once.
pub(crate) const KEY_IN_PAYLOAD: u64 = 1 << 43;

/// What the join and the exchange note on a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u64)]
pub enum Flag {
    /// The row has a match.
    Matched = 1 << 40,
    /// The row is a copy. It forms pairs, but only the original may be returned outside a pair.
    Replica = 1 << 41,
    /// The row has no payload and is never returned. It only shows that its key exists on its side.
    KeyOnly = 1 << 42,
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
        let mut key_start = HEADER;
        let mut key = (header >> KEY_SHIFT) as usize & LONG_KEY;
        let mut rest = (header >> REST_SHIFT) as usize;
        if key == LONG_KEY {
            let lengths = word(buffer, offset + HEADER);
            key_start = LONG_HEADER;
            key = lengths as u32 as usize;
            rest = (lengths >> 32) as usize;
        }
        let key_end = key_start + key;
        let bytes = &buffer[offset..offset + key_end + rest];
        Self { header, bytes, key_start: key_start as u32, key_end: key_end as u32 }
    }

    /// A row with no key, payload or flags.
    #[inline(always)]
    pub fn empty() -> Self {
        Self::at(&[0; HEADER], 0)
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
        let a = self.key();
        let b = other.key();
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

    /// All of the row's flags, in their places in a header.
    #[inline(always)]
    pub(crate) fn flags(&self) -> u64 {
        self.header & (Flag::Matched as u64 | Flag::Replica as u64 | Flag::KeyOnly as u64)
    }

    /// Whether the row is neither a replica nor key-only, and so may be returned outside a pair.
    #[inline(always)]
    pub fn is_original(&self) -> bool {
        self.header & (Flag::Replica as u64 | Flag::KeyOnly as u64) == 0
    }
}

/// A header's word, and the second word that long rows have. `low_bits` are the hash and the flags.
#[inline(always)]
pub(crate) fn header(low_bits: u64, key: usize, rest: usize) -> (u64, Option<u64>) {
    if key < LONG_KEY && rest < LONG_REST {
        (low_bits | (key as u64) << KEY_SHIFT | (rest as u64) << REST_SHIFT, None)
    } else {
        (low_bits | (LONG_KEY as u64) << KEY_SHIFT, Some(key as u64 | (rest as u64) << 32))
    }
}

/// The length of a row whose key and payload have these lengths, and do not overlap.
#[inline(always)]
pub fn length_of(key: usize, payload: usize) -> usize {
    key + payload + header(0, key, payload).1.map_or(HEADER, |_| LONG_HEADER)
}

/// Writes the header of such a row at the start of `buffer`, and gives where its key starts.
#[inline(always)]
pub fn set_header(buffer: &mut [u8], hash: u64, key: usize, payload: usize) -> usize {
    let (first, lengths) = header(hash, key, payload);
    set_word(buffer, 0, first);
    lengths.inspect(|&lengths| set_word(buffer, HEADER, lengths)).map_or(HEADER, |_| LONG_HEADER)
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
        // A bare row has a known length, so the processor can start on the next before it has this header.
        if let Some((bytes, rest)) = self.0.split_first_chunk::<BARE_ROW>()
            && word(bytes, 0) >> KEY_SHIFT == 8
        {
            self.0 = rest;
            return Some(Row {
                header: word(bytes, 0),
                bytes,
                key_start: HEADER as u32,
                key_end: BARE_ROW as u32,
            });
        }
        let row = Row::at(self.0, 0);
        self.0 = &self.0[row.bytes.len()..];
        Some(row)
    }
}
