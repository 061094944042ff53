//! One side of a join.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatchReader;
use spilljoin_formats::{BatchStream, ReadOptions};
use spilljoin_frames::Side;
use spilljoin_platform::lock;
use spilljoin_runtime::Source;

use crate::Error;

/// One side of a join: files, or a stream of Arrow batches.
#[derive(Clone)]
#[must_use]
pub struct Input {
    path: PathBuf,
    options: ReadOptions,
    /// Clones share a stream, and the first to run takes it.
    stream: Option<Arc<Mutex<Option<BatchStream>>>>,
}

impl Input {
    /// A file, a directory or a glob. The format, the encoding and the delimiter are detected.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), options: ReadOptions::default(), stream: None }
    }

    /// A stream of batches, which another thread reads as the join needs them. It can be joined once.
    ///
    /// Its size is unknown, so it is taken for the larger side. Of two streams, the right is read first.
    pub fn batches(stream: impl RecordBatchReader + Send + 'static) -> Self {
        Self { stream: Some(Arc::new(Mutex::new(Some(Box::new(stream))))), ..Self::path("") }
    }

    /// Sets the byte between the fields of delimited text.
    pub fn delimiter(mut self, delimiter: u8) -> Self {
        self.options.delimiter = Some(delimiter);
        self
    }

    /// Sets the encoding of text, by a name such as `utf-16le` or `windows-1252`.
    pub fn encoding(mut self, name: impl Into<String>) -> Self {
        self.options.encoding = Some(name.into());
        self
    }

    /// Sets the number of lines above the header of delimited text.
    pub fn skip_rows(mut self, lines: usize) -> Self {
        self.options.skip_rows = Some(lines);
        self
    }

    /// Says that delimited text has no header. Its columns are then named `1`, `2` and so on.
    pub fn no_header(mut self) -> Self {
        self.options.no_header = true;
        self
    }

    /// Adds a spelling of null in text, such as `NA`.
    pub fn null(mut self, token: impl Into<String>) -> Self {
        self.options.nulls.push(token.into());
        self
    }

    /// The input as a job names it, and its stream if it is one.
    pub(crate) fn open(&self, side: Side) -> Result<(Source, Option<BatchStream>), Error> {
        let invalid = |problem| Error::new(spilljoin_runtime::Error::Invalid(problem));
        if self.options.delimiter.is_some_and(|byte| !ReadOptions::can_delimit(byte)) {
            return Err(invalid(format!("the {side} delimiter must be ASCII, and no quote or line break")));
        }
        let source = |path| Source { path, options: self.options.clone() };
        let Some(stream) = &self.stream else { return Ok((source(self.path.clone()), None)) };
        let stream = lock(stream)
            .take()
            .ok_or_else(|| invalid(format!("the {side} stream has been joined already")))?;
        Ok((source(format!("the {side} stream").into()), Some(stream)))
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.stream {
            Some(_) => f.write_str("Batches"),
            None => f.debug_tuple("Path").field(&self.path).finish(),
        }
    }
}
