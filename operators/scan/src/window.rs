//! Some rows of a batch, for expressions to read.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::builder::StringViewBuilder;
use arrow_buffer::BooleanBuffer;
use spilljoin_expr::{Cause, ColumnId, Columns, Fault, TextRoom};
use spilljoin_formats::ReadOptions;
use spilljoin_frames::ByteSize;
use spilljoin_types::batch::Batch;
use spilljoin_types::cells::Provenance;
use spilljoin_types::row_sizes::add_row_sizes;
use spilljoin_types::schema::Table;
use spilljoin_types::{Error, InputError, Location};

/// The most rows that expressions are evaluated for at once, so that their values stay in cache.
pub const EVALUATED_ROWS: usize = 4096;
/// The most cells that are converted at once.
pub const WINDOW_CELLS: usize = 32 << 10;

/// Expressions may make so many times the longest row of text at once.
const COMPUTED_ROW_COPIES: usize = 3;

/// What a scan has found out about one column of its batch, which may spare its reader some work.
#[derive(Clone)]
pub(crate) enum Hint {
    None,
    Decoded(Provenance),
    Parsed(ArrayRef),
}

/// Some consecutive rows of a batch, of which only the selected ones count.
#[derive(Clone)]
pub struct Window<'a> {
    /// The batch.
    pub batch: Batch<'a>,
    /// The window's rows there.
    pub rows: Range<usize>,
    /// What the user said about reading the batch.
    pub options: &'a ReadOptions,
    selection: Option<&'a BooleanBuffer>,
    /// One for each of the batch's columns, or none.
    hints: &'a [Hint],
    allowed_row: usize,
}

impl<'a> Window<'a> {
    /// The first rows of the window, up to so many.
    pub fn first(&self, rows: usize) -> Self {
        Self { rows: self.rows.start..self.rows.end.min(self.rows.start + rows), ..self.clone() }
    }

    /// The first rows of the window, as far as some of its columns have about so many bytes. That is at least one row.
    /// Many rows of a batch can share one long value, and whoever copies them must not take too many.
    pub fn within(&self, columns: &[usize], bytes: usize) -> Self {
        let Batch::Typed(arrays) = self.batch else { return self.clone() };
        let mut sizes = Vec::new();
        for array in
            columns.iter().map(|&column| &arrays[column]).filter(|array| !array.data_type().is_primitive())
        {
            sizes.resize(self.rows.len(), 0);
            add_row_sizes(&array.slice(self.rows.start, self.rows.len()), &mut sizes);
        }
        let mut total = 0;
        let is_full = |size| {
            total += size;
            total >= bytes
        };
        self.first(sizes.into_iter().position(is_full).map_or(self.rows.len(), |last| last + 1))
    }

    pub(crate) fn with_hints(&self, hints: &'a [Hint]) -> Self {
        Self { hints, ..self.clone() }
    }

    /// Where a column's rows in the window came from, as far as that is known.
    pub fn provenance(&self, column: usize) -> Provenance {
        match self.hints.get(column) {
            Some(Hint::Decoded(all)) => all.slice(self.rows.clone()),
            _ => Provenance::default(),
        }
    }

    /// The values of a column of text in the window, if the scan has parsed them.
    pub fn parsed(&self, column: usize) -> Option<ArrayRef> {
        let Hint::Parsed(all) = self.hints.get(column)? else { return None };
        Some(all.slice(self.rows.start, self.rows.len()))
    }

    /// One bit for each row of the window, unless all rows of the batch are selected.
    pub fn selection(&self) -> Option<BooleanBuffer> {
        self.selection.map(|selection| selection.slice(self.rows.start, self.rows.len()))
    }

    /// One bit for each row of the window.
    pub fn selected(&self) -> BooleanBuffer {
        self.selection().unwrap_or_else(|| BooleanBuffer::new_set(self.rows.len()))
    }

