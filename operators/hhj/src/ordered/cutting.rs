//! Cuts sorted build rows into blocks on disk, each of which fits in memory.
//!
//! The blocks of an as-of join overlap by two values. A probe row below the second of them meets the earlier
//! block, and any other the later one, so either has its neighbours on both sides.

use spilljoin_frames::{OrderedKey, OwnedGroup, OwnedValue, Row, RowBuffer, Rows};
use spilljoin_spill::{BLOCK_BYTES, BufferedRun, SpillFile, SpillRun};

use super::OrderedRule;
use super::block::Block;
use super::directory::{Directory, RangeDirectory};
use crate::Error;

pub(super) struct StoredBlock {
    pub run: SpillRun,
    pub rows: usize,
    pub row_bytes: usize,
    /// How many of its first rows the block before it has too.
    repeated_rows: usize,
}

pub(super) struct StoredBlocks {
    pub blocks: Vec<StoredBlock>,
    pub directory: Directory,
    /// The memory that a block was cut to fit.
    pub limit: usize,
}

impl StoredBlock {
    /// Gives the rows that no block before it has, in order.
    pub fn read(
        &self,
        file: &mut SpillFile,
        mut visit: impl FnMut(&mut SpillFile, Row) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut repeated_rows = self.repeated_rows;
        let mut reader = self.run.reader();
        while let Some(rows) = reader.next(file)? {
            for row in Rows::new(rows) {
                match repeated_rows.checked_sub(1) {
                    Some(fewer) => repeated_rows = fewer,
                    None => visit(file, row)?,
                }
            }
        }
        Ok(())
    }
}

impl StoredBlocks {
    /// Gives each row once and in order, and frees the blocks.
    pub fn drain(
        self,
        file: &mut SpillFile,
        mut visit: impl FnMut(&mut SpillFile, Row) -> Result<(), Error>,
    ) -> Result<(), Error> {
        for block in self.blocks {
            block.read(file, &mut visit)?;
            file.discard(block.run);
        }
        Ok(())
    }
}

#[derive(Default)]
struct OpenBlock {
    run: BufferedRun,
    rows: usize,
    row_bytes: usize,
    repeated_rows: usize,
}

impl OpenBlock {
    #[inline]
    fn push(&mut self, file: &mut SpillFile, row: &[u8]) -> Result<(), Error> {
        self.rows += 1;
        self.row_bytes += row.len();
        Ok(self.run.push(file, row, BLOCK_BYTES)?)
    }
}

pub(super) struct Cutter<'a> {
    rule: &'a OrderedRule,
    stored: StoredBlocks,
    open: OpenBlock,
    /// The latest join key.
    group: OwnedGroup,
    /// For ranges: where the open block starts, and how far the latest join key reaches in it.
    start: (OwnedGroup, OwnedValue),
    reach: OwnedValue,
    /// For an as-of join: the latest value, and the last row with it if there are several.
    value: OwnedValue,
    last_tie: RowBuffer,
    /// The block that follows the open one, with the number of values that both have.
    overlap: Option<(OpenBlock, usize)>,
}

impl<'a> Cutter<'a> {
    pub fn new(rule: &'a OrderedRule, limit: usize) -> Self {
        let directory = match rule {
            OrderedRule::Range => Directory::Ranges(RangeDirectory::default()),
            OrderedRule::AsOf(_) => Directory::AsOf(Vec::new()),
        };
        Self {
            rule,
            stored: StoredBlocks { blocks: Vec::new(), directory, limit },
            open: OpenBlock::default(),
            group: OwnedGroup::default(),
            start: Default::default(),
            reach: OwnedValue::default(),
            value: OwnedValue::default(),
            last_tie: RowBuffer::default(),
            overlap: None,
        }
    }

    /// Takes the next row in the order.
    #[inline]
    pub fn push(&mut self, file: &mut SpillFile, row: Row) -> Result<(), Error> {
        let key = OrderedKey::read(row.key());
        let rows = self.open.rows + 1;
        let bytes = Block::bytes_for(self.rule, self.open.row_bytes + row.bytes().len(), rows, rows);
        let is_full = self.open.rows > 0 && bytes > self.stored.limit;
        match self.rule {
            OrderedRule::Range => self.push_range(file, row, key, is_full),
            OrderedRule::AsOf(_) => self.push_value(file, row, key, is_full),
        }
    }

    fn push_range(
        &mut self,
        file: &mut SpillFile,
        row: Row,
        key: OrderedKey,
        is_full: bool,
    ) -> Result<(), Error> {
        if is_full {
            self.close(file, OpenBlock::default())?;
        }
        if self.open.rows == 0 {
            self.start = (key.group.into(), key.first.into());
        }
        if self.open.rows == 0 || self.group.view() != key.group {
            self.group = key.group.into();
            self.reach.set(key.second);
        } else if key.second > self.reach.view() {
            self.reach.set(key.second);
        }
        self.open.push(file, row.bytes())
    }

    /// Of the rows with one value, only the first and the last can be a partner. So no value fills a block.
    fn push_value(
        &mut self,
        file: &mut SpillFile,
        row: Row,
        key: OrderedKey,
        is_full: bool,
    ) -> Result<(), Error> {
        if self.open.rows == 0 || self.group.view() != key.group {
            self.group = key.group.into();
        } else if self.value.view() == key.first {
            self.last_tie.clear(BLOCK_BYTES);
            self.last_tie.push_row(row);
            return Ok(());
        }
        self.value.set(key.first);
        self.write_last_tie(file)?;
        match self.overlap.take() {
            None => self.overlap = is_full.then(|| (OpenBlock::default(), 1)),
            Some((next, 1)) => {
                if let Directory::AsOf(fences) = &mut self.stored.directory {
                    fences.push((key.group.into(), key.first.into()));
                }
                self.overlap = Some((next, 2));
            }
            Some((next, _)) => self.close(file, next)?,
        }
        self.write(file, row.bytes())
    }

    fn write_last_tie(&mut self, file: &mut SpillFile) -> Result<(), Error> {
        if self.last_tie.bytes().is_empty() {
            return Ok(());
        }
        let mut tie = std::mem::take(&mut self.last_tie);
        self.write(file, tie.bytes())?;
        tie.clear(BLOCK_BYTES);
        self.last_tie = tie;
        Ok(())
    }

    #[inline]
    fn write(&mut self, file: &mut SpillFile, row: &[u8]) -> Result<(), Error> {
        if let Some((next, _)) = &mut self.overlap {
            next.repeated_rows += 1;
            next.push(file, row)?;
        }
        self.open.push(file, row)
    }

    fn close(&mut self, file: &mut SpillFile, next: OpenBlock) -> Result<(), Error> {
        let OpenBlock { run, rows, row_bytes, repeated_rows } = std::mem::replace(&mut self.open, next);
        if let Directory::Ranges(directory) = &mut self.stored.directory {
            directory
                .push((self.start.0.view(), self.start.1.view()), (self.group.view(), self.reach.view()));
        }
        self.stored.blocks.push(StoredBlock { run: run.finish(file)?, rows, row_bytes, repeated_rows });
        Ok(())
    }

    pub fn finish(mut self, file: &mut SpillFile) -> Result<StoredBlocks, Error> {
        self.write_last_tie(file)?;
        // A block that has not reached its fence has nothing of its own.
        if let Some((next, 2)) = self.overlap.take() {
            self.close(file, next)?;
        }
        if self.open.rows > 0 {
            self.close(file, OpenBlock::default())?;
        }
        Ok(self.stored)
    }
}
