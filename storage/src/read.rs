//! Readers over stored bytes.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::{Fetched, OpenedFile, ReadAt, Urgency};

/// Bytes in order.
pub type ByteStream = Box<dyn Read + Send>;

impl OpenedFile {
    /// Its bytes, in order.
    pub fn into_stream(self) -> ByteStream {
        match self {
            OpenedFile::Ranged(file, version) => Box::new(RangeReader::new(file, version.size)),
            OpenedFile::Object(object) => {
                Box::new(RangeReader::new(Arc::clone(&object).reader(), object.version().size))
            }
            OpenedFile::Pipe(pipe) => Box::new(pipe),
        }
    }
}

/// A stream's first bytes.
pub fn read_head(stream: io::Result<ByteStream>, length: usize) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    stream?.take(length as u64).read_to_end(&mut head).map(|_| head)
}

/// Reads until the buffer is full or the stream ends.
pub fn read_full(stream: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match stream.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(length) => filled += length,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// A stretch of a file. It has its own position, so that threads can share a descriptor.
#[derive(Clone, Debug)]
pub struct RangeReader {
    file: Arc<dyn ReadAt>,
    /// The offset of the next read.
    pub position: u64,
    /// The offset at which it ends.
    pub end: u64,
}

impl RangeReader {
    pub(crate) fn new(file: Arc<dyn ReadAt>, size: u64) -> Self {
        Self { file, position: 0, end: size }
    }

    /// Another stretch of the same file, which ends no later.
    pub fn slice(&self, position: u64, end: u64) -> Self {
        Self { file: Arc::clone(&self.file), position, end: end.min(self.end) }
    }

    /// Fills a buffer from an offset in the file.
    pub fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_at(into, offset)
    }

    /// See [`ReadAt::fetch`].
    pub fn fetch(&self, ranges: &[Range<u64>], urgency: Urgency) -> Option<Fetched> {
        self.file.fetch(ranges, urgency)
    }
}

impl Read for RangeReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        // An exact read, so that a file which shrinks under the job is an error and no short result.
        let length = self.end.saturating_sub(self.position).min(into.len() as u64) as usize;
        self.file.read_toward(&mut into[..length], self.position, self.end)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl io::Seek for RangeReader {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        let position = match to {
            io::SeekFrom::Start(position) => Some(position),
            io::SeekFrom::End(offset) => self.end.checked_add_signed(offset),
            io::SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

/// Adds what is read to a counter, for the progress display.
pub struct Counted<R>(pub R, pub Arc<AtomicU64>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.0.read(into).inspect(|&length| _ = self.1.fetch_add(length as u64, Relaxed))
    }
}

impl<R: io::Seek> io::Seek for Counted<R> {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}
