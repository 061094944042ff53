//! An input that a program hands over as a stream of Arrow batches.

use std::sync::{Arc, Mutex};
use std::{fmt, io};

use arrow_array::{RecordBatch, RecordBatchReader};
use crossbeam_channel::{Receiver, RecvTimeoutError};
use spilljoin_platform::lock;
use spilljoin_storage::{InputFile, POLL_INTERVAL};
use spilljoin_types::{Error, InputError};

use super::ARROW_FILE;
use super::in_memory::{READING_BYTES, SLICE_ROWS, slices};
use crate::format::{BatchReader, FileDescription, FileSource, NextBatch, ReadRequest, SharedBatches};

/// Arrow batches that all have one schema.
pub type BatchStream = Box<dyn RecordBatchReader + Send>;

/// A slice of a batch, or nothing at the end.
type Prefetched = Result<Option<RecordBatch>, InputError>;

struct Streamed {
    /// It has no bytes, and only names the batches.
    file: InputFile,
    /// It is not touched before the scan, since two streams may not be able to run at once.
    stream: Mutex<Option<BatchStream>>,
}

impl fmt::Debug for Streamed {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Streamed").field(&self.file).finish()
    }
}

/// Describes batches as if they were a file, which can be read only once.
pub(super) fn describe(file: InputFile, stream: BatchStream) -> Result<FileDescription, Error> {
    let fields = stream.schema().fields().iter().map(|field| field.as_ref().clone()).collect();
    Ok(FileDescription {
        field_weights: Vec::new(),
        format: ARROW_FILE,
        fields,
        bytes: None,
        source: Arc::new(Streamed { file, stream: Mutex::new(Some(stream)) }),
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
            slices(batch, SLICE_ROWS).try_for_each(|slice| sender.send(Ok(Some(slice))))?;
        }
        sender.send(Ok(None))
    })?;
    Ok(receiver)
}

impl FileSource for Streamed {
    fn file(&self) -> &InputFile {
        &self.file
    }

    fn reading_bytes(&self, _: &[usize]) -> Result<u64, Error> {
        Ok(READING_BYTES)
    }

    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        let stream = lock(&self.stream).take();
        let stream =
            stream.ok_or_else(|| InputError::Bug("it was read twice".into()).at(self.file.location()))?;
        let batches = prefetch(stream).map_err(|source| self.file.unreadable(source))?;
        let fields = request.fields.to_vec();
        Ok(SharedBatches::reader(&self.file, 0, move || match batches.recv_timeout(POLL_INTERVAL) {
            Ok(batch) => Ok(batch?.map(|batch| batch.project(&fields)).transpose()?.into()),
            Err(RecvTimeoutError::Timeout) => Ok(NextBatch::Pending),
            Err(RecvTimeoutError::Disconnected) => Err(InputError::Stream("it panicked".into())),
        }))
    }
}
