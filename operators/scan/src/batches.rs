//! What an operator reads: the batches of a scan or of the operator before it, a window at a time.

use std::sync::Arc;

use arrow_buffer::BooleanBuffer;
use spilljoin_expr::Expr;
use spilljoin_formats::{Allowance, Poll, ReadOptions};
use spilljoin_types::batch::{Arrays, Batch};
use spilljoin_types::schema::Table;
use spilljoin_types::{Error, Location};

use crate::sieve::{Selected, Sieve};
use crate::window::{Read, Window, WindowFault, WindowLimit};
use crate::{Scan, ScanRequest};

/// Which rows and columns an operator reads of a table.
#[derive(Clone, Debug)]
pub struct Reading {
    /// What a scan must decode, and which splits it may skip.
    pub request: ScanRequest,
    /// Only the rows for which this is true are selected.
    pub filter: Option<Expr>,
    /// The columns that are read of the selected rows, in order.
    pub carried: Vec<usize>,
}

impl Reading {
    /// Reads some columns, given in any order, of the rows that pass a filter.
    pub fn new(table: Arc<Table>, filter: Option<Expr>, columns: impl IntoIterator<Item = usize>) -> Self {
        let mut carried = std::collections::BTreeSet::from_iter(columns);
        let own = carried.iter().copied().collect();
        carried.extend(filter.iter().flat_map(Expr::columns).map(|column| column.index));
        let request = ScanRequest {
            table,
            columns: carried.into_iter().collect(),
            keys: Vec::new(),
            filter: filter.clone(),
        };
        Self { request, filter, carried: own }
    }
}

/// A series of batches, each with a selection: the rows that have passed the sieve.
pub struct Batches {
    /// Without a scan, another operator hands the batches over.
    scan: Option<Scan>,
    handed: Arrays,
    next_handed: Option<Arrays>,
    table: Arc<Table>,
    options: ReadOptions,
    sieve: Sieve,
    limit: WindowLimit,
    /// Without a selection, every row of the batch is selected.
    selection: Option<BooleanBuffer>,
    /// The rows of the batch that have not been read.
    unread: std::ops::Range<usize>,
    /// Whether the sieve is to test the current batch again, since it needed more memory.
    awaits_sieve: bool,
    /// The length of row that must be allowed before the next window can be read.
    needed_row: Option<u64>,
    rows_seen: u64,
    rows_selected: u64,
}

impl Batches {
    /// The batches of a scan that was started for the same reading.
    pub fn of_scan(scan: Scan, reading: &Reading) -> Self {
        let (options, row_limit) = (scan.options().clone(), scan.row_limit());
        Self { options, scan: Some(scan), ..Self::handed(reading, row_limit) }
    }

    /// Batches that another operator hands over. They are done whenever all that was handed over has been read.
    pub fn handed(reading: &Reading, row_limit: usize) -> Self {
        let mut sieve = Sieve::new(row_limit);
        sieve.add_filter(reading.filter.as_ref(), reading.carried.clone());
        Self {
            scan: None,
            handed: Arrays::default(),
            next_handed: None,
            table: Arc::clone(&reading.request.table),
            // The scans have applied the user's options already.
            options: ReadOptions::default(),
            sieve,
            limit: WindowLimit::new(row_limit),
            selection: None,
            unread: 0..0,
            awaits_sieve: false,
            needed_row: None,
            rows_seen: 0,
            rows_selected: 0,
        }
    }

    /// Hands over the next batch.
    pub fn hand(&mut self, arrays: Arrays) {
        self.next_handed = Some(arrays);
    }

    /// Sets the memory that reading may use without asking.
    pub fn allow(&mut self, allowance: Allowance) {
        self.limit.allowed_row = allowance.row as usize;
        self.sieve.allow_row(allowance.row as usize);
        self.scan.iter_mut().for_each(|scan| scan.allow(allowance));
    }

    /// The predicates that select the rows.
    pub fn sieve(&mut self) -> &mut Sieve {
        &mut self.sieve
    }

    /// What the user said about reading the input.
    pub fn options(&self) -> &ReadOptions {
        &self.options
    }

