//! An input that a program hands over as Arrow batches.

use std::io;

use arrow_array::{RecordBatch, RecordBatchReader};
use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::Poll;
use super::chunks::PATIENCE;
use crate::Problem;

/// A large batch is cut up, so that the workers share it and convert little at a time.
const SLICE_ROWS: usize = 8192;

/// Arrow batches that all have one schema.
pub type BatchStream = Box<dyn RecordBatchReader + Send>;

/// Batches that a thread of their own waits for, so that they never keep a worker from being cancelled.
#[derive(Clone, Debug)]
pub(super) struct Prefetched(Receiver<Result<Option<RecordBatch>, Problem>>);

impl Prefetched {
    pub fn start(stream: BatchStream) -> io::Result<Self> {
        let (sender, receiver) = crossbeam_channel::bounded(1);
        std::thread::Builder::new().name("batches".into()).spawn(move || {
            let schema = stream.schema();
            for batch in stream {
                let checked =
                    batch.and_then(|batch| RecordBatch::try_new(schema.clone(), batch.columns().to_vec()));
                let batch = match checked {
                    Ok(batch) => batch,
                    Err(error) => return sender.send(Err(Problem::Stream(error.to_string()))),
                };
                for start in (0..batch.num_rows()).step_by(SLICE_ROWS) {
                    sender.send(Ok(Some(batch.slice(start, SLICE_ROWS.min(batch.num_rows() - start)))))?;
                }
            }
            sender.send(Ok(None))
        })?;
        Ok(Self(receiver))
    }

    /// The next batch, with only these of its fields.
    pub fn next(&self, fields: &[usize]) -> Result<(Poll, Option<RecordBatch>), Problem> {
        Ok(match self.0.recv_timeout(PATIENCE) {
            Ok(batch) => match batch? {
                Some(batch) => (Poll::Ready, Some(batch.project(fields)?)),
                None => (Poll::Done, None),
            },
            Err(RecvTimeoutError::Timeout) => (Poll::Pending, None),
            Err(RecvTimeoutError::Disconnected) => return Err(Problem::Stream("it panicked".into())),
        })
    }
}
