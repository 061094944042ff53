//! The framing of a link. A record is a length, then a kind and the data, which are encrypted between hosts.
//! The data may be compressed first.

use std::io::{self, Read, Write};

use spilljoin_formats::Block;

use super::handshake::{Session, TAG};

/// The most data in a record. A link keeps four buffers for sealed and compressed ones, so those are short.
pub(super) const BUFFERED_BYTES: usize = 16 << 10;
pub(super) const PLAIN_BYTES: usize = 1 << 20;

pub(super) const DATA: u8 = 0;
pub(super) const HEARTBEAT: u8 = 1;
pub(super) const END: u8 = 2;
/// Data as one block of LZ4.
pub(super) const COMPRESSED: u8 = 3;

/// The handshake has spent nonce 0.
const FIRST_NONCE: u64 = 1;

pub(super) struct RecordWriter {
    nonce: u64,
    plain: Vec<u8>,
    sealed: Vec<u8>,
}

impl RecordWriter {
    pub fn new() -> Self {
        Self { nonce: FIRST_NONCE, plain: Vec::new(), sealed: Vec::new() }
    }

    /// Gives the record's length. Data that compressing would not shorten goes as it is.
    pub fn write(
        &mut self,
        out: &mut impl Write,
        session: Option<&Session>,
        kind: u8,
        data: &[u8],
    ) -> io::Result<usize> {
        let is_compressed = kind == COMPRESSED && self.compress(data);
        let kind = if kind == COMPRESSED && !is_compressed { DATA } else { kind };
        let body: [&[u8]; 2] = match session {
            None if is_compressed => [&[], &self.plain],
            None => [&[kind], data],
            Some(session) => {
                if !is_compressed {
                    self.plain.clear();
                    self.plain.push(kind);
                    self.plain.extend_from_slice(data);
                }
                self.sealed.resize(self.plain.len() + TAG, 0);
                session.write_message(self.nonce, &self.plain, &mut self.sealed).map_err(io::Error::other)?;
                self.nonce += 1;
                [&[], &self.sealed]
            }
        };
        let length = ((body[0].len() + body[1].len()) as u32).to_le_bytes();
        let record = Block { index: &[], parts: &[&length, body[0], body[1]] };
        record.write_to(out).map(|()| record.length() as usize)
    }

    /// Puts the kind and the compressed data in `plain`, and tells whether they are shorter so.
    fn compress(&mut self, data: &[u8]) -> bool {
        self.plain.resize(1 + lz4_flex::block::get_maximum_output_size(data.len()), 0);
        self.plain[0] = COMPRESSED;
        let length = lz4_flex::block::compress_into(data, &mut self.plain[1..]).unwrap_or(data.len());
        self.plain.truncate(1 + length);
        length < data.len()
    }
}

pub(super) struct RecordReader<R> {
    input: R,
    nonce: u64,
    /// The data left in the current record: at the end of `plain` if it `is_buffered`, and else in `input`.
    left: usize,
    is_buffered: bool,
    plain: Vec<u8>,
    sealed: Vec<u8>,
}

impl<R: Read> RecordReader<R> {
    pub fn new(input: R) -> Self {
        Self { input, nonce: FIRST_NONCE, left: 0, is_buffered: false, plain: Vec::new(), sealed: Vec::new() }
    }

    /// Reads some data, or none at the record that ends the stream. Any other end is an error.
    pub fn read(&mut self, session: Option<&Session>, into: &mut [u8]) -> io::Result<usize> {
        while self.left == 0 {
            self.is_buffered = session.is_some();
            match self.start_record(session)? {
                (DATA, length) => self.left = length,
                (COMPRESSED, length @ ..=BUFFERED_BYTES) => self.decompress(length)?,
                (HEARTBEAT, 0) => {}
                (END, 0) => return Ok(0),
                _ => return Err(io::Error::other("a message is of no known kind")),
            }
        }
        let wanted = into.len().min(self.left);
        let length = match self.is_buffered {
            true => (&self.plain[self.plain.len() - self.left..]).read(into)?,
            false => self.input.read(&mut into[..wanted])?,
        };
        self.left -= length;
        if length == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(length) }
    }

    /// Replaces the current record's data, which has this length, with what it stands for.
    fn decompress(&mut self, length: usize) -> io::Result<()> {
        if !std::mem::replace(&mut self.is_buffered, true) {
            self.plain.resize(length, 0);
            self.input.read_exact(&mut self.plain)?;
        }
        self.sealed.resize(BUFFERED_BYTES, 0);
        let restored =
            lz4_flex::block::decompress_into(&self.plain[self.plain.len() - length..], &mut self.sealed);
        self.left = restored.map_err(|_| io::Error::other("a compressed message is damaged"))?;
        self.sealed.truncate(self.left);
        std::mem::swap(&mut self.plain, &mut self.sealed);
        Ok(())
    }

    /// Gives the next record's kind, and the length of its data.
    fn start_record(&mut self, session: Option<&Session>) -> io::Result<(u8, usize)> {
        let mut length = [0; 4];
        self.input.read_exact(&mut length)?;
        let length = u32::from_le_bytes(length) as usize;
        match session {
            None if (1..=PLAIN_BYTES + 1).contains(&length) => {
                let mut kind = [0];
                self.input.read_exact(&mut kind)?;
                Ok((kind[0], length - 1))
            }
            Some(session) if (TAG + 1..=TAG + 1 + BUFFERED_BYTES).contains(&length) => {
                self.sealed.resize(length, 0);
                self.plain.resize(length - TAG, 0);
                self.input.read_exact(&mut self.sealed)?;
                session
                    .read_message(self.nonce, &self.sealed, &mut self.plain)
                    .map_err(|_| io::Error::other("a message was tampered with"))?;
                self.nonce += 1;
                Ok((self.plain[0], self.plain.len() - 1))
            }
            _ => Err(io::Error::other("a message has an impossible length")),
        }
    }
}
