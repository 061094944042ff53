//! An input that a program hands over as Arrow batches.

use std::io;
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchReader};
use crossbeam_channel::{Receiver, RecvTimeoutError};
use spilljoin_storage::{InputFile, POLL_INTERVAL};
use spilljoin_types::{Error, InputError};

use super::ARROW_FILE;
use crate::format::{BatchReader, FileDescription, FileSource, NextBatch, ReadRequest, SharedBatches};

/// A large batch is cut up, so that the workers share it and convert little at a time.
const SLICE_ROWS: usize = 8192;

/// Arrow batches that all have one schema.
pub type BatchStream = Box<dyn RecordBatchReader + Send>;

/// The memory that converting a slice takes. The batches themselves are their program's.
const READING_BYTES: u64 = 4 << 20;

/// A slice of a batch, or nothing at the end.
type Prefetched = Result<Option<RecordBatch>, InputError>;

#[derive(Debug)]
struct InMemory {
    /// It has no bytes, and only names the batches.
    file: InputFile,
    batches: Receiver<Prefetched>,
}

/// Describes batches as if they were a file, which can be read only once.
pub fn describe_batches(file: InputFile, stream: BatchStream) -> Result<FileDescription, Error> {
    let fields = stream.schema().fields().iter().map(|field| field.as_ref().clone()).collect();
    let batches = prefetch(stream).map_err(|source| file.unreadable(source))?;
    Ok(FileDescription {
        field_weights: Vec::new(),
        format: ARROW_FILE,
        fields,
        bytes: None,
        source: Arc::new(InMemory { file, batches }),
    })
}

/// Waits for the batches on a thread of its own, so that they never keep a worker from being cancelled.
fn prefetch(stream: BatchStream) -> io::Result<Receiver<Prefetched>> {
    let (sender, receiver) = crossbeam_channel::bounded(1);
    std::thread::Builder::new().name("batches".into()).spawn(move || {
        let schema = stream.schema();
        for batch in stream {
            let checked =
                batch.and_then(|batch| RecordBatch::try_new(schema.clone(), batch.columns().to_vec()));
            let batch = match checked {
                Ok(batch) => batch,
                Err(error) => return sender.send(Err(InputError::Stream(error.to_string()))),
            };
            for start in (0..batch.num_rows()).step_by(SLICE_ROWS) {
                sender.send(Ok(Some(batch.slice(start, SLICE_ROWS.min(batch.num_rows() - start)))))?;
            }
        }
        sender.send(Ok(None))
    })?;
    Ok(receiver)
}

impl FileSource for InMemory {
    fn file(&self) -> &InputFile {
        &self.file
    }

    fn reading_bytes(&self, _: &[usize]) -> Result<u64, Error> {
        Ok(READING_BYTES)
    }

    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        let batches = self.batches.clone();
        let fields = request.fields.to_vec();
        Ok(SharedBatches::reader(&self.file, 0, move || match batches.recv_timeout(POLL_INTERVAL) {
            Ok(batch) => Ok(batch?.map(|batch| batch.project(&fields)).transpose()?.into()),
            Err(RecvTimeoutError::Timeout) => Ok(NextBatch::Pending),
            Err(RecvTimeoutError::Disconnected) => Err(InputError::Stream("it panicked".into())),
        }))
    }
}
