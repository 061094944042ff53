//! The reader for any format that decodes into Arrow batches.

use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use spilljoin_platform::lock;
use spilljoin_storage::InputFile;
use spilljoin_types::{Error, InputError, Location};

use super::{Allowance, BatchReader, FileBatch, Poll};

/// What a decoder has next.
pub(crate) enum NextBatch {
    Ready(RecordBatch),
    Pending,
    Done,
}

impl From<Option<RecordBatch>> for NextBatch {
    fn from(batch: Option<RecordBatch>) -> Self {
        batch.map_or(NextBatch::Done, NextBatch::Ready)
    }
}

struct Decoder {
    next: Box<dyn FnMut() -> Result<NextBatch, InputError> + Send>,
    /// The rows that it gave before the next batch.
    position: u64,
}

/// Lets several workers take turns at one decoder.
pub(crate) struct SharedBatches {
    file: Location,
    /// The file's rows before the part.
    first_row: u64,
    /// Dropped at its end, with its pages.
    decoder: Arc<Mutex<Option<Decoder>>>,
    batch: Option<RecordBatch>,
    /// The rows that the decoder gave before `batch`.
    rows_before: u64,
}

impl SharedBatches {
    /// `first_row` is the number of the file's rows before those that `next` gives.
    pub fn reader(
        file: &InputFile,
        first_row: u64,
        next: impl FnMut() -> Result<NextBatch, InputError> + Send + 'static,
    ) -> Box<dyn BatchReader> {
        let decoder = Arc::new(Mutex::new(Some(Decoder { next: Box::new(next), position: 0 })));
        Box::new(Self { file: file.location(), first_row, decoder, batch: None, rows_before: 0 })
    }
}

impl BatchReader for SharedBatches {
    fn fork(&self) -> Box<dyn BatchReader> {
        let decoder = Arc::clone(&self.decoder);
        Box::new(Self {
            file: self.file.clone(),
            first_row: self.first_row,
            decoder,
            batch: None,
            rows_before: 0,
        })
    }

    fn advance(&mut self, _: Allowance) -> Result<Poll, Error> {
        // The last batch holds on to its pages until it is dropped.
        self.batch = None;
        let mut shared = lock(&self.decoder);
        let Some(mut decoder) = shared.take() else { return Ok(Poll::Done) };
        let poll = match (decoder.next)().map_err(|cause| cause.at(self.file.clone()))? {
            NextBatch::Done => return Ok(Poll::Done),
            NextBatch::Pending => Poll::Pending,
            NextBatch::Ready(batch) => {
                self.rows_before = decoder.position;
                decoder.position = decoder.position.saturating_add(batch.num_rows() as u64);
                self.batch = Some(batch);
                Poll::Ready
            }
        };
        *shared = Some(decoder);
        Ok(poll)
    }

    fn batch(&self) -> FileBatch<'_> {
        match &self.batch {
            Some(batch) => FileBatch::Columns { rows: batch.num_rows(), arrays: batch.columns() },
            None => FileBatch::Columns { rows: 0, arrays: &[] },
        }
    }

    fn first_row(&self) -> Option<u64> {
        Some(self.first_row.saturating_add(self.rows_before))
    }

    fn locate(&self, row: usize) -> Location {
        let in_part = self.rows_before.saturating_add(row as u64);
        self.file.clone().row(self.first_row.saturating_add(in_part).saturating_add(1))
    }
}
