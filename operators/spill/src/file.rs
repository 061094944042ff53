//! The spill file, and writing runs to it.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use spilljoin_platform::{release_range, scratch_file, set_direct_io};

use super::block::{self, PageBuffer};
use super::compression::Compressor;
use super::reader::RunReader;
use super::write_behind::WriteBehind;
use super::{SPILL_BUFFER_BYTES, SpillConfig};
use crate::Error;
use crate::config::PAGE;

/// An extent has room for so many writes of the usual size, so that even a short run reads back in order.
const MIN_WRITES_PER_EXTENT: u64 = 4;

/// A stretch of the file that belongs to one run.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    pub offset: u64,
    pub used: u64,
    capacity: u64,
}

/// Rows on disk, in the order in which they were written.
#[derive(Debug, Default)]
pub struct SpillRun {
    extents: Vec<Extent>,
}

impl SpillRun {
    /// A reader at its first block.
    pub fn reader(&self) -> RunReader {
        RunReader::new(&self.extents)
    }

    /// The size of a new extent that starts with a write of `length` bytes.
    fn next_capacity(&self, length: u64) -> u64 {
        // Growing by half each time keeps the number of extents logarithmic.
        let half_of_run = self.extents.iter().map(|extent| extent.used).sum::<u64>() / 2;
        let several_writes = MIN_WRITES_PER_EXTENT * length.min(SPILL_BUFFER_BYTES as u64);
        half_of_run.max(several_writes).max(length).next_multiple_of(PAGE as u64)
    }
}

/// One file without a name, which holds any number of runs.
#[derive(Debug)]
pub struct SpillFile {
    config: SpillConfig,
    /// Created by the first write.
    file: Option<Arc<File>>,
    behind: Option<WriteBehind>,
    /// Where the next extent starts.
    end: u64,
    /// The bytes counted against the quota.
    held: u64,
    staging: PageBuffer,
    compressor: Compressor,
    pub(crate) bytes_written: u64,
    pub(crate) bytes_read: u64,
}

impl SpillFile {
    /// The file is created by the first write.
    pub fn new(config: SpillConfig) -> Self {
        Self {
            compressor: Compressor::new(config.compression),
            config,
            file: None,
            behind: None,
            end: 0,
            held: 0,
            staging: PageBuffer::default(),
            bytes_written: 0,
            bytes_read: 0,
        }
    }

    /// Appends stretches of whole rows to a run, each as one block.
    pub fn write<'a>(
        &mut self,
        run: &mut SpillRun,
        blocks: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<(), Error> {
        let compress = self.compressor.is_on();
        let mut staged = 0;
        let mut raw = 0;
        for rows in blocks {
            let room = block::room_for(rows, compress);
            if staged + room > self.staging.len() {
                self.flush(run, staged, raw)?;
                staged = 0;
                raw = 0;
                if room > self.staging.len() {
                    // The old buffer is freed first, so that the two are never held at once.
                    self.staging = PageBuffer::default();
                    self.staging = PageBuffer::new(room.max(SPILL_BUFFER_BYTES));
                }
            }
            let length = block::encode(rows, compress, &mut self.staging[staged..]);
            staged += self.padded(length);
            raw += rows.len();
        }
        self.flush(run, staged, raw)
    }

    /// Writes the first `staged` bytes of the staging buffer, which hold `raw` bytes of rows.
    fn flush(&mut self, run: &mut SpillRun, staged: usize, raw: usize) -> Result<(), Error> {
        if staged == 0 {
            return Ok(());
        }
        let length = staged as u64;
        self.held += length;
        self.config.quota.take(length)?;
        let extent = match run.extents.last_mut() {
            Some(extent) if extent.used + length <= extent.capacity => extent,
            _ => {
                let extent = Extent { offset: self.end, used: 0, capacity: run.next_capacity(length) };
                self.end += extent.capacity;
                run.extents.push_mut(extent)
            }
        };
        let file = match &self.file {
            Some(file) => Arc::clone(file),
            None => self.create()?,
        };
        let started = Instant::now();
        let offset = extent.offset + extent.used;
        let written = match &mut self.behind {
            // A buffer that a long row has grown is written at once, since several such would pass the cap.
            Some(behind) if self.staging.len() <= SPILL_BUFFER_BYTES => behind
                .write(std::mem::take(&mut self.staging), staged, offset)
                .map(|buffer| self.staging = buffer),
            _ => file.write_all_at(&self.staging[..staged], offset),
        };
        written.map_err(|source| self.failed(source))?;
        self.compressor.observe(raw as u64, length, started.elapsed());
        extent.used += length;
        self.bytes_written += length;
        self.config.quota.written.fetch_add(length, Relaxed);
        Ok(())
    }

