//! The two forms in which a batch gives its rows to a sink.

use arrow_array::ArrayRef;
use spilljoin_types::Error;
use spilljoin_types::cells::{Cells, HeldRows, Stored};

/// A batch of columns should have about so many bytes, so that it stays in cache and the sink within its memory.
pub const BATCH_BYTES: usize = 192 << 10;

/// Rows that can be written as lines of delimited text.
pub trait LineBatch {
    /// The number of rows.
    fn rows(&self) -> usize;

    /// Appends a row's fields, with the delimiters between them.
    fn write_fields(&mut self, row: usize, out: &mut Vec<u8>) -> Result<(), Error>;
}

/// Rows that can be given a column at a time.
pub trait ColumnBatch {
    /// The number of rows.
    fn rows(&self) -> usize;

    /// The columns whose rows are consecutive ones of a stored column, each with the place of its first.
    fn stored(&self) -> Vec<(usize, Stored)> {
        Vec::new()
    }

    /// Gives each column of the result to `take` with its position, in any order.
    fn visit(&self, take: &mut dyn FnMut(usize, ColumnValues) -> Result<(), Error>) -> Result<(), Error>;
}

/// One column of a [`ColumnBatch`].
pub enum ColumnValues<'a> {
    /// The values as cells.
    Cells(Cells<'a>),
    /// Rows of a column that is still held as it was read.
    Held(HeldRows<'a>),
    /// These rows of a nested array that has the column's type.
    Nested(&'a ArrayRef, &'a [u32]),
}
