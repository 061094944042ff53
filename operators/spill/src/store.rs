//! Rows that wait for later. They stay in memory as far as a budget allows, and the rest go to disk.

use std::collections::VecDeque;

use spilljoin_frames::{Row, Rows};

use crate::{BLOCK_BYTES, Error, RunReader, SpillConfig, SpillFile, SpillRun, SpillTraffic};

/// Rows that can be taken out once, in any order, or read many times in the order in which they came.
pub struct RowStore {
    budget: usize,
    /// Blocks of whole rows. The last one is being filled, and may stay in memory under any budget.
    resident: VecDeque<Vec<u8>>,
    resident_bytes: usize,
    file: SpillFile,
    run: SpillRun,
    blocks_on_disk: usize,
    /// Where [`RowStore::pop`] is in the run.
    popped: StoreCursor,
}

/// A reader's place in a store: the blocks on disk come first, and then those in memory.
#[derive(Default)]
pub struct StoreCursor {
    block: usize,
    /// With the blocks that were on disk when the reader was made.
    reader: Option<(RunReader, usize)>,
}

impl RowStore {
    /// An empty store that may hold so many bytes in memory.
    pub fn new(budget: usize, spill: SpillConfig) -> Self {
        Self {
            budget,
            resident: VecDeque::new(),
            resident_bytes: 0,
            file: SpillFile::new(spill),
            run: SpillRun::default(),
            blocks_on_disk: 0,
            popped: StoreCursor::default(),
        }
    }

    /// The memory that its rows take.
    pub fn resident_bytes(&self) -> usize {
        self.resident_bytes
    }

    /// Adds whole rows.
    pub fn push(&mut self, rows: &[u8]) -> Result<(), Error> {
        self.append(rows);
        self.resize(self.budget)
    }

    fn append(&mut self, rows: &[u8]) {
        match self.resident.back_mut() {
            Some(last) if last.len() + rows.len() <= last.capacity() => last.extend_from_slice(rows),
            _ if rows.is_empty() => {}
            _ => {
                let capacity = if rows.len() < BLOCK_BYTES / 8 { BLOCK_BYTES / 2 } else { rows.len() };
                let block = self.resident.push_back_mut(Vec::with_capacity(capacity));
                block.extend_from_slice(rows);
                self.resident_bytes += block.capacity();
            }
        }
    }

    /// Sets the budget, and writes the oldest blocks to disk until the others fit.
    pub fn resize(&mut self, budget: usize) -> Result<(), Error> {
        self.budget = budget;
        while self.resident_bytes > budget.max(BLOCK_BYTES / 2)
            && let Some(block) = self.resident.pop_front()
        {
            self.resident_bytes -= block.capacity();
            self.blocks_on_disk += 1;
            self.file.write(&mut self.run, [&block[..]])?;
        }
        Ok(())
    }

    /// The rows that are in memory.
    pub fn resident_rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.resident.iter().flat_map(|block| Rows::new(block))
    }

    /// Drops the rows in memory that are not to be kept.
    pub fn retain_resident(&mut self, mut keeps: impl FnMut(Row) -> bool) {
        self.resident_bytes = 0;
        for block in std::mem::take(&mut self.resident) {
            Rows::new(&block).filter(|&row| keeps(row)).for_each(|row| self.append(row.bytes()));
        }
    }

    /// Takes some rows out, first those in memory. No row may be pushed afterwards.
    pub fn pop(&mut self) -> Result<Option<Vec<u8>>, Error> {
        if let Some(block) = self.resident.pop_back() {
            self.resident_bytes -= block.capacity();
            return Ok(Some(block));
        }
        let mut cursor = std::mem::take(&mut self.popped);
        let block = self.read(&mut cursor)?;
        match block {
            Some(_) => self.popped = cursor,
            None => self.clear(),
        }
        Ok(block)
    }

    /// Copies the next rows. Blocks may go to disk between two calls, but no row may be pushed.
    pub fn read(&mut self, cursor: &mut StoreCursor) -> Result<Option<Vec<u8>>, Error> {
        let block = cursor.block;
        cursor.block += 1;
        if block >= self.blocks_on_disk {
            return Ok(self.resident.get(block - self.blocks_on_disk).cloned());
        }
        let reader = match &mut cursor.reader {
            Some((reader, blocks)) if block < *blocks => reader,
            stale => {
                let (reader, _) = stale.insert((self.run.reader(), self.blocks_on_disk));
                (0..block).try_for_each(|_| reader.next(&mut self.file).map(drop))?;
                reader
            }
        };
        Ok(reader.next(&mut self.file)?.map(<[u8]>::to_vec))
    }

    /// Whether any of its rows are on disk.
    pub fn has_spilled(&self) -> bool {
        self.blocks_on_disk > 0
    }

    /// Drops all rows.
    pub fn clear(&mut self) {
        self.resident.clear();
        self.file.discard(std::mem::take(&mut self.run));
        (self.resident_bytes, self.blocks_on_disk, self.popped) = (0, 0, StoreCursor::default());
    }

    /// The bytes written to disk so far, and those read back.
    pub fn traffic(&self) -> SpillTraffic {
        self.file.traffic()
    }
}

#[cfg(test)]
mod tests {
    use spilljoin_frames::RowBuffer;

    use super::*;
    use crate::SpillCompression;

    fn store_of(rows: u32, budget: usize, dir: &tempfile::TempDir) -> RowStore {
        let compression = SpillCompression::None;
        let spill =
            SpillConfig { dir: dir.path().into(), quota: Default::default(), compression, direct_io: false };
        let mut store = RowStore::new(budget, spill);
        for number in 0..rows {
            let mut row = RowBuffer::default();
            row.push(0, &number.to_be_bytes(), &[7; 100]);
            store.push(row.bytes()).unwrap();
        }
        store
    }

    fn numbers(blocks: impl Iterator<Item = Vec<u8>>) -> Vec<u32> {
        let of_block = |block: Vec<u8>| {
            Vec::from_iter(Rows::new(&block).map(|row| u32::from_be_bytes(row.key().try_into().unwrap())))
        };
        let mut numbers: Vec<_> = blocks.flat_map(of_block).collect();
        numbers.sort_unstable();
        numbers
    }

    #[test]
    fn a_reader_sees_every_row_once_although_blocks_go_to_disk_meanwhile() {
        let dir = tempfile::tempdir().unwrap();
        let mut store = store_of(20_000, 3 << 19, &dir);
        let (mut cursor, mut budget) = (StoreCursor::default(), 3_usize << 19);
        let read = std::iter::from_fn(|| {
            budget = budget.saturating_sub(50_000);
            store.resize(budget).unwrap();
            store.read(&mut cursor).unwrap()
        });
        assert_eq!(numbers(read), Vec::from_iter(0..20_000));
        assert!(store.resident_bytes() <= BLOCK_BYTES / 2);
        assert_eq!(numbers(std::iter::from_fn(|| store.pop().unwrap())), Vec::from_iter(0..20_000));
    }

    #[test]
    fn rows_that_fit_never_touch_the_disk() {
        let dir = tempfile::tempdir().unwrap();
        let mut store = store_of(5000, 1 << 20, &dir);
        store.retain_resident(|row| row.key() < &1000_u32.to_be_bytes()[..]);
        assert_eq!(numbers(std::iter::from_fn(|| store.pop().unwrap())), Vec::from_iter(0..1000));
        assert_eq!(store.traffic().written, 0);
    }
}