    /// The longest row that the job takes.
    pub fn row_limit(&self) -> usize {
        self.limit.row_limit
    }

    /// The rows so far, selected or not.
    pub fn rows_read(&self) -> u64 {
        self.rows_seen + self.sieve.undecoded()
    }

    /// The selected rows that have been read.
    pub fn rows_selected(&self) -> u64 {
        self.rows_selected
    }

    /// The files and row groups that were skipped by their statistics.
    pub fn splits_pruned(&self) -> u64 {
        self.scan.as_ref().map_or(0, Scan::splits_pruned)
    }

    /// Moves to the next batch, unless the current one has unread rows. It is ready only with rows to read.
    pub fn advance(&mut self) -> Result<Poll, Error> {
        if let Some(row) = self.needed_row.take() {
            return Ok(Poll::Needs(Allowance { row, pages: 0 }));
        }
        if !self.unread.is_empty() {
            return Ok(Poll::Ready);
        }
        self.selection = None;
        if !std::mem::take(&mut self.awaits_sieve) {
            let poll = self.next_batch()?;
            if poll != Poll::Ready {
                return Ok(poll);
            }
        }
        let rows = self.scan.as_ref().map_or(self.handed.rows, Scan::rows);
        if rows > 0 && !self.scan.as_ref().is_some_and(Scan::is_sifted) {
            match self.sieve.select(batch_of(&self.scan, &self.handed), rows, &self.options) {
                Ok(Selected::Rows(selection)) => self.selection = selection,
                Ok(Selected::Needs(row)) => {
                    self.awaits_sieve = true;
                    return Ok(Poll::Needs(Allowance { row, pages: 0 }));
                }
                Err(fault) => return Err(self.explain(fault)),
            }
        }
        if rows == 0 || self.selection.as_ref().is_some_and(|selection| selection.count_set_bits() == 0) {
            self.rows_seen += rows as u64;
            return Ok(Poll::Pending);
        }
        self.unread = 0..rows;
        Ok(Poll::Ready)
    }

    fn next_batch(&mut self) -> Result<Poll, Error> {
        if let Some(scan) = &mut self.scan {
            return scan.advance_through(&mut self.sieve);
        }
        let poll = if self.next_handed.is_some() { Poll::Ready } else { Poll::Done };
        self.handed = self.next_handed.take().unwrap_or_default();
        Ok(poll)
    }

    /// Offers `read` a window of at most so many unread rows. `read` gives the end of the rows that it took.
    ///
    /// If the window's expressions need more room, no row is taken. The next window is then shorter, or the next
    /// advance asks for memory.
    pub fn read(
        &mut self,
        most_rows: usize,
        read: impl FnOnce(&Window) -> Result<usize, WindowFault>,
    ) -> Result<(), Error> {
        let start = self.unread.start;
        let rows = start..self.unread.end.min(start.saturating_add(most_rows));
        let batch = (batch_of(&self.scan, &self.handed), self.selection.as_ref());
        let hints = self.scan.as_ref().map_or(&[][..], Scan::hints);
        let read = |window: &Window| read(&window.with_hints(hints));
        match self.limit.read(batch, rows, &self.options, read).map_err(|fault| self.explain(fault))? {
            Read::UpTo(end) => {
                let selected =
                    |selection: &BooleanBuffer| selection.slice(start, end - start).count_set_bits();
                self.rows_selected += self.selection.as_ref().map_or(end - start, selected) as u64;
                self.rows_seen += (end - start) as u64;
                self.unread.start = end;
            }
            Read::Needs(row) => self.needed_row = Some(row),
        }
        Ok(())
    }

    fn explain(&self, fault: crate::RowFault) -> Error {
        let place = match &self.scan {
            Some(scan) => scan.locate(fault.row),
            None => Location::file(self.table.name.as_ref()),
        };
        fault.explain(&self.table, place)
    }
}

fn batch_of<'a>(scan: &'a Option<Scan>, handed: &'a Arrays) -> Batch<'a> {
    scan.as_ref().map_or(Batch::Typed(&handed.columns), Scan::batch)
}