    /// The window's columns, for expressions. The window should have at most [`EVALUATED_ROWS`] rows.
    pub fn columns(&self) -> WindowColumns<'a> {
        let room = TextRoom::new(COMPUTED_ROW_COPIES * self.allowed_row);
        WindowColumns::new(self.batch, self.rows.clone(), self.options, room)
    }

    /// The longest row that the worker has memory for.
    pub fn allowed_row(&self) -> usize {
        self.allowed_row
    }
}

/// Why a window could not be read.
pub enum WindowFault {
    /// An expression failed, or needs more room.
    Expression(Fault),
    /// A row is at fault.
    Row(RowFault),
    /// The window's first row has this length, for which the worker must first make room.
    LongRow(usize),
}

impl From<Fault> for WindowFault {
    fn from(fault: Fault) -> Self {
        WindowFault::Expression(fault)
    }
}

impl From<RowFault> for WindowFault {
    fn from(fault: RowFault) -> Self {
        WindowFault::Row(fault)
    }
}

impl From<arrow_schema::ArrowError> for WindowFault {
    fn from(error: arrow_schema::ArrowError) -> Self {
        WindowFault::Expression(error.into())
    }
}

/// How far the reading of a window got.
pub enum Read {
    /// The rows before this one were taken.
    UpTo(usize),
    /// No row was taken, since rows of this length must be allowed first.
    Needs(u64),
}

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
            let value = text.text(row, index, &self.options.nulls);
            builder.append_option(value.as_deref().and_then(|value| str::from_utf8(value).ok()));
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
    pub(crate) allowed_row: usize,
    pub(crate) row_limit: usize,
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
pub(crate) enum Remedy {
    /// Try again: the limit is now lower.
    FewerRows,
    /// Try again, once rows of this length are allowed.
    LongerRow(u64),
    /// Give up.
    None(RowFault),
}

impl WindowLimit {
    /// A limit that starts with the widest window.
    pub fn new(row_limit: usize) -> Self {
        Self { allowed_row: row_limit, row_limit, rows: EVALUATED_ROWS }
    }

    /// Offers `read` some rows of a batch with its selection, or fewer if earlier windows needed too much room.
    pub fn read(
        &mut self,
        (batch, selection): (Batch, Option<&BooleanBuffer>),
        rows: Range<usize>,
        options: &ReadOptions,
        read: impl FnOnce(&Window) -> Result<usize, WindowFault>,
    ) -> Result<Read, RowFault> {
        let rows = if self.rows < EVALUATED_ROWS { self.cut(rows).0 } else { rows };
        let window = Window {
            batch,
            rows: rows.clone(),
            options,
            selection,
            hints: &[],
            allowed_row: self.allowed_row,
        };
        match read(&window) {
            Ok(end) => Ok(Read::UpTo(end)),
            Err(WindowFault::Row(fault)) => Err(fault),
            Err(WindowFault::LongRow(length)) if length <= self.row_limit => Ok(Read::Needs(length as u64)),
            Err(WindowFault::LongRow(_)) => {
                let problem = InputError::RowTooLong(ByteSize(self.row_limit as u64));
                Err(RowFault { row: rows.start, column: None, problem })
            }
            Err(WindowFault::Expression(fault)) => {
                match self.remedy(fault, window.first(EVALUATED_ROWS).rows) {
                    Remedy::FewerRows => Ok(Read::UpTo(rows.start)),
                    Remedy::LongerRow(length) => Ok(Read::Needs(length)),
                    Remedy::None(fault) => Err(fault),
                }
            }
        }
    }

    /// The start of a window, as far as it may be evaluated at once, and the room for that.
    pub(crate) fn cut(&mut self, window: Range<usize>) -> (Range<usize>, TextRoom) {
        let end = window.end.min(window.start + self.rows);
        // The rows that needed a short window may have passed.
        self.rows = (self.rows + self.rows / 8 + 1).min(EVALUATED_ROWS);
        (window.start..end, self.room())
    }

    pub(crate) fn room(&self) -> TextRoom {
        TextRoom::new(COMPUTED_ROW_COPIES * self.allowed_row)
    }

    /// Judges the fault of a window.
    pub(crate) fn remedy(&mut self, fault: Fault, window: Range<usize>) -> Remedy {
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
