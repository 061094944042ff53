//! The rows and the results of a window that wait to be put together.

use arrow_array::ArrayRef;
use spilljoin_aggregate::Reducer;
use spilljoin_frames::hash::HASH_BITS;
use spilljoin_frames::{Row, RowBuffer, Rows};
use spilljoin_rows::ENCODED_BYTES;
use spilljoin_spill::{RowStore, SpillTraffic, StoreCursor};
use spilljoin_types::arrays::take_rows;

use crate::error::Error;
use crate::pipeline::{Held, Task};

/// An entry's count has the place of a row's hash.
const MOST_REPEATS: u64 = (1 << HASH_BITS) - 1;

/// Values in their order, each of which stands for some rows. It is filled, then read once, then cleared.
pub(super) struct Queue<'a> {
    task: &'a Task<'a>,
    /// All but the latest entries. Most partitions are too small to get here.
    older: Held<RowStore>,
    cursor: StoreCursor,
    latest: RowBuffer,
    bytes: usize,
}

impl<'a> Queue<'a> {
    pub fn new(task: &'a Task<'a>) -> Self {
        Self {
            task,
            older: Held::store(task),
            cursor: StoreCursor::default(),
            latest: RowBuffer::default(),
            bytes: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes + self.latest.bytes().len()
    }

    #[inline]
    pub fn push(&mut self, rows: u64, value: &[u8]) -> Result<(), Error> {
        if rows > MOST_REPEATS {
            return self.push(MOST_REPEATS, value).and_then(|()| self.push(rows - MOST_REPEATS, value));
        }
        self.latest.push(rows, &[], value);
        if self.latest.bytes().len() >= ENCODED_BYTES {
            self.bytes = self.bytes();
            self.older.push(self.task, self.latest.bytes())?;
            self.latest.clear(2 * ENCODED_BYTES);
        }
        Ok(())
    }

    /// The next entries, as rows.
    pub fn next_block(&mut self) -> Result<Option<Vec<u8>>, Error> {
        let older = self.older.lock(self.task).read(&mut self.cursor)?;
        Ok(older
            .or_else(|| Some(std::mem::take(&mut self.latest).into_bytes()).filter(|rows| !rows.is_empty())))
    }

    pub fn clear(&mut self) {
        self.older.lock(self.task).clear();
        (self.cursor, self.bytes) = (StoreCursor::default(), 0);
    }

    pub fn traffic(&self) -> SpillTraffic {
        self.older.borrow_mut().traffic()
    }
}

/// Reads one function's results from its queue.
pub(super) struct Results<'q, 'a> {
    queue: &'q mut Queue<'a>,
    block: Vec<u8>,
    /// Where the next entry starts, and how many of its rows have been taken.
    position: usize,
    taken: u64,
    /// The rows that the rest of the block stands for.
    rows: u64,
}

impl<'q, 'a> Results<'q, 'a> {
    pub fn of(queue: &'q mut Queue<'a>) -> Self {
        Self { queue, block: Vec::new(), position: 0, taken: 0, rows: 0 }
    }

    /// The number of rows whose results can be taken at once. There must be some left.
    pub fn at_hand(&mut self) -> Result<usize, Error> {
        if self.rows == 0 {
            self.block = self
                .queue
                .next_block()?
                .ok_or_else(|| Error::Bug("a window has rows without results".into()))?;
            (self.position, self.rows) = (0, Rows::new(&self.block).map(|entry| entry.hash()).sum());
        }
        Ok(self.rows as usize)
    }

    /// The results of the next rows.
    pub fn take(&mut self, reducer: &Reducer, rows: usize) -> Result<ArrayRef, spilljoin_aggregate::Error> {
        let (mut states, mut state_of_row) = (Vec::new(), Vec::with_capacity(rows));
        while state_of_row.len() < rows {
            let entry = Row::at(&self.block, self.position);
            let repeats = (entry.hash() - self.taken).min((rows - state_of_row.len()) as u64);
            state_of_row.resize(state_of_row.len() + repeats as usize, states.len() as u32);
            states.push(entry.payload());
            self.taken += repeats;
            if self.taken == entry.hash() {
                (self.position, self.taken) = (self.position + entry.bytes().len(), 0);
            }
        }
        self.rows -= rows as u64;
        let results = reducer.finish(&states)?.swap_remove(0);
        Ok(if states.len() == rows { results } else { take_rows(&results, &state_of_row)? })
    }
}