    fn create(&mut self) -> Result<Arc<File>, Error> {
        let file = Arc::new(scratch_file(&self.config.dir).map_err(|source| self.failed(source))?);
        if self.config.direct_io {
            set_direct_io(&file)
                .map_err(|source| Error::DirectIo { dir: self.config.dir.clone(), source })?;
            self.behind = Some(WriteBehind::start(Arc::clone(&file)).map_err(|source| self.failed(source))?);
        }
        Ok(Arc::clone(self.file.insert(file)))
    }

    fn wait_for_writes(&mut self) -> Result<(), Error> {
        self.behind.as_mut().map_or(Ok(()), WriteBehind::wait_for_all).map_err(|source| self.failed(source))
    }

    /// Gives a run's disk space back, where the file system can.
    pub fn discard(&mut self, run: SpillRun) {
        let Some(file) = &self.file else { return };
        for extent in run.extents {
            self.config.quota.discarded.fetch_add(extent.used, Relaxed);
            if release_range(file, extent.offset, extent.capacity) {
                self.held -= extent.used;
                self.config.quota.give_back(extent.used);
            }
        }
    }

    pub(super) fn read(&mut self, into: &mut [u8], offset: u64) -> Result<(), Error> {
        self.wait_for_writes()?;
        self.bytes_read += into.len() as u64;
        let file = self.file.as_ref().ok_or_else(|| self.corrupt())?;
        file.read_exact_at(into, offset).map_err(|source| self.failed(source))
    }

    /// The room that a block of `length` bytes takes in the file.
    pub(super) fn padded(&self, length: usize) -> usize {
        if self.config.direct_io { length.next_multiple_of(PAGE) } else { length }
    }

    pub(super) fn corrupt(&self) -> Error {
        Error::Corrupt { dir: self.config.dir.clone() }
    }

    fn failed(&self, source: io::Error) -> Error {
        Error::Spill { dir: self.config.dir.clone(), source }
    }
}

impl Drop for SpillFile {
    fn drop(&mut self) {
        self.config.quota.give_back(self.held);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SpillCompression;

    fn written(compression: SpillCompression) -> (SpillFile, SpillRun, Vec<Vec<u8>>) {
        let config = SpillConfig {
            dir: std::env::temp_dir(),
            quota: Default::default(),
            compression,
            direct_io: false,
        };
        let blocks: Vec<_> =
            [1, 5000, 700_000, 32_768].iter().cycle().zip(0..24).map(|(&n, i)| vec![i; n]).collect();
        let mut file = SpillFile::new(config);
        let mut run = SpillRun::default();
        let mut other = SpillRun::default();
        for some in blocks.chunks(3) {
            file.write(&mut run, some.iter().map(Vec::as_slice)).unwrap();
            file.write(&mut other, [&[0xff; 100][..]]).unwrap();
        }
        (file, run, blocks)
    }

    fn read_all(file: &mut SpillFile, run: &SpillRun) -> Result<Vec<Vec<u8>>, Error> {
        let mut reader = run.reader();
        std::iter::from_fn(|| reader.next(file).map(|rows| rows.map(<[u8]>::to_vec)).transpose()).collect()
    }

    #[test]
    fn interleaved_runs_read_back_apart() {
        for compression in [SpillCompression::None, SpillCompression::Lz4] {
            let (mut file, run, blocks) = written(compression);
            assert!(read_all(&mut file, &run).unwrap() == blocks);
            assert_eq!(file.bytes_written < 1 << 20, compression == SpillCompression::Lz4);
        }
    }

    #[test]
    fn a_changed_byte_is_noticed_wherever_it_is() {
        for offset in [0, 8, 11, 12, 16, 3000] {
            let (mut file, run, _) = written(SpillCompression::None);
            file.file.as_ref().unwrap().write_all_at(&[0x7e], offset).unwrap();
            assert!(matches!(read_all(&mut file, &run), Err(Error::Corrupt { .. })), "at {offset}");
        }
    }
}
