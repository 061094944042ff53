//! One worker's scan: the batches of one split after another, as columns of the input's table.

use std::sync::Arc;
use std::task;

use arrow_array::ArrayRef;
use spilljoin_formats::{Allowance, BatchReader, FileBatch, Poll, ReadOptions};
use spilljoin_types::batch::{Batch, TextBatch};
use spilljoin_types::schema::FieldCatalog;
use spilljoin_types::{Error, InputError, Location};

use crate::columns::{LazyBatch, no_rows};
use crate::guess::GuessCheck;
use crate::sieve::Narrowed;
use crate::splits::{Entered, Split};
use crate::window::Hint;
use crate::{Sieve, Splits};

/// One worker's reading of an input.
pub struct Scan {
    splits: Arc<Splits>,
    split: Option<Arc<Split>>,
    /// The reader of that split, once it has been entered.
    reader: Option<Box<dyn BatchReader>>,
    allowance: Allowance,
    /// One for each of the table's columns. Only those that were asked for hold rows.
    columns: Vec<ArrayRef>,
    hints: Vec<Hint>,
    rows: usize,
    /// What is left of the reader's batch, if it is lazy. That may make several batches here.
    narrowed: Option<Narrowed>,
    splits_pruned: u64,
    is_done: bool,
}

impl Scan {
    /// Starts to take parts from `splits`.
    pub fn new(splits: Arc<Splits>) -> Self {
        splits.guess_check.iter().for_each(GuessCheck::start_scan);
        Self {
            columns: vec![no_rows(); splits.request.table.columns.len()],
            hints: vec![Hint::None; splits.request.table.columns.len()],
            allowance: splits.share.allowance,
            splits,
            split: None,
            reader: None,
            rows: 0,
            narrowed: None,
            splits_pruned: 0,
            is_done: false,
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

    /// The files and row groups that the request's filter ruled out.
    pub fn splits_pruned(&self) -> u64 {
        self.splits_pruned
    }

    /// Moves to the next batch.
    pub fn advance(&mut self) -> Result<Poll, Error> {
        self.advance_through(&mut Sieve::new(self.row_limit()))
    }

    /// Moves to the next batch, without the rows that a sieve can leave out before they are decoded. That may be all of them.
    pub fn advance_through(&mut self, sieve: &mut Sieve) -> Result<Poll, Error> {
        // The last batch holds on to its pages until it is dropped.
        for &column in &self.splits.request.columns {
            (self.columns[column], self.hints[column]) = (no_rows(), Hint::None);
        }
        let given = std::mem::take(&mut self.rows);
        self.narrowed = self.narrowed.take().map(|last| Narrowed { given: last.given + given, ..last });
        self.narrowed.take_if(|narrowed| narrowed.given == narrowed.rows.len());
        let allowance = self.allowance;
        let poll = match self.narrowed {
            Some(_) => Poll::Ready,
            None => self.step(sieve, |reader, _| reader.advance(allowance))?,
        };
        let (Poll::Ready, Some(split), Some(reader)) = (poll, &self.split, &self.reader) else {
            return Ok(poll);
        };
        let columns = self.splits.columns_of(split);
        self.rows = match reader.batch() {
            FileBatch::Text { records, delimiter } => {
                let text = TextBatch { records, origins: &split.origins, delimiter };
                if self.splits.guess_check.as_ref().is_some_and(|check| {
                    !check.guess.holds_for(text, &self.splits.options.nulls, &mut self.hints)
                }) {
                    return Err(InputError::WrongGuess.at(split.location()));
                }
                records.rows()
            }
            FileBatch::Columns { rows, arrays } => {
                for &column in &self.splits.request.columns {
                    self.columns[column] =
                        columns.column(column, rows, |field| Ok(Arc::clone(&arrays[field])))?;
                }
                rows
            }
            FileBatch::Lazy(fields) => {
                let batch = LazyBatch { columns, fields };
                let narrowed = match self.narrowed.take() {
                    Some(narrowed) => narrowed,
                    None => sieve.narrow(&batch, &mut self.columns)?,
                };
                let rows = narrowed.rows.part(narrowed.given, fields.most_rows());
                for &column in self.splits.request.columns.iter().filter(|_| !rows.is_empty()) {
                    if !narrowed.is_settled || sieve.carries(column) {
                        let (values, provenance) = batch.values(column, &rows)?;
                        (self.columns[column], self.hints[column]) = (values, Hint::Decoded(provenance));
                    }
                }
                self.narrowed = Some(narrowed);
                rows.len()
            }
        };
        Ok(poll)
    }

    /// Whether the current batch has only rows that have passed the sieve.
    pub fn is_sifted(&self) -> bool {
        self.narrowed.as_ref().is_some_and(|narrowed| narrowed.is_settled)
    }

    /// Moves past some records, and only takes note of their fields.
    pub(crate) fn find_fields(&mut self, catalog: &mut FieldCatalog) -> Result<Poll, Error> {
        self.step(&mut Sieve::new(self.row_limit()), |reader, split| {
            catalog.enter_file(split.file_index());
            reader.find_fields(catalog)
        })
    }

    /// Runs `read` on the current reader, and goes on to the next split for as long as one is done.
    fn step(
        &mut self,
        sieve: &mut Sieve,
        mut read: impl FnMut(&mut dyn BatchReader, &Split) -> Result<Poll, Error>,
    ) -> Result<Poll, Error> {
        let mut finished = None;
        loop {
            if self.split.is_none() {
                let task::Poll::Ready(next) = self.splits.next(finished.take().as_ref()) else {
                    return Ok(Poll::Pending);
                };
                self.split = next;
            }
            let Some(split) = &self.split else { break };
            if self.reader.is_none() {
                sieve.start_split();
                match self.splits.enter(split, self.allowance.pages, sieve)? {
                    Entered::Reader(reader) => self.reader = Some(reader),
                    Entered::Needs(allowance) => return Ok(Poll::Needs(allowance)),
                    Entered::Ended => {}
                    Entered::Pruned => self.splits_pruned += 1,
                }
            }
            if let Some(reader) = &mut self.reader {
                match read(&mut **reader, split)? {
                    Poll::Done => self.reader = None,
                    poll => return Ok(poll),
                }
            }
            finished = self.split.take();
        }
        if !std::mem::replace(&mut self.is_done, true) {
            self.splits.guess_check.iter().for_each(GuessCheck::finish_scan);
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

    /// One for each column of the current batch.
    pub(crate) fn hints(&self) -> &[Hint] {
        &self.hints
    }

    /// Where a row of the current batch is in its file.
    pub fn locate(&self, row: usize) -> Location {
        let in_reader = self.narrowed.as_ref().and_then(|narrowed| narrowed.rows.nth(narrowed.given + row));
        match &self.reader {
            Some(reader) => reader.locate(in_reader.unwrap_or(row)),
            None => Location::file(self.splits.request.table.name.as_ref()),
        }
    }
}
