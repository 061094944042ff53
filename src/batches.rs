//! A join's result as Arrow batches.

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::thread::{Builder, JoinHandle};

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, SchemaRef};
use spilljoin_runtime::Error::{Bug, Spawn};
use spilljoin_sink::BatchChannel;

use crate::run::Run;
use crate::{Error, Monitor, Report};

/// The result of a running join or query. Dropping it before its end cancels the join.
///
/// If the join fails, the last item is an [`ArrowError::ExternalError`] that holds the [`Error`].
#[derive(Debug)]
pub struct Batches {
    schema: SchemaRef,
    /// `None` once the join has ended.
    running: Option<Running>,
    monitor: Monitor,
}

#[derive(Debug)]
struct Running {
    batches: Receiver<RecordBatch>,
    thread: JoinHandle<Result<Report, Error>>,
}

impl Running {
    /// Stops taking batches, and waits for the join to end.
    fn finish(self) -> Result<Report, Error> {
        drop(self.batches);
        self.thread.join().unwrap_or_else(|_| Err(Error::new(Bug("it panicked".into()))))
    }
}

impl Batches {
    /// Runs a join on another thread, and waits for its first batch, which is empty and tells the schema.
    pub(crate) fn start(mut run: Run) -> Result<Self, Error> {
        let (channel, batches) = BatchChannel::new();
        run.handover.output = Some(Arc::new(channel));
        let monitor = run.monitor.clone();
        let thread = Builder::new()
            .name("spilljoin".into())
            .spawn(move || run.execute())
            .map_err(|error| Error::new(Spawn(error.to_string())))?;
        let running = Running { batches, thread };
        let Ok(first) = running.batches.recv() else {
            running.finish()?;
            return Err(Error::new(Bug("it gave no schema".into())));
        };
        Ok(Self { schema: first.schema(), running: Some(running), monitor })
    }
}

impl Iterator for Batches {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        // A join that starts over sends its empty first batch again.
        if let Some(batch) = self.running.as_ref()?.batches.iter().find(|batch| batch.num_rows() > 0) {
            return Some(Ok(batch));
        }
        match self.running.take()?.finish() {
            Ok(_) => None,
            Err(error) => Some(Err(ArrowError::ExternalError(Box::new(error)))),
        }
    }
}

impl RecordBatchReader for Batches {
    fn schema(&self) -> SchemaRef {
        SchemaRef::clone(&self.schema)
    }
}

impl Drop for Batches {
    fn drop(&mut self) {
        if let Some(running) = self.running.take() {
            self.monitor.cancel();
            // Waiting ensures that the join's memory and spill files are free when this returns.
            let _ = running.finish();
        }
    }
}
