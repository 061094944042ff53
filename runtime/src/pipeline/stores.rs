//! The row store and the sorter, as holders that any operator can use.

use spilljoin_frames::Row;
use spilljoin_spill::{BLOCK_BYTES, RowStore, Sorter};

use super::held::{Held, Spillable};
use super::task::Task;
use crate::error::Error;
use crate::exchange::{Consumer, Content};

impl Spillable for RowStore {
    fn needed_bytes(&self) -> u64 {
        self.resident_bytes() as u64
    }

    fn has_spilled(&self) -> bool {
        self.has_spilled()
    }

    fn set_budget(&mut self, _: &Task, bytes: u64) -> Result<(), Error> {
        Ok(self.resize(bytes as usize)?)
    }
}

impl Held<RowStore> {
    pub fn store(task: &Task) -> Self {
        Self::new(task, |budget| RowStore::new(budget as usize, task.worker.spill_config()))
    }

    pub fn push(&self, task: &Task, rows: &[u8]) -> Result<(), Error> {
        Ok(self.with_room(task, rows.len() + BLOCK_BYTES)?.push(rows)?)
    }

    /// Takes all rows out, and enters the store's traffic in the report.
    pub fn drain(self, task: &Task, mut visit: impl FnMut(&[u8]) -> Result<(), Error>) -> Result<(), Error> {
        // The rows in memory come first, so spilling them would gain nothing.
        self.pin(task);
        let next_block = || self.lock(task).pop();
        while let Some(block) = next_block()? {
            visit(&block)?;
            task.give_way();
        }
        let traffic = self.lock(task).traffic();
        task.outcome().report.join.add_traffic(traffic);
        Ok(())
    }
}

impl Spillable for Sorter {
    fn needed_bytes(&self) -> u64 {
        self.bytes_to_drain() as u64
    }

    fn has_spilled(&self) -> bool {
        self.runs_written() > 0
    }

    fn set_budget(&mut self, _: &Task, bytes: u64) -> Result<(), Error> {
        Ok(self.resize(bytes as usize)?)
    }
}

impl Held<Sorter> {
    pub fn sorter(task: &Task) -> Self {
        Self::new(task, |budget| Sorter::new(budget as usize, task.worker.spill_config()))
    }

    pub fn push(&self, task: &Task, rows: &[u8]) -> Result<(), Error> {
        // A row's entry is at most twice as long as the row.
        Ok(self.with_room(task, 3 * rows.len())?.push(rows)?)
    }

    /// Ends the rows, and keeps only the memory that giving them out takes.
    pub fn end_rows(&self, task: &Task) -> Result<(), Error> {
        self.lock(task).end_rows()?;
        drop(self.with_room(task, 0)?);
        self.trim(task)
    }

    /// Gives the rows in order for as long as they are wanted, and enters the sorter's counts in the report.
    pub fn drain(self, task: &Task, mut visit: impl FnMut(&[Row]) -> Result<(), Error>) -> Result<(), Error> {
        self.end_rows(task)?;
        let (_memory, mut sorter) = self.into_parts(task)?;
        let checkpoint = || task.checkpoint();
        task.while_wanted(|| {
            sorter.drain_in_batches(checkpoint, |rows| checkpoint().and_then(|()| visit(rows)))
        })?;
        task.outcome().add_sort(&sorter);
        Ok(())
    }
}

/// Gives the rows of an exchange to a sorter.
pub(crate) struct Sorting<'a> {
    pub task: &'a Task<'a>,
    pub sorter: &'a Held<Sorter>,
}

impl Consumer for Sorting<'_> {
    fn take(&mut self, _: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self.task.outcome().report.rows_sorted += count;
        self.sorter.push(self.task, rows)
    }

    /// Another worker is probably writing a run. If this one were to write its own only when that is done, the two
    /// would take turns for good.
    fn use_stall(&mut self) -> Result<(), Error> {
        let mut sorter = self.sorter.lock(self.task);
        if sorter.has_spilled() { Ok(sorter.write_run_if_half_full()?) } else { Ok(()) }
    }
}
