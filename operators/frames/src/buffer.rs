//! Rows being written, on their way to a join.

use crate::row::{BARE_ROW, Flag, HEADER, KEY_IN_PAYLOAD, LONG_HEADER, header, set_flag, set_word};
use crate::{Row, Rows};

/// The most that a buffer grows beyond its rows: one page.
const MAX_SPARE_BYTES: usize = 4096;

/// A growing run of rows: a frame in transit.
#[derive(Clone, Debug, Default)]
pub struct RowBuffer {
    /// Longer than the rows, so that it is zeroed once and not for each of them.
    bytes: Vec<u8>,
    end: usize,
    /// The bytes by which the next row's header overstates its payload.
    promised: usize,
}

impl RowBuffer {
    /// An empty buffer with room for `bytes`.
    pub fn with_capacity(bytes: usize) -> Self {
        Self { bytes: vec![0; bytes], end: 0, promised: 0 }
    }

    /// An empty buffer in the memory of one that was sent.
    pub fn reusing(bytes: Vec<u8>) -> Self {
        Self { bytes, end: 0, promised: 0 }
    }

    /// Appends a row.
    #[inline(always)]
    pub fn push(&mut self, hash: u64, key: &[u8], payload: &[u8]) {
        // Comparing the first bytes spares most rows a call to `memcmp`.
        let start = if payload.first() == key.first() && payload.starts_with(key) {
            self.push_header(hash | KEY_IN_PAYLOAD, key.len(), payload.len() - key.len())
        } else {
            self.push_blank(hash, key, payload.len())
        };
        self.bytes[start..start + payload.len()].copy_from_slice(payload);
    }

    /// Appends a row, and returns where its payload starts. The caller must write all `length` bytes
    /// of that through [`RowBuffer::bytes_mut`].
    #[inline(always)]
    pub fn push_blank(&mut self, hash: u64, key: &[u8], length: usize) -> usize {
        let start = self.push_header(hash, key.len(), length);
        // An integer key is too short to be worth a call to `memcpy`.
        match <&[u8; 8]>::try_from(key) {
            Ok(key) => self.bytes[start..start + 8].copy_from_slice(key),
            Err(_) => self.bytes[start..start + key.len()].copy_from_slice(key),
        }
        start + key.len()
    }

    /// The same for a payload that starts with `lead`, which is often the key again. Returns where the
    /// `length` bytes after that start.
    #[inline(always)]
    pub fn push_blank_after(&mut self, hash: u64, key: &[u8], lead: &[u8], length: usize) -> usize {
        let start = if lead == key {
            self.push_header(hash | KEY_IN_PAYLOAD, key.len(), length)
        } else {
            self.push_blank(hash, key, lead.len() + length)
        };
        self.bytes[start..start + lead.len()].copy_from_slice(lead);
        start + lead.len()
    }

    /// Has `push` append one row, and then adds `annex` to the end of that row's payload.
    #[inline(always)]
    pub fn push_annexed<T>(&mut self, annex: &[u8], push: impl FnOnce(&mut Self) -> T) -> T {
        self.promised = annex.len();
        let pushed = push(self);
        self.promised = 0;
        self.extend(annex);
        pushed
    }

    /// Appends a bare row: an 8-byte key with an empty payload.
    #[inline(always)]
    pub fn push_bare(&mut self, hash: u64, key: [u8; 8]) {
        let (header, _) = header(hash, key.len(), 0);
        self.extend([header.to_le_bytes(), key].as_flattened());
    }

    /// Appends a copy of a row.
    #[inline(always)]
    pub fn push_row(&mut self, row: Row) {
        match <&[u8; BARE_ROW]>::try_from(row.bytes()) {
            Ok(bare) => self.extend(bare),
            Err(_) => self.extend(row.bytes()),
        }
    }

    /// Appends a row's payload and flags under another key.
    #[inline]
    pub fn push_with_key(&mut self, row: Row, hash: u64, key: &[u8]) {
        let start = self.push_blank(hash | row.flags(), key, row.payload().len());
        self.bytes[start..self.end].copy_from_slice(row.payload());
    }

    /// Appends a copy of a row, as a [`Flag::Replica`].
    pub fn push_replica(&mut self, row: Row) {
        let offset = self.end;
        self.push_row(row);
        set_flag(&mut self.bytes, offset, Flag::Replica);
    }

    /// Appends the key of a row, as a [`Flag::KeyOnly`] row.
    pub fn push_key_only(&mut self, row: Row) {
        self.push_blank(row.hash() | Flag::KeyOnly as u64, row.key(), 0);
    }

    /// Appends whole rows.
    #[inline(always)]
    pub fn extend(&mut self, rows: &[u8]) {
        self.claim(rows.len()).copy_from_slice(rows);
    }

    /// Appends a header and room for the rest of its row, and returns where that starts.
    #[inline(always)]
    fn push_header(&mut self, low_bits: u64, key: usize, rest: usize) -> usize {
        let start = self.end;
        match header(low_bits, key, rest + self.promised) {
            (word, None) => {
                set_word(self.claim(HEADER + key + rest), 0, word);
                start + HEADER
            }
            (word, Some(lengths)) => {
                let row = self.claim(LONG_HEADER + key + rest);
                set_word(row, 0, word);
                set_word(row, HEADER, lengths);
                start + LONG_HEADER
            }
        }
    }

    #[inline(always)]
    fn claim(&mut self, length: usize) -> &mut [u8] {
        let start = self.end;
        let end = start + length;
        if end > self.bytes.len() {
            self.grow(end);
        }
        self.end = end;
        &mut self.bytes[start..end]
    }

    /// Grows only a little beyond what is needed, since zeroing makes all of it resident.
    #[cold]
    fn grow(&mut self, needed: usize) {
        self.bytes.resize(needed + needed.min(MAX_SPARE_BYTES), 0);
    }

    /// The rows, in order.
    pub fn rows(&self) -> Rows<'_> {
        Rows::new(self.bytes())
    }

    /// The rows' bytes.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.end]
    }

    /// The rows' bytes, to fill in blank payloads.
    #[inline]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.end]
    }

    /// The rows' bytes, to send.
    pub fn into_bytes(mut self) -> Vec<u8> {
        self.bytes.truncate(self.end);
        self.bytes
    }

    /// Removes the rows, and gives back any room past `keep` bytes that a long row took.
    pub fn clear(&mut self, keep: usize) {
        self.end = 0;
        self.bytes.truncate(keep);
        self.bytes.shrink_to(keep);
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
                    let row = (
                        (1 << crate::hash::HASH_BITS) - 1 - key as u64,
                        vec![b'k'; key],
                        vec![fill; payload],
                    );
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
