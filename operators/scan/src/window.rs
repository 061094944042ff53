//! Some rows of a batch, for expressions to read.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::builder::StringViewBuilder;
use spilljoin_expr::{Cause, ColumnId, Columns, Fault, TextRoom};
use spilljoin_formats::ReadOptions;
use spilljoin_frames::ByteSize;
use spilljoin_types::batch::Batch;
use spilljoin_types::schema::Table;
use spilljoin_types::{Error, InputError, Location};

/// The most rows that expressions are evaluated for at once, so that their values stay in cache.
pub const EVALUATED_ROWS: usize = 4096;
/// The most cells that are converted at once.
pub const WINDOW_CELLS: usize = 32 << 10;

/// Expressions may make so many times the longest row of text at once.
const COMPUTED_ROW_COPIES: usize = 3;

/// A window of a batch, as the columns that expressions read.
pub struct WindowColumns<'a> {
    batch: Batch<'a>,
    window: Range<usize>,
    options: &'a ReadOptions,
    room: TextRoom,
    /// The columns of text that have been made into arrays.
    arrays: RefCell<Vec<(usize, ArrayRef)>>,
}

impl<'a> WindowColumns<'a> {
    /// `room` bounds the text that is made for those rows.
    pub fn new(batch: Batch<'a>, window: Range<usize>, options: &'a ReadOptions, room: TextRoom) -> Self {
        Self { batch, window, options, room, arrays: RefCell::default() }
    }
}

impl Columns for WindowColumns<'_> {
    fn rows(&self) -> usize {
        self.window.len()
    }

    fn column(&self, ColumnId { index, .. }: ColumnId) -> ArrayRef {
        let text = match self.batch {
            Batch::Typed(arrays) => return arrays[index].slice(self.window.start, self.window.len()),
            Batch::Text(text) => text,
        };
        let mut arrays = self.arrays.borrow_mut();
        if let Some((_, array)) = arrays.iter().find(|(known, _)| *known == index) {
            return Arc::clone(array);
        }
        let mut builder = StringViewBuilder::with_capacity(self.window.len());
        for row in self.window.clone() {
            let value = text.value(row, index);
            let is_value =
                !value.is_empty() && self.options.nulls.iter().all(|token| token.as_bytes() != &*value);
            builder.append_option(str::from_utf8(&value).ok().filter(|_| is_value));
        }
        Arc::clone(&arrays.push_mut((index, Arc::new(builder.finish()))).1)
    }

    fn room(&self) -> Option<&TextRoom> {
        Some(&self.room)
    }
}

/// Keeps windows short enough that the text which their expressions make fits the memory for one long row.
pub struct WindowLimit {
    /// The longest row that the worker has memory for now, and the longest that it could get memory for.
    pub allowed_row: usize,
    row_limit: usize,
    rows: usize,
}

/// A problem with one row of a batch.
pub struct RowFault {
    /// The row.
    pub row: usize,
    /// The column at fault, if that is known.
    pub column: Option<usize>,
    /// What is wrong.
    pub problem: InputError,
}

impl RowFault {
    /// The error, given the batch's table and where the row is.
    pub fn explain(self, table: &Table, location: Location) -> Error {
        match self.column {
            Some(column) => self.problem.at(location.column(&table.columns[column].name)),
            None => self.problem.at(location),
        }
    }
}

/// What to do about a window whose expressions have failed.
pub enum Remedy {
    /// Try again: the limit is now lower.
    FewerRows,
    /// Try again, once rows of this length are allowed.
    LongerRow(u64),
    /// Give up.
    None(RowFault),
}

impl WindowLimit {
    /// One that starts with the widest window.
    pub fn new(row_limit: usize) -> Self {
        Self { allowed_row: row_limit, row_limit, rows: EVALUATED_ROWS }
    }

    /// The start of a window, as far as it may be evaluated at once, and the room for that.
    pub fn cut(&mut self, window: Range<usize>) -> (Range<usize>, TextRoom) {
        let end = window.end.min(window.start + self.rows);
        // The rows that needed a short window may have passed.
        self.rows = (self.rows + self.rows / 8 + 1).min(EVALUATED_ROWS);
        (window.start..end, self.room())
    }

    pub(crate) fn room(&self) -> TextRoom {
        TextRoom::new(COMPUTED_ROW_COPIES * self.allowed_row)
    }

    /// Judges the fault of a window.
    pub fn remedy(&mut self, fault: Fault, window: Range<usize>) -> Remedy {
        let problem = match fault.cause {
            Cause::Value => InputError::Value(fault.problem),
            Cause::Unsampled => InputError::Unsampled(fault.problem),
            Cause::NoRoom(_) if window.len() > 1 => {
                self.rows = window.len() / 2;
                return Remedy::FewerRows;
            }
            Cause::NoRoom(bytes) => match bytes.div_ceil(COMPUTED_ROW_COPIES) {
                row if row <= self.row_limit => return Remedy::LongerRow(row as u64),
                _ => InputError::RowTooLong(ByteSize(self.row_limit as u64)),
            },
        };
        let column = fault.column.map(|column| column.index);
        Remedy::None(RowFault { row: window.start + fault.row, column, problem })
    }
}
