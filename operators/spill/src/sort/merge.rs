//! Merges sorted runs.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use spilljoin_frames::{Row, leading_bytes};

use crate::Error;
use crate::{RunReader, SpillFile, SpillRun};

/// A run, by its next row. The least is the greatest, since that is what a heap gives first.
struct Head {
    prefix: u128,
    cursor: Box<Cursor>,
}

struct Cursor {
    reader: RunReader,
    block: Vec<u8>,
    position: usize,
}

impl Head {
    #[inline(always)]
    fn row(&self) -> Row<'_> {
        Row::at(&self.cursor.block, self.cursor.position)
    }

    /// Moves on by so many bytes, and tells whether there is a row.
    #[inline(always)]
    fn advance(&mut self, bytes: usize, file: &mut SpillFile) -> Result<bool, Error> {
        let cursor = &mut *self.cursor;
        cursor.position += bytes;
        if cursor.position == cursor.block.len() {
            let Some(rows) = cursor.reader.next(file)? else { return Ok(false) };
            cursor.block.clear();
            cursor.block.reserve_exact(rows.len());
            cursor.block.extend_from_slice(rows);
            cursor.position = 0;
        }
        self.prefix = leading_bytes(self.row().key());
        Ok(true)
    }
}

impl Ord for Head {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        other.prefix.cmp(&self.prefix).then_with(|| other.row().key().cmp(self.row().key()))
    }
}

impl PartialOrd for Head {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Head {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Head {}

/// Gives the rows of all runs in order, and frees the runs.
pub(super) fn merge<E: From<Error>>(
    file: &mut SpillFile,
    runs: Vec<SpillRun>,
    mut visit: impl FnMut(&mut SpillFile, Row) -> Result<(), E>,
) -> Result<(), E> {
    let mut heads = BinaryHeap::with_capacity(runs.len());
    for run in &runs {
        let mut head = Head {
            prefix: 0,
            cursor: Box::new(Cursor { reader: run.reader(), block: Vec::new(), position: 0 }),
        };
        if head.advance(0, file)? {
            heads.push(head);
        }
    }
    while let Some(mut head) = heads.peek_mut() {
        let row = head.row();
        visit(file, row)?;
        let length = row.bytes().len();
        if !head.advance(length, file)? {
            PeekMut::pop(head);
        }
    }
    drop(heads);
    runs.into_iter().for_each(|run| file.discard(run));
    Ok(())
}
