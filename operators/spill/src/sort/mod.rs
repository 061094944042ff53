//! An external merge sort of rows by the bytes of their keys, within a budget.
//!
//! No key may be the start of another. Rows with equal keys come in any order.

mod buffer;
mod merge;

use spilljoin_frames::{Row, RowBuffer, Rows};

use self::buffer::BATCH_ROWS;
pub use self::buffer::SortBuffer;
use self::merge::merge;
use crate::{BLOCK_BYTES, BufferedRun, SPILL_BUFFER_BYTES, SpillFile, SpillRun, SpillTraffic};
use crate::{Error, SpillConfig};

/// So many runs are merged at once even if their buffers pass the budget.
const LEAST_MERGED_RUNS: usize = 3;
/// What the reader of one run holds, beside the copies of a long row.
const MERGE_READER_BYTES: usize = SPILL_BUFFER_BYTES + 2 * BLOCK_BYTES;

/// Rows that are being sorted.
pub struct Sorter {
    budget: usize,
    buffer: SortBuffer,
    file: SpillFile,
    runs: Vec<SpillRun>,
    longest_row: usize,
    runs_written: u64,
    peak_bytes: usize,
}

impl Sorter {
    /// A sorter that holds at most so many bytes, or one row.
    pub fn new(budget: usize, spill: SpillConfig) -> Self {
        let buffer = SortBuffer::default();
        Self {
            budget,
            buffer,
            file: SpillFile::new(spill),
            runs: Vec::new(),
            longest_row: 0,
            runs_written: 0,
            peak_bytes: 0,
        }
    }

    /// Takes rows, laid end to end.
    pub fn push(&mut self, rows: &[u8]) -> Result<(), Error> {
        for row in Rows::new(rows) {
            if self.buffer.resident_bytes_with(row) > self.budget {
                self.write_run()?;
                self.buffer.keep_memory_if_reusable(self.budget, row);
            }
            self.longest_row = self.longest_row.max(row.bytes().len());
            self.buffer.push(row, self.budget);
        }
        self.peak_bytes = self.peak_bytes.max(self.buffer.resident_bytes());
        Ok(())
    }

    /// Sets the budget. Rows that no longer fit are written as a run.
    pub fn resize(&mut self, budget: usize) -> Result<(), Error> {
        self.budget = budget;
        if self.buffer.resident_bytes() > budget {
            self.write_run()?;
            self.buffer = SortBuffer::default();
        }
        Ok(())
    }

    /// The memory that it needs to give its rows out, if no more are pushed.
    pub fn bytes_to_drain(&self) -> usize {
        let readers = if self.runs.is_empty() { 0 } else { self.runs.len() + 1 };
        self.buffer.resident_bytes().max(readers * self.merge_reader_bytes())
    }

    /// Writes the rows in memory as a run now, if they would make one of a useful length.
    pub fn write_run_if_half_full(&mut self) -> Result<(), Error> {
        if 2 * self.buffer.rows().len() >= self.budget { self.write_run() } else { Ok(()) }
    }

    /// Ends the rows. If any have gone to disk, the rest follow them, which frees their memory.
    pub fn end_rows(&mut self) -> Result<(), Error> {
        if !self.runs.is_empty() {
            self.write_run()?;
            self.buffer = SortBuffer::default();
        }
        Ok(())
    }

    fn merge_reader_bytes(&self) -> usize {
        MERGE_READER_BYTES + 3 * self.longest_row
    }

    fn write_run(&mut self) -> Result<(), Error> {
        if self.buffer.is_empty() {
            return Ok(());
        }
        self.peak_bytes = self.peak_bytes.max(self.buffer.resident_bytes());
        let mut run = BufferedRun::default();
        self.buffer.drain(|row| run.push(&mut self.file, row.bytes(), BLOCK_BYTES))?;
        self.runs.push(run.finish(&mut self.file)?);
        self.runs_written += 1;
        Ok(())
    }

    /// Whether so many more bytes of rows are sure to need no run.
    pub fn has_room_for(&self, bytes: usize) -> bool {
        // No row is shorter than half of its entry.
        self.buffer.resident_bytes() + 3 * bytes <= self.budget
    }

