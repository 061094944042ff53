//! Reads a row group of a data file as the table's columns. Deleted rows are left out before any filter sees them.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::ArrayRef;
use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use roaring::RoaringTreemap;
use spilljoin_types::bounds::ColumnBounds;
use spilljoin_types::cells::Provenance;
use spilljoin_types::{Error, InputError, Location};

use super::data_file::Layout;
use super::deletes::{STRETCH_ROWS, key_bytes};
use super::entry::Entry;
use super::stored_file::Mapping;
use crate::failure::Diagnose;
use crate::format::{
    Allowance, BatchReader, DictionarySize, FileBatch, LazyColumns, Poll, Positions, Verdicts,
};

/// What the readers of one row group share.
pub(super) struct GroupReading {
    pub layout: Arc<Layout>,
    pub entry: Arc<Entry>,
    /// The columns that were asked for, and then those of the entry's keys.
    pub mapping: Mapping,
    /// How many were asked for.
    pub columns: usize,
    pub vector: Option<Arc<RoaringTreemap>>,
    pub progress: Arc<AtomicU64>,
    pub bytes_per_row: f64,
}

pub(super) struct DataReader {
    stored: Box<dyn BatchReader>,
    reading: Arc<GroupReading>,
    /// The rows of the stored batch that have not been deleted.
    live: Positions,
}

impl GroupReading {
    /// Which rows of a batch have not been deleted. It starts at this row of its file.
    fn live_rows(&self, batch: &FileBatch, first: u64) -> Result<BooleanBuffer, InputError> {
        let (deletes, own) = (&self.layout.deletes, &self.entry.deletes);
        let mut live = BooleanBufferBuilder::new(0);
        live.append_n(batch.size().0, true);
        let rows = first..first.saturating_add(live.len() as u64);
        let mut delete = |row: u64| live.set_bit((row - first) as usize, false);
        if let Some(vector) = &self.vector {
            let mut deleted = vector.iter();
            deleted.advance_to(first);
            deleted.take_while(|row| rows.contains(row)).for_each(&mut delete);
        }
        if let Some(file) = own.positions {
            for start in (first - first % STRETCH_ROWS..rows.end).step_by(STRETCH_ROWS as usize) {
                let bits =
                    deletes.positions(file.stretch_of(start), own.sequence).map_err(Diagnose::diagnose)?;
                let deleted = (0..STRETCH_ROWS).filter(|bit| bits >> bit & 1 == 1).map(|bit| start + bit);
                deleted.filter(|row| rows.contains(row)).for_each(&mut delete);
            }
        }
        let mut columns = 0..self.columns;
        for &(key, scope) in &own.keys {
            let key = &deletes.keys[key];
            columns = columns.end..columns.end + key.len();
            let mut row = first;
            for some in batch.stretches() {
                for bytes in &key_bytes(key, &self.mapping.all_values(columns.clone(), batch, &some)?)? {
                    let newest = deletes.newest(scope.with(bytes.data())).map_err(Diagnose::diagnose)?;
                    if newest.is_some_and(|record| record.sequence > own.sequence) {
                        delete(row);
                    }
                    row += 1;
                }
            }
        }
        Ok(live.finish())
    }
}

impl DataReader {
    pub fn new(stored: Box<dyn BatchReader>, reading: Arc<GroupReading>) -> Self {
        Self { stored, reading, live: Positions::Range(0..0) }
    }

    /// Does something with some of the batch's rows, as they are numbered in the stored batch.
    fn with_stored<T>(&self, rows: &Positions, work: impl FnOnce(&Positions) -> T) -> T {
        match &self.live {
            Positions::Range(_) => work(rows),
            Positions::Listed(live) => work(&Positions::Listed(rows.map(|row| live[row]))),
        }
    }

    /// The stored batch and a column's position there, if both are lazy.
    fn lazy(&self, column: usize) -> Option<(&dyn LazyColumns, usize)> {
        let FileBatch::Lazy(fields) = self.stored.batch() else { return None };
        Some((fields, self.reading.mapping.flat(column)?))
    }

    fn coded(&self, column: usize) -> Result<(&dyn LazyColumns, usize), InputError> {
        self.lazy(column).ok_or_else(|| InputError::Bug("the column has no dictionary".into()))
    }
}

impl BatchReader for DataReader {
    fn fork(&self) -> Box<dyn BatchReader> {
        Box::new(Self::new(self.stored.fork(), Arc::clone(&self.reading)))
    }

    fn advance(&mut self, allowance: Allowance) -> Result<Poll, Error> {
        let poll = self.stored.advance(allowance)?;
        let batch = self.stored.batch();
        let (rows, _) = batch.size();
        self.live = Positions::Range(0..rows);
        let reading = &*self.reading;
        reading.progress.fetch_add((rows as f64 * reading.bytes_per_row) as u64, Relaxed);
        if rows > 0 && (reading.vector.is_some() || reading.entry.deletes.is_indexed()) {
            let first =
                self.stored.first_row().ok_or_else(|| InputError::Bug("its rows have no numbers".into()));
            let live = first.and_then(|first| reading.live_rows(&batch, first));
            self.live.narrow(&live.map_err(|cause| cause.at(self.stored.locate(0)))?);
        }
        Ok(poll)
    }

    fn batch(&self) -> FileBatch<'_> {
        FileBatch::Lazy(self)
    }

    fn locate(&self, row: usize) -> Location {
        self.stored.locate(self.live.nth(row).unwrap_or(row))
    }
}

impl LazyColumns for DataReader {
    fn rows(&self) -> usize {
        self.live.len()
    }

    fn most_rows(&self) -> usize {
        self.stored.batch().size().1.max(1)
    }

    fn values(&self, column: usize, rows: &Positions) -> Result<(ArrayRef, Provenance), InputError> {
        self.with_stored(rows, |rows| self.reading.mapping.values(column, &self.stored.batch(), rows))
    }

    fn bounds(&self, column: usize) -> Option<ColumnBounds> {
        self.lazy(column).and_then(|(fields, field)| fields.bounds(field))
    }

    fn dictionary(&self, column: usize) -> Option<DictionarySize> {
        self.lazy(column).and_then(|(fields, field)| fields.dictionary(field))
    }

    fn entries(&self, column: usize, entries: Range<usize>) -> Result<ArrayRef, InputError> {
        self.coded(column).and_then(|(fields, field)| fields.entries(field, entries))
    }

    fn look_up(
        &self,
        column: usize,
        rows: &Positions,
        verdicts: &Verdicts,
    ) -> Result<BooleanBuffer, InputError> {
        let (fields, field) = self.coded(column)?;
        self.with_stored(rows, |rows| fields.look_up(field, rows, verdicts))
    }
}
