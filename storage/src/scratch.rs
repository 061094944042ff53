//! A file without a name, for what a reader cannot hold in memory.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use spilljoin_frames::ByteSize;
use spilljoin_types::InputError;

use crate::RangeReader;

/// It is written to its end, then read, and gone when its last reader is.
#[derive(Debug)]
pub struct ScratchFile {
    file: Arc<File>,
    dir: Arc<Path>,
    length: u64,
    limit: Option<u64>,
}

impl ScratchFile {
    /// An empty file that may grow to `limit` bytes.
    pub fn new(dir: &Arc<Path>, limit: Option<u64>) -> io::Result<Self> {
        let file = spilljoin_platform::scratch_file(dir).map_err(|error| failed(dir, error))?;
        Ok(Self { file: Arc::new(file), dir: Arc::clone(dir), length: 0, limit })
    }

    /// The bytes written so far.
    pub fn length(&self) -> u64 {
        self.length
    }

    /// Those bytes, to read at any position.
    pub fn range(&self) -> RangeReader {
        RangeReader::new(Arc::clone(&self.file) as _, self.length)
    }

    /// Fills a buffer from an offset.
    pub fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        self.range().read_at(into, offset).map_err(|error| failed(&self.dir, error))
    }
}

impl Write for ScratchFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Some(limit) = self.limit.filter(|&limit| self.length + bytes.len() as u64 > limit) {
            let message = format!(
                "reading it needs more than --max-spill {} on disk; raise that, or raise --memory",
                ByteSize(limit)
            );
            return Err(io::Error::other(InputError::Io(io::Error::new(
                io::ErrorKind::QuotaExceeded,
                message,
            ))));
        }
        (&*self.file).write_all(bytes).map_err(|error| failed(&self.dir, error))?;
        self.length += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Bytes that are appended, and read at any position. They move to a scratch file whenever they pass a limit.
#[derive(Debug)]
pub struct ScratchBytes {
    file: Option<ScratchFile>,
    /// Those after the file's.
    tail: Vec<u8>,
    most_held: usize,
    dir: Arc<Path>,
    limit: Option<u64>,
}

impl ScratchBytes {
    /// No bytes yet. At most `most_held` are ever in memory, and `limit` on disk.
    pub fn new(most_held: usize, dir: &Arc<Path>, limit: Option<u64>) -> Self {
        Self { file: None, tail: Vec::new(), most_held, dir: Arc::clone(dir), limit }
    }

    /// The bytes so far.
    pub fn length(&self) -> u64 {
        self.stored_bytes() + self.tail.len() as u64
    }

    /// What it takes on disk.
    pub fn stored_bytes(&self) -> u64 {
        self.file.as_ref().map_or(0, ScratchFile::length)
    }

    /// What it takes in memory.
    pub fn held_bytes(&self) -> u64 {
        self.tail.len() as u64
    }

    /// Adds bytes at the end.
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.tail.len() + bytes.len() <= self.most_held {
            self.tail.extend_from_slice(bytes);
            return Ok(());
        }
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(ScratchFile::new(&self.dir, self.limit)?),
        };
        file.write_all(&self.tail)?;
        self.tail.clear();
        file.write_all(bytes)
    }

    /// Fills a buffer from an offset.
    pub fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        let stored = self.stored_bytes();
        let in_file = stored.saturating_sub(offset).min(into.len() as u64);
        let (from_file, from_tail) = into.split_at_mut(in_file as usize);
        if let Some(file) = self.file.as_ref().filter(|_| in_file > 0) {
            file.read_at(from_file, offset)?;
        }
        let start = offset.saturating_sub(stored) as usize;
        let held = self.tail.get(start..start + from_tail.len()).ok_or(io::ErrorKind::UnexpectedEof)?;
        from_tail.copy_from_slice(held);
        Ok(())
    }
}

/// The failure is the disk's, and must not be taken for damage to the input.
fn failed(dir: &Path, error: io::Error) -> io::Error {
    let message =
        format!("reading it needs a scratch file in {}: {error}; choose another --spill-dir", dir.display());
    io::Error::other(InputError::Io(io::Error::new(error.kind(), message)))
}