    /// All the rows, if none has gone to disk. They are not yet sorted.
    pub fn resident(&mut self) -> Option<&mut SortBuffer> {
        self.runs.is_empty().then_some(&mut self.buffer)
    }

    /// Gives every row in order, and is then empty. `checkpoint` may stop it while no rows come.
    pub fn drain<E: From<Error>>(
        &mut self,
        mut checkpoint: impl FnMut() -> Result<(), E>,
        visit: impl FnMut(Row) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.runs.is_empty() {
            return self.buffer.drain(visit);
        }
        self.end_rows()?;
        spilljoin_platform::return_freed_memory();
        let fan_in = (self.budget / self.merge_reader_bytes()).max(LEAST_MERGED_RUNS);
        while self.runs.len() > fan_in {
            // Merging the oldest first merges runs of about one length, and no more of them than it must.
            let count = fan_in.min(self.runs.len() - fan_in + 1);
            let mut merged = BufferedRun::default();
            merge(&mut self.file, self.runs.drain(..count).collect(), |file, row| {
                checkpoint()?;
                Ok::<_, E>(merged.push(file, row.bytes(), BLOCK_BYTES)?)
            })?;
            self.runs.push(merged.finish(&mut self.file)?);
        }
        let mut visit = visit;
        merge(&mut self.file, std::mem::take(&mut self.runs), |_, row| visit(row))
    }

    /// Like [`Sorter::drain`], but gives some rows at a time.
    pub fn drain_in_batches<E: From<Error>>(
        &mut self,
        checkpoint: impl FnMut() -> Result<(), E>,
        mut visit: impl FnMut(&[Row]) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.runs.is_empty() {
            return self.buffer.drain_in_batches(visit);
        }
        let mut batch = RowBuffer::default();
        let mut flush = |batch: &mut RowBuffer| {
            batch.rows().collect::<Vec<_>>().chunks(BATCH_ROWS).try_for_each(&mut visit)?;
            batch.clear(BLOCK_BYTES);
            Ok(())
        };
        self.drain(checkpoint, |row| {
            batch.push_row(row);
            if batch.bytes().len() >= BLOCK_BYTES / 2 { flush(&mut batch) } else { Ok(()) }
        })?;
        flush(&mut batch)
    }

    /// What it has written to the disk and read back.
    pub fn traffic(&self) -> SpillTraffic {
        self.file.traffic()
    }

    /// The sorted runs that it has written, before any merge.
    pub fn runs_written(&self) -> u64 {
        self.runs_written
    }

    /// The most memory that its rows have taken.
    pub fn peak_bytes(&self) -> usize {
        self.peak_bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SpillCompression;

    #[test]
    fn rows_come_back_sorted_from_memory_and_from_several_levels_of_runs() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut rows = RowBuffer::default();
        for number in 0..20_000u32 {
            // Keys share starts of any length, and a few rows are longer than the small budget.
            let mut key = vec![b'k'; [0, 9, 30, 200][rng.usize(..4)]];
            key.extend([0, rng.u8(..), rng.u8(..3)].iter().chain(&number.to_be_bytes()));
            rows.push(0, &key, &vec![number as u8; if number % 5000 == 7 { 200_000 } else { 9 }]);
        }
        let mut expected: Vec<_> = rows.rows().collect();
        expected.sort_by_key(|row| row.key());
        for (budget, has_runs) in [(64 << 20, false), (32 << 10, true)] {
            let dir = std::env::temp_dir();
            let spill = SpillConfig {
                dir,
                quota: Default::default(),
                compression: SpillCompression::None,
                direct_io: false,
            };
            let mut sorter = Sorter::new(budget, spill);
            sorter.push(rows.bytes()).unwrap();
            let mut wanted = expected.iter();
            let check = |row: Row| {
                assert!(row.bytes() == wanted.next().unwrap().bytes());
                Ok::<_, Error>(())
            };
            sorter.drain(|| Ok(()), check).unwrap();
            assert_eq!((wanted.len(), sorter.runs_written() > 9), (0, has_runs));
        }
    }
}
