//! An input that a program hands over as a stream of Arrow batches.

use std::collections::VecDeque;
use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::Field;
use crossbeam_channel::{Receiver, RecvTimeoutError};
use spilljoin_platform::lock;
use spilljoin_storage::{InputFile, POLL_INTERVAL};
use spilljoin_types::schema::{Categories, Fact};
use spilljoin_types::{Error, InputError};

use super::in_memory::{READING_BYTES, SLICE_ROWS, slices};
use super::{ARROW_FILE, conform, facts, stream_copy};
use crate::format::{
    BatchReader, FileDescription, FileSource, NextBatch, OpenOptions, ReadRequest, SharedBatches,
};

/// Arrow batches that all have the same columns.
pub type BatchStream = Box<dyn RecordBatchReader + Send>;

/// A slice of a batch, or nothing at the end.
type Prefetched = Result<Option<RecordBatch>, InputError>;

struct Streamed {
    /// It has no bytes, and only names the batches.
    file: InputFile,
    fields: Arc<[Field]>,
    /// The scan takes the batches.
    incoming: Mutex<Option<Incoming>>,
}

impl fmt::Debug for Streamed {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Streamed").field(&self.file).finish()
    }
}

/// Describes batches as if they were a file. They are copied to disk if the job scans them more than once.
pub(super) fn describe(
    file: InputFile,
    stream: BatchStream,
    options: OpenOptions,
) -> Result<FileDescription, Error> {
    let schema = stream.schema();
    let mut incoming = Incoming::new(stream);
    let explain = |cause: InputError| cause.at(file.location());
    // Only a batch has the categories of an ordered column. A stream without such a column is not touched before its
    // scan, since two streams may not be able to run at once.
    let is_ordered = |field: &Field| field.dict_is_ordered() == Some(true);
    let first = match schema.fields().iter().any(|field| is_ordered(field)) {
        true => incoming.peek(options).map_err(explain)?,
        false => Vec::new(),
    };
    let mut fields = facts::of_batches(&schema, &first);
    // Later batches are free to bring other categories, unless the order depends on them.
    for field in fields.iter_mut().filter(|field| !is_ordered(field)) {
        field.metadata_mut().retain(|key, _| key.as_str() != Categories::KEY);
    }
    if options.is_read_twice {
        return stream_copy::describe(file, fields, || incoming.wait(options), options.storage);
    }
    Ok(FileDescription {
        field_weights: Vec::new(),
        format: ARROW_FILE,
        bytes: None,
        source: Arc::new(Streamed { file, fields: fields.clone().into(), incoming: Some(incoming).into() }),
        fields,
    })
}

/// A stream's batches. A thread of its own waits for them, so that they never keep a job from being cancelled.
struct Incoming {
    /// Until a batch is first asked for.
    unstarted: Option<BatchStream>,
    prefetched: Receiver<Prefetched>,
    /// What `peek` has taken, and is yet to be given.
    peeked: VecDeque<Option<RecordBatch>>,
}

impl Incoming {
    fn new(stream: BatchStream) -> Self {
        Self { unstarted: Some(stream), prefetched: crossbeam_channel::never(), peeked: VecDeque::new() }
    }

    fn poll(&mut self) -> Result<NextBatch, InputError> {
        if let Some(batch) = self.peeked.pop_front() {
            return Ok(batch.into());
        }
        if let Some(stream) = self.unstarted.take() {
            self.prefetched = prefetch(stream).map_err(InputError::Io)?;
        }
        match self.prefetched.recv_timeout(POLL_INTERVAL) {
            Ok(batch) => Ok(batch?.into()),
            Err(RecvTimeoutError::Timeout) => Ok(NextBatch::Pending),
            Err(RecvTimeoutError::Disconnected) => Err(InputError::Stream("it panicked".into())),
        }
    }

    fn wait(&mut self, options: OpenOptions) -> Prefetched {
        while !options.storage.cancelled.load(Relaxed) {
            match self.poll()? {
                NextBatch::Ready(batch) => return Ok(Some(batch)),
                NextBatch::Done => return Ok(None),
                NextBatch::Pending => {}
            }
        }
        Err(InputError::Stream("the job was cancelled".into()))
    }

    /// The first batch that has rows, and any empty batch just before it. They are still given afterwards.
    fn peek(&mut self, options: OpenOptions) -> Result<Vec<RecordBatch>, InputError> {
        let mut empty = None;
        let first = loop {
            match self.wait(options)? {
                Some(batch) if batch.num_rows() == 0 => empty = Some(batch),
                first => break first,
            }
        };
        self.peeked.push_back(first.clone());
        Ok(empty.into_iter().chain(first).collect())
    }
}

fn prefetch(stream: BatchStream) -> std::io::Result<Receiver<Prefetched>> {
    let (sender, receiver) = crossbeam_channel::bounded(1);
    std::thread::Builder::new().name("batches".into()).spawn(move || {
        let declared = stream.schema().fields().len();
        let send = |slice| sender.send(Ok(Some(slice)));
        let fail = |problem| sender.send(Err(InputError::Stream(problem)));
        for batch in stream {
            match batch {
                Err(error) => return fail(error.to_string()),
                Ok(batch) if batch.num_columns() != declared => {
                    return fail(format!("a batch has {} columns, not {declared}", batch.num_columns()));
                }
                Ok(batch) if batch.num_rows() == 0 => send(batch)?,
                Ok(batch) => slices(batch, SLICE_ROWS).try_for_each(send)?,
            }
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
        let incoming = lock(&self.incoming).take();
        let mut incoming =
            incoming.ok_or_else(|| InputError::Bug("it was read twice".into()).at(self.file.location()))?;
        let fields = Arc::clone(&self.fields);
        let wanted = request.fields.to_vec();
        Ok(SharedBatches::reader(&self.file, 0, move || match incoming.poll()? {
            NextBatch::Ready(batch) if batch.num_rows() == 0 => Ok(NextBatch::Pending),
            NextBatch::Ready(batch) => conform::batch(&batch, &fields, &wanted).map(NextBatch::Ready),
            other => Ok(other),
        }))
    }
}
