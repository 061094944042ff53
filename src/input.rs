//! One side of a join, or one table of a query.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatchReader;
use spilljoin_formats::{BatchStream, ReadOptions};
use spilljoin_platform::lock;
use spilljoin_runtime::Source;
use spilljoin_storage::split_secret;

use crate::{DateOrder, Error, names};

/// One side of a join, or one table of a query: files, or a stream of Arrow batches.
///
/// The options say how to read it. They are checked when the join is run.
#[derive(Clone)]
#[must_use]
pub struct Input {
    pub(crate) path: PathBuf,
    format: Option<String>,
    pub(crate) options: ReadOptions,
    /// Clones share a stream, and the first to run takes it.
    stream: Option<Arc<Mutex<Option<BatchStream>>>>,
}

impl Input {
    /// A file, a directory or a glob, which may be an `s3://` URL, or one file's `https://` URL. The format, the encoding and the delimiter are detected.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), format: None, options: ReadOptions::default(), stream: None }
    }

    /// A stream of batches, which another thread reads as the join needs them. It can be joined once.
    ///
    /// Its size is unknown, so it is taken for the larger side. Of two streams, the right is read first.
    pub fn batches(stream: impl RecordBatchReader + Send + 'static) -> Self {
        Self { stream: Some(Arc::new(Mutex::new(Some(Box::new(stream))))), ..Self::path("") }
    }

    /// Sets the files' format, by a name that `--format` takes, such as `csv` or `parquet`.
    pub fn format(mut self, name: impl Into<String>) -> Self {
        self.format = Some(name.into());
        self
    }

    /// Sets the sheet of a workbook. The default is the first.
    pub fn sheet(mut self, name: impl Into<String>) -> Self {
        self.options.sheet = Some(name.into());
        self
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

    /// Names the columns of delimited text that has no header.
    pub fn names(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.options.names = names.into_iter().map(Into::into).collect();
        self
    }

    /// Drops this many lines from the end of each text file. Empty lines do not count.
    pub fn skip_footer(mut self, lines: usize) -> Self {
        self.options.skip_footer = lines;
        self
    }

    /// Skips the lines of delimited text that start with this prefix.
    pub fn comment(mut self, prefix: impl Into<String>) -> Self {
        self.options.comment = Some(prefix.into());
        self
    }

    /// Fills a row that has too few fields with nulls. Without this, such a row is an error.
    pub fn pad_rows(mut self) -> Self {
        self.options.pad_rows = true;
        self
    }

    /// Sets the byte around a quoted field, in place of `"`.
    pub fn quote(mut self, quote: u8) -> Self {
        self.options.quote = Some(quote);
        self
    }

    /// Sets the byte that makes the next one plain text, such as a backslash.
    pub fn escape(mut self, escape: u8) -> Self {
        self.options.escape = Some(escape);
        self
    }

    /// Reads quotes as plain text.
    pub fn no_quoting(mut self) -> Self {
        self.options.no_quoting = true;
        self
    }

    /// Adds a spelling of null in text, such as `NA`.
    pub fn null(mut self, token: impl Into<String>) -> Self {
        self.options.nulls.push(token.into());
        self
    }

    /// Sets the decimal separator, `b'.'` or `b','`, of text keys that are compared as numbers.
    pub fn decimal_mark(mut self, separator: u8) -> Self {
        self.options.decimal_mark = Some(separator);
        self
    }

    /// Sets the order of day and month in text keys such as `01/02/2024`.
    pub fn date_order(mut self, order: DateOrder) -> Self {
        self.options.date_order = Some(order.inner());
        self
    }

    pub(crate) fn is_stream(&self) -> bool {
        self.stream.is_some()
    }
}

/// An input, and what messages call it.
pub(crate) struct NamedInput {
    pub name: String,
    pub input: Input,
}

impl NamedInput {
    /// The input as a job describes it. A stream's path only names it in messages.
    pub fn source(&self) -> Result<Source, Error> {
        let Self { name, input } = self;
        self.check_characters()?;
        let mut options = input.options.clone();
        options.format = input.format.as_deref().map(names::format).transpose()?;
        let path = if input.is_stream() { format!("the {name} stream").into() } else { input.path.clone() };
        Ok(Source::new(&path, options))
    }

    fn check_characters(&self) -> Result<(), Error> {
        let Self { name, input } = self;
        let options = &input.options;
        let problem = if options.delimiter.is_some_and(|byte| !ReadOptions::can_delimit(byte)) {
            "delimiter must be ASCII, and no quote or line break"
        } else if options.quote.is_some_and(|byte| !can_quote(byte)) {
            "quote must be ASCII, and no line break"
        } else if options.escape.is_some_and(|byte| !can_quote(byte)) {
            "escape must be ASCII, and no line break"
        } else if options.decimal_mark.is_some_and(|byte| !matches!(byte, b'.' | b',')) {
            "decimal mark must be a point or a comma"
        } else {
            return Ok(());
        };
        Err(Error::usage(format!("the {name} {problem}")))
    }

    /// Takes the stream, if this input is one.
    pub fn take_stream(&self) -> Result<Option<BatchStream>, Error> {
        let Self { name, input } = self;
        let Some(shared) = &input.stream else { return Ok(None) };
        match lock(shared).take() {
            Some(stream) => Ok(Some(stream)),
            None => Err(Error::usage(format!("the {name} stream has been joined already"))),
        }
    }
}

/// Whether a byte can be the quote or the escape character.
fn can_quote(byte: u8) -> bool {
    byte == b'"' || ReadOptions::can_delimit(byte)
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.stream {
            Some(_) => f.write_str("Batches"),
            None => f.debug_tuple("Path").field(&split_secret(&self.path).0).finish(),
        }
    }
}
