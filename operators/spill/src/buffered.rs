//! Rows that are appended one by one, and go to disk a block at a time.

use spilljoin_frames::RowBuffer;

use super::{SPILL_BUFFER_BYTES, SpillConfig, SpillFile, SpillRun};
use crate::Error;

/// The most rows that wait for a write. With the row that passes it, a block still fits one spill buffer.
pub const BLOCK_BYTES: usize = SPILL_BUFFER_BYTES / 2;

/// A run, and the rows that are still to be written to it.
#[derive(Default)]
pub struct BufferedRun {
    run: SpillRun,
    waiting: RowBuffer,
}

impl BufferedRun {
    /// Appends whole rows. They wait until there are so many bytes of them.
    #[inline]
    pub fn push(&mut self, file: &mut SpillFile, rows: &[u8], buffer_bytes: usize) -> Result<(), Error> {
        if rows.len() >= buffer_bytes {
            self.flush(file, buffer_bytes)?;
            return file.write(&mut self.run, [rows]);
        }
        self.waiting.extend(rows);
        if self.waiting.bytes().len() >= buffer_bytes { self.flush(file, buffer_bytes) } else { Ok(()) }
    }

    /// Writes the rows that wait, and keeps so much of their buffer.
    pub fn flush(&mut self, file: &mut SpillFile, keep: usize) -> Result<(), Error> {
        file.write(&mut self.run, Some(self.waiting.bytes()).filter(|rows| !rows.is_empty()))?;
        self.waiting.clear(keep);
        Ok(())
    }

    /// Writes the rows that wait, and gives the run.
    pub fn finish(mut self, file: &mut SpillFile) -> Result<SpillRun, Error> {
        self.flush(file, 0)?;
        Ok(self.run)
    }

    /// Gives all the rows in their order, some at a time.
    pub fn read<E: From<Error>>(
        &self,
        file: &mut SpillFile,
        mut visit: impl FnMut(&mut SpillFile, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut reader = self.run.reader();
        while let Some(rows) = reader.next(file)? {
            visit(file, rows)?;
        }
        drop(reader);
        if self.waiting.bytes().is_empty() { Ok(()) } else { visit(file, self.waiting.bytes()) }
    }

    /// The same, and frees their room.
    pub fn drain<E: From<Error>>(
        self,
        file: &mut SpillFile,
        visit: impl FnMut(&mut SpillFile, &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.read(file, visit)?;
        file.discard(self.run);
        Ok(())
    }
}

/// Rows that are set aside for later. All but the last few are on disk.
pub struct Stash {
    file: SpillFile,
    rows: BufferedRun,
}

impl Stash {
    /// An empty one, which has no file yet.
    pub fn new(config: SpillConfig) -> Self {
        Self { file: SpillFile::new(config), rows: BufferedRun::default() }
    }

    /// Appends whole rows.
    #[inline]
    pub fn push(&mut self, rows: &[u8]) -> Result<(), Error> {
        self.rows.push(&mut self.file, rows, BLOCK_BYTES)
    }

    /// Gives all the rows in their order, some at a time, and keeps them.
    pub fn read<E: From<Error>>(&mut self, mut visit: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        self.rows.read(&mut self.file, |_, rows| visit(rows))
    }

    /// Gives all the rows in their order, some at a time.
    pub fn drain<E: From<Error>>(
        mut self,
        mut visit: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<SpillTraffic, E> {
        self.rows.drain(&mut self.file, |_, rows| visit(rows))?;
        Ok(self.file.traffic())
    }
}

/// The bytes that went to a spill file, and those that came back.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs)]
pub struct SpillTraffic {
    pub written: u64,
    pub read: u64,
}

impl SpillFile {
    /// The bytes written to the file so far, and those read back.
    pub fn traffic(&self) -> SpillTraffic {
        SpillTraffic { written: self.bytes_written, read: self.bytes_read }
    }
}
