//! A join's result as Arrow batches.

use std::sync::mpsc::Receiver;
use std::thread::{Builder, JoinHandle};

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, SchemaRef};
use spilljoin_runtime::Error::{Bug, Spawn};

use crate::{Error, Monitor};

type Running = JoinHandle<Result<u64, Error>>;

/// A running join's result. Dropping it before its end cancels the join.
///
/// If the join fails, the last item is an [`ArrowError::ExternalError`] that holds the [`Error`].
#[derive(Debug)]
pub struct Batches {
    schema: SchemaRef,
    /// Until the join has ended.
    running: Option<(Receiver<RecordBatch>, Running)>,
    monitor: Monitor,
}

impl Batches {
    /// Runs a join that sends an empty batch for its schema, and then the others.
    pub(crate) fn start(
        batches: Receiver<RecordBatch>,
        monitor: Monitor,
        join: impl FnOnce() -> Result<u64, Error> + Send + 'static,
    ) -> Result<Self, Error> {
        let join = Builder::new()
            .name("spilljoin".into())
            .spawn(join)
            .map_err(|error| Error::new(Spawn(error.to_string())))?;
        match batches.recv() {
            Ok(empty) => Ok(Self { schema: empty.schema(), running: Some((batches, join)), monitor }),
            Err(_) => outcome(join).and_then(|_| Err(Error::new(Bug("it gave no schema".into())))),
        }
    }
}

fn outcome(join: Running) -> Result<u64, Error> {
    join.join().unwrap_or_else(|_| Err(Error::new(Bug("it panicked".into()))))
}

impl Iterator for Batches {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        // A join that starts over sends its schema again.
        if let Some(batch) = self.running.as_ref()?.0.iter().find(|batch| batch.num_rows() > 0) {
            return Some(Ok(batch));
        }
        outcome(self.running.take()?.1).err().map(|error| Err(ArrowError::ExternalError(Box::new(error))))
    }
}

impl RecordBatchReader for Batches {
    fn schema(&self) -> SchemaRef {
        SchemaRef::clone(&self.schema)
    }
}

impl Drop for Batches {
    fn drop(&mut self) {
        if let Some((batches, join)) = self.running.take() {
            self.monitor.cancel();
            drop(batches);
            // Its memory and spill files are free when this returns.
            let _ = outcome(join);
        }
    }
}
