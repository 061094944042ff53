//! One side of a join, or one table of a query.

mod duckdb_options;
mod in_query;
mod read_options;

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::SchemaRef;
use spilljoin_formats::{BatchSource, BatchTable, ReadOptions};
use spilljoin_platform::lock;
use spilljoin_runtime::Source;
use spilljoin_storage::split_secret;

pub(crate) use self::in_query::QueryInputs;
use crate::{DateOrder, Error, names};

/// One side of a join, or one table of a query: files, or Arrow batches.
///
/// The options say how to read it. They are checked when the join is run.
#[derive(Clone)]
#[must_use]
pub struct Input {
    paths: Vec<PathBuf>,
    format: Option<String>,
    pub(crate) options: ReadOptions,
    /// Clones share a stream, and the first to run takes it.
    batches: Option<Arc<Mutex<Option<BatchSource>>>>,
}

impl Input {
    /// A file, a directory, a glob or a Delta or Iceberg table, which may be an `s3://` URL, or one file's `https://` URL.
    /// The format, the encoding and the delimiter are detected.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        Self::paths([path])
    }

    /// The files of several paths as one input, in the order of the list. Each may be anything that
    /// [`path`](Self::path) takes but a pipe. Their columns are matched by name, as in a directory.
    pub fn paths(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        let paths = paths.into_iter().map(Into::into).collect();
        Self { paths, format: None, options: ReadOptions::default(), batches: None }
    }

    /// A stream of batches, which another thread reads as the join needs them. It can be joined once.
    ///
    /// Its size is unknown, so it is taken for the larger side. Of two streams, the right is read first.
    pub fn batches(stream: impl RecordBatchReader + Send + 'static) -> Self {
        Self::of_source(BatchSource::Stream(Box::new(stream)))
    }

    /// Batches that are all in memory. Unlike a stream, they can be joined any number of times, their size helps
    /// to plan the join, and all workers read them at once.
    pub fn table(schema: SchemaRef, batches: impl IntoIterator<Item = RecordBatch>) -> Self {
        Self::of_source(BatchSource::Table(BatchTable { schema, batches: batches.into_iter().collect() }))
    }

    pub(crate) fn of_source(source: BatchSource) -> Self {
        Self { batches: Some(Arc::new(Mutex::new(Some(source)))), ..Self::path("") }
    }

    /// Sets an option from text, by the name and the values that a query's `read` takes, such as `skip_rows` and `2`.
    /// Only `null` and `names` take several values.
    pub fn option(self, name: &str, values: &[String]) -> Result<Self, Error> {
        read_options::apply(self, name, values).map_err(Error::usage)
    }

    /// Sets the files' format, by a name that `--format` takes, such as `csv` or `parquet`.
    pub fn format(mut self, name: impl Into<String>) -> Self {
        self.format = Some(name.into());
        self
    }

    /// Sets the state to read of a table: a Delta version, or an Iceberg snapshot's id. The default is the current one.
    pub fn snapshot(mut self, number: i64) -> Self {
        self.options.snapshot = Some(number);
        self
    }

    /// Sets the sheet of a workbook. The default is the first that is not hidden.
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

    /// Sets the decimal separator, `b'.'` or `b','`, of text that is read as numbers.
    pub fn decimal_mark(mut self, separator: u8) -> Self {
        self.options.decimal_mark = Some(separator);
        self
    }

    /// Sets the order of day and month in dates such as `01/02/2024`.
    pub fn date_order(mut self, order: DateOrder) -> Self {
        self.options.date_order = Some(order.inner());
        self
    }

    pub(crate) fn without_batches(self) -> Self {
        Self { batches: None, ..self }
    }

    pub(crate) fn is_batches(&self) -> bool {
        self.batches.is_some()
    }

    /// Whether it is batches that come only once.
    pub(crate) fn is_stream(&self) -> bool {
        self.batches.as_ref().is_some_and(|source| !matches!(*lock(source), Some(BatchSource::Table(_))))
    }
}

/// An input, and what messages call it.
pub(crate) struct NamedInput {
    pub name: String,
    pub input: Input,
}

impl NamedInput {
    /// The input as a job describes it. The path of batches only names them in messages.
    pub fn source(&self) -> Result<Source, Error> {
        let Self { name, input } = self;
        self.check_characters()?;
        let mut options = input.options.clone();
        options.format = input.format.as_deref().map(names::format).transpose()?;
        let kind = if input.is_stream() { "stream" } else { "table" };
        if input.is_batches() {
            return Ok(Source::new(format!("the {name} {kind}").as_ref(), options));
        }
        Source::of_paths(&input.paths, options).map_err(Error::new)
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

    /// Takes the batches, if this input has any.
    pub fn take_batches(&self) -> Result<Option<BatchSource>, Error> {
        let Self { name, input } = self;
        let Some(shared) = &input.batches else { return Ok(None) };
        match BatchSource::take(&mut lock(shared)) {
            Some(batches) => Ok(Some(batches)),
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
        match self.batches {
            Some(_) => f.write_str("Batches"),
            None => {
                let mut tuple = f.debug_tuple("Path");
                self.paths.iter().for_each(|path| _ = tuple.field(&split_secret(path).0));
                tuple.finish()
            }
        }
    }
}
