//! A task's batches as rows, and rows as its output.

use arrow_buffer::BooleanBuffer;
use arrow_schema::Field;
use spilljoin_frames::{ByteSize, Row, RowBuffer};
use spilljoin_rows::{
    ENCODED_BYTES, PayloadCodec, PayloadWriter, Payloads, RowDecoder, RowLayout, StoredColumn, Values,
};
use spilljoin_scan::{Batches, EVALUATED_ROWS, RowFault, Window, WindowFault};
use spilljoin_types::InputError;

use super::output::Output;
use super::task::Task;
use crate::error::Error;

/// The rows of the first step. Later steps go by the size of the rows so far.
const FIRST_WINDOW: usize = 16;

/// The layout of payloads that hold some columns of the task's first input, just as they are read.
pub(crate) fn layout_of(task: &Task, columns: &[usize]) -> RowLayout {
    let table = &task.logical().feeds[0].reading.request.table;
    let stored = |&column: &usize| StoredColumn {
        column,
        source: table.columns[column].field(),
        field: table.columns[column].field(),
    };
    RowLayout::of_columns(columns.iter().map(stored).collect(), None)
}

/// The layout of payloads that hold the columns of the task's result, in the form that is cheapest to write.
fn result_layout(task: &Task, columns: &[usize]) -> RowLayout {
    let output = &task.logical().output;
    let mut layout = RowLayout { style: output.options.cell_style(), ..layout_of(task, columns) };
    layout.parts[0]
        .stored
        .iter_mut()
        .zip(output.schema.fields())
        .for_each(|(stored, field)| stored.field = Field::clone(field));
    layout
}

/// Encodes the rows of an operator's one input, a step at a time.
pub(crate) struct RowEncoder {
    codec: PayloadCodec,
    /// The columns that keys are made of.
    key_columns: Vec<usize>,
    /// How many rows the next step takes.
    window: usize,
    row_limit: usize,
    rows: RowBuffer,
    key: Vec<u8>,
}

impl RowEncoder {
    pub fn new(task: &Task, layout: &RowLayout, key_columns: Vec<usize>) -> Result<Self, Error> {
        Ok(Self {
            codec: PayloadCodec::new(layout, 0)?,
            key_columns,
            window: FIRST_WINDOW,
            row_limit: task.plan().terms.lowest.longest_row as usize,
            rows: RowBuffer::default(),
            key: Vec::new(),
        })
    }

    /// An encoder whose payloads a [`RowWriter`] for the same columns can write.
    pub fn for_result(task: &Task, columns: &[usize], key_columns: Vec<usize>) -> Result<Self, Error> {
        Self::new(task, &result_layout(task, columns), key_columns)
    }

    /// Encodes the next rows. `keys` evaluates a window's selected rows, and gives a function for their keys. That is
    /// given each row's position in the window, appends its key, and gives its hash, or `None` to leave the row out.
    pub fn next<K: FnMut(usize, &mut Vec<u8>) -> Option<u64>>(
        &mut self,
        batches: &mut Batches,
        keys: impl FnOnce(&Window, &BooleanBuffer) -> Result<K, WindowFault>,
    ) -> Result<&[u8], Error> {
        let Self { codec, key_columns, row_limit, rows, key, .. } = self;
        rows.clear(2 * ENCODED_BYTES);
        let mut taken = 0;
        batches.read(self.window, |window| {
            let window = &window.within(key_columns, 2 * ENCODED_BYTES);
            let selected = window.selected();
            let writer = KeyedRows {
                keys: keys(window, &selected)?,
                selected,
                first: window.rows.start,
                allowed_row: window.allowed_row(),
                row_limit: *row_limit,

                rows,
                key,
            };
            taken = codec.encode(window, writer)??;
            Ok(window.rows.start + taken)
        })?;
        if taken > 0 {
            let fitting = ENCODED_BYTES * taken / self.rows.bytes().len().max(1) + 1;
            self.window = fitting.min(self.codec.widest_window()).min(EVALUATED_ROWS);
        }
        Ok(self.rows.bytes())
    }
}

struct KeyedRows<'a, K> {
    keys: K,
    selected: BooleanBuffer,
    /// The window's first row in its batch.
    first: usize,
    allowed_row: usize,
    row_limit: usize,
    rows: &'a mut RowBuffer,
    key: &'a mut Vec<u8>,
}

impl<K: FnMut(usize, &mut Vec<u8>) -> Option<u64>> PayloadWriter for KeyedRows<'_, K> {
    /// The number of the window's rows that it got through.
    type Written = Result<usize, WindowFault>;

    fn write(mut self, mut payloads: impl Payloads) -> Self::Written {
        let mut taken = self.selected.len();
        for position in self.selected.set_indices() {
            self.key.clear();
            let Some(hash) = (self.keys)(position, self.key) else { continue };
            // A key's values are usually in the payload too.
            let with_copy = 2 * self.key.len();
            if with_copy > self.allowed_row {
                if position == 0 {
                    return Err(WindowFault::LongRow(with_copy));
                }
                taken = position;
                break;
            }
            let row = self.first + position;
            let fault = |problem| RowFault { row, column: None, problem };
            if payloads.push(row, hash, self.key, self.rows, 0).map_err(fault)? > self.row_limit {
                return Err(fault(InputError::RowTooLong(ByteSize(self.row_limit as u64))).into());
            }
            if self.rows.bytes().len() >= ENCODED_BYTES + ENCODED_BYTES / 4 {
                taken = position + 1;
                break;
            }
        }
        payloads.finish([self.rows].into_iter());
        Ok(taken)
    }
}

/// Writes rows whose payloads are the columns of the task's result.
pub(crate) struct RowWriter<'a> {
    decoder: RowDecoder,
    output: Output<'a>,
}

impl<'a> RowWriter<'a> {
    /// Opens the task's output.
    pub fn new(task: &'a Task<'a>, columns: &[usize]) -> Result<Self, Error> {
        Ok(Self { decoder: RowDecoder::new(&result_layout(task, columns))?, output: task.output()? })
    }

    pub fn write(&mut self, rows: &[Row]) -> Result<(), Error> {
        if let Some(sink) = self.output.sink().filter(|_| !rows.is_empty()) {
            let payloads: Vec<_> = rows.iter().map(Row::payload).collect();
            self.decoder.write(sink, &[Values::Payloads(&payloads)], rows.len(), None)?;
        }
        self.output.count(rows.len() as u64);
        Ok(())
    }

    /// Has the next rows go to a new file in a partition's folder.
    pub fn start_partition(&mut self, folder: &str) -> Result<(), Error> {
        self.output.start_partition(folder)
    }

    pub fn finish(self) -> Result<(), Error> {
        self.output.finish()
    }
}
