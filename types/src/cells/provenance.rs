//! How an array's values were stored in their file. An encoder can spare itself work that the file's writer has done.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use arrow_buffer::ScalarBuffer;

use super::CellColumn;

/// What is known of where an array came from.
#[derive(Clone, Debug, Default)]
pub struct Provenance {
    /// Present if its values came from a dictionary whose entries repeat.
    pub codes: Option<Codes>,
    /// Present if it has consecutive rows of a file.
    pub stored: Option<Stored>,
}

/// Where some values were in their dictionary. Equal codes mean equal values.
#[derive(Clone, Debug)]
pub struct Codes {
    /// No other dictionary in the process has this number.
    pub dictionary: u64,
    /// The dictionary's entries.
    pub entries: usize,
    /// One for each row. That of a null means nothing.
    pub codes: ScalarBuffer<u32>,
}

/// A place in a stored column.
#[derive(Clone, Debug)]
pub struct Stored {
    /// That column, in its own format's terms. Only a writer of the same format has a use for it.
    pub chunk: Arc<dyn Any + Send + Sync>,
    /// Its rows before the place.
    pub first_row: usize,
}

impl Provenance {
    /// That of some of the array's rows.
    pub fn slice(&self, rows: Range<usize>) -> Self {
        Self {
            codes: self
                .codes
                .as_ref()
                .map(|all| Codes { codes: all.codes.slice(rows.start, rows.len()), ..*all }),
            stored: self.stored.as_ref().map(|stored| stored.after(rows.start)),
        }
    }
}

impl Stored {
    /// The place so many rows further on.
    pub fn after(&self, rows: usize) -> Self {
        Self { chunk: Arc::clone(&self.chunk), first_row: self.first_row + rows }
    }
}

/// Some rows of a column that is still held as it was read.
#[derive(Clone, Copy)]
pub struct HeldRows<'a> {
    /// The column.
    pub cells: &'a CellColumn,
    /// The codes of all its rows, if they are known.
    pub codes: Option<&'a Codes>,
    /// The rows, in any order.
    pub rows: &'a [u32],
}
