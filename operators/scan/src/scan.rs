//! One worker's scan: the batches of one split after another, as columns of the input's table.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef, NullArray, StringViewArray, new_null_array};
use arrow_schema::DataType;
use spilljoin_formats::{Allowance, BatchReader, FileBatch, KeySieve, Poll, ReadOptions};
use spilljoin_types::arrays::convert;
use spilljoin_types::batch::{Batch, Origin, TextBatch};
use spilljoin_types::schema::{FieldCatalog, Table, is_binary, is_string, plain_type};
use spilljoin_types::{Error, InputError, Location};

use crate::Splits;
use crate::splits::{Entered, Split};

/// One worker's reading of an input.
pub struct Scan {
    splits: Arc<Splits>,
    split: Option<Arc<Split>>,
    /// The reader of that split, once it has been entered.
    reader: Option<Box<dyn BatchReader>>,
    allowance: Allowance,
    key_range: Option<RangeInclusive<i64>>,
    sieve: Option<Arc<dyn KeySieve>>,
    /// One for each of the table's columns. Only those that were asked for hold rows.
    columns: Vec<ArrayRef>,
    rows: usize,
    rows_skipped: u64,
    splits_pruned: u64,
}

impl Scan {
    /// Starts to take parts from `splits`.
    pub fn new(splits: Arc<Splits>) -> Self {
        Self {
            columns: vec![no_rows(); splits.request.table.columns.len()],
            allowance: splits.share.allowance,
            splits,
            split: None,
            reader: None,
            key_range: None,
            sieve: None,
            rows: 0,
            rows_skipped: 0,
            splits_pruned: 0,
        }
    }

    /// What the user said about reading the input.
    pub fn options(&self) -> &ReadOptions {
        &self.splits.options
    }

    /// The longest row that the job takes.
    pub fn row_limit(&self) -> usize {
        self.splits.share.limit.row as usize
    }

    /// Sets the memory that the scan may use without asking.
    pub fn allow(&mut self, allowance: Allowance) {
        self.allowance = allowance;
    }

    /// Lets the scan pass over row groups whose integer keys all lie outside a range.
    pub fn set_key_range(&mut self, range: Option<RangeInclusive<i64>>) {
        self.key_range = range;
    }

    /// Lets the row groups that the scan opens from now on leave out rows by their key.
    pub fn set_sieve(&mut self, sieve: Option<Arc<dyn KeySieve>>) {
        self.sieve = sieve;
    }

    /// The rows that were passed over in either way.
    pub fn rows_skipped(&self) -> u64 {
        self.rows_skipped
    }

    /// The files and row groups that the request's filter ruled out.
    pub fn splits_pruned(&self) -> u64 {
        self.splits_pruned
    }

    /// Moves to the next batch.
    pub fn advance(&mut self) -> Result<Poll, Error> {
        // The last batch holds on to its pages until it is dropped.
        for &column in &self.splits.request.columns {
            self.columns[column] = no_rows();
        }
        self.rows = 0;
        let allowance = self.allowance;
        let poll = self.step(|reader, _| reader.advance(allowance))?;
        if poll == Poll::Ready
            && let (Some(split), Some(reader)) = (&self.split, &self.reader)
        {
            self.rows = match reader.batch() {
                FileBatch::Text { records, .. } => records.rows(),
                FileBatch::Columns { rows, arrays } => {
                    let Splits { request, options, .. } = &*self.splits;
                    for &column in &request.columns {
                        self.columns[column] =
                            table_column(split, arrays, rows, &request.table, column, options)?;
                    }
                    rows
                }
            };
        }
        Ok(poll)
    }

    /// Moves past some records, and only takes note of their fields.
    pub(crate) fn find_fields(&mut self, catalog: &mut FieldCatalog) -> Result<Poll, Error> {
        self.step(|reader, split| {
            catalog.enter_file(split.file_index());
            reader.find_fields(catalog)
        })
    }

    /// Runs `read` on the current reader, and goes on to the next split for as long as one is done.
    fn step(
        &mut self,
        mut read: impl FnMut(&mut dyn BatchReader, &Split) -> Result<Poll, Error>,
    ) -> Result<Poll, Error> {
        if self.split.is_none() {
            self.split = self.splits.next(None);
        }
        while let Some(split) = &self.split {
            if self.reader.is_none() {
                match self.splits.enter(
                    split,
                    self.allowance.pages,
                    self.key_range.as_ref(),
                    self.sieve.as_deref(),
                )? {
                    Entered::Reader { reader, skipped } => {
                        self.reader = Some(reader);
                        self.rows_skipped += skipped;
                    }
                    Entered::Needs(allowance) => return Ok(Poll::Needs(allowance)),
                    Entered::Ended { skipped } => self.rows_skipped += skipped,
                    Entered::Pruned => self.splits_pruned += 1,
                }
            }
            if let Some(reader) = &mut self.reader {
                match read(&mut **reader, split)? {
                    Poll::Done => self.reader = None,
                    poll => return Ok(poll),
                }
            }
            self.split = self.splits.next(Some(split));
        }
        Ok(Poll::Done)
    }

    /// The rows in the current batch.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The current batch.
    pub fn batch(&self) -> Batch<'_> {
        match (&self.split, self.reader.as_ref().map(|reader| reader.batch())) {
            (Some(split), Some(FileBatch::Text { records, delimiter })) => {
                Batch::Text(TextBatch { records, origins: &split.origins, delimiter })
            }
            _ => Batch::Typed(&self.columns),
        }
    }

    /// Where a row of the current batch is in its file.
    pub fn locate(&self, row: usize) -> Location {
        match &self.reader {
            Some(reader) => reader.locate(row),
            None => Location::file(self.splits.request.table.name.as_ref()),
        }
    }
}

fn no_rows() -> ArrayRef {
    Arc::new(NullArray::new(0))
}

/// One of the table's columns, with the table's type, from the arrays of a file that may lack it.
fn table_column(
    split: &Split,
    arrays: &[ArrayRef],
    rows: usize,
    table: &Table,
    column: usize,
    options: &ReadOptions,
) -> Result<ArrayRef, Error> {
    let field = table.columns[column].field();
    let wanted = plain_type(field.data_type());
    let array = match &split.origins[column] {
        Origin::Field(own) => Arc::clone(&arrays[split.fields.partition_point(|field| field < own)]),
        Origin::Constant(Some(value)) if !options.nulls.contains(value) => {
            Arc::new(StringViewArray::from_iter_values(vec![value; rows]))
        }
        Origin::Constant(_) => new_null_array(&wanted, rows),
    };
    // Every layout of strings is read alike, and views are the one that copies nothing.
    let wanted = match array.data_type() {
        strings if is_string(strings) && is_string(&wanted) => DataType::Utf8View,
        bytes if is_binary(bytes) && is_binary(&wanted) => DataType::BinaryView,
        _ => wanted,
    };
    convert(&array, &wanted)
        .map_err(|error| InputError::from(error).at(split.location().column(field.name())))
}
