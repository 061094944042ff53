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

/// The failure is the disk's, and must not be taken for damage to the input.
fn failed(dir: &Path, error: io::Error) -> io::Error {
    let message =
        format!("reading it needs a scratch file in {}: {error}; choose another --spill-dir", dir.display());
    io::Error::other(InputError::Io(io::Error::new(error.kind(), message)))
}
