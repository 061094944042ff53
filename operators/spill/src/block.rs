//! A block on disk: a checksum, the stored length and the rows' length, then the rows, compressed
//! if the two lengths differ.

use spilljoin_frames::row::{set_word, word};
use xxhash_rust::xxh3::xxh3_64;

use crate::config::PAGE;

pub(super) const HEADER: usize = 16;
/// Where the two `u32` lengths are. The checksum comes first, and covers everything from here on.
const LENGTHS: usize = 8;

/// The room that [`encode`] needs.
pub(super) fn room_for(rows: &[u8], compress: bool) -> usize {
    let most = if compress { lz4_flex::block::get_maximum_output_size(rows.len()) } else { rows.len() };
    (HEADER + most).next_multiple_of(PAGE)
}

/// Writes a block to the start of `into`, and returns its length.
pub(super) fn encode(rows: &[u8], compress: bool, into: &mut [u8]) -> usize {
    let body = &mut into[HEADER..];
    let compressed = if compress { lz4_flex::block::compress_into(rows, body).ok() } else { None };
    let stored = match compressed {
        Some(length) if length < rows.len() => length,
        _ => {
            body[..rows.len()].copy_from_slice(rows);
            rows.len()
        }
    };
    set_word(into, LENGTHS, stored as u64 | (rows.len() as u64) << 32);
    set_word(into, 0, xxh3_64(&into[LENGTHS..HEADER + stored]));
    HEADER + stored
}

/// The length of the block whose header starts `bytes`.
pub(super) fn length(bytes: &[u8]) -> usize {
    HEADER + word(bytes, LENGTHS) as u32 as usize
}

/// The rows of a block, unless it is damaged.
pub(super) fn decode<'a>(block: &'a [u8], unpacked: &'a mut Vec<u8>) -> Option<&'a [u8]> {
    if word(block, 0) != xxh3_64(&block[LENGTHS..]) {
        return None;
    }
    let stored = &block[HEADER..];
    let length = (word(block, LENGTHS) >> 32) as usize;
    if stored.len() == length {
        return Some(stored);
    }
    unpacked.resize(length, 0);
    (lz4_flex::block::decompress_into(stored, unpacked).ok()? == length).then_some(unpacked)
}

/// The blocks of a file that has a name, and is read from its start.
#[derive(Default)]
pub struct BlockCodec {
    block: Vec<u8>,
    unpacked: Vec<u8>,
}

impl BlockCodec {
    /// The bytes that tell a block's length.
    pub const HEADER_BYTES: usize = HEADER;

    /// The block of some bytes.
    pub fn encode(&mut self, rows: &[u8], compress: bool) -> &[u8] {
        self.block.resize(self.block.len().max(room_for(rows, compress)), 0);
        let length = encode(rows, compress, &mut self.block);
        &self.block[..length]
    }

    /// The length of the block with a header, and that of its rows.
    pub fn lengths(header: &[u8; HEADER]) -> (usize, usize) {
        (length(header), (word(header, LENGTHS) >> 32) as usize)
    }

    /// Reads the rest of the block with a header, and gives its rows unless it is damaged.
    pub fn read(
        &mut self,
        header: &[u8; HEADER],
        rest: &mut impl std::io::Read,
    ) -> std::io::Result<Option<&[u8]>> {
        self.block.resize(self.block.len().max(length(header)), 0);
        let block = &mut self.block[..length(header)];
        block[..HEADER].copy_from_slice(header);
        rest.read_exact(&mut block[HEADER..])?;
        Ok(decode(block, &mut self.unpacked))
    }
}

/// A buffer that starts on a page boundary.
#[derive(Debug, Default)]
pub(super) struct PageBuffer {
    bytes: Vec<u8>,
    start: usize,
}

impl PageBuffer {
    pub fn new(length: usize) -> Self {
        let mut bytes = vec![0; length + PAGE];
        let start = bytes.as_ptr().addr().wrapping_neg() % PAGE;
        bytes.truncate(start + length);
        Self { bytes, start }
    }
}

impl std::ops::Deref for PageBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

impl std::ops::DerefMut for PageBuffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..]
    }
}
