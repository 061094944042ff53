//! What can be wrong with an input or an output, and where.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use spilljoin_frames::{ByteSize, Side};

use crate::{KeyType, MAX_NAME_BYTES, MAX_ROW_BYTES};

/// A failure to read or write a table.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    #[error("cannot read {location}: {source}")]
    Read { location: Location, source: io::Error },
    #[error("{location}: {cause}")]
    Input { location: Box<Location>, cause: InputError },
    #[error("{table} has no column {name:?}{}; its columns are {columns}{advice}", near.as_ref().map(|near| format!(" (did you mean {near:?}?)")).unwrap_or_default())]
    UnknownColumn { table: String, name: String, near: Option<String>, columns: String, advice: &'static str },
    #[error("{table} has more than one column named {name:?}; rename one, or give its exact spelling")]
    AmbiguousColumn { table: String, name: String },
    #[error("cannot compare the keys {left} and {right}; join on columns of the same kind")]
    Incomparable { left: String, right: String },
    #[error("--key-type {asked} does not fit the key {key}; give one type for each key, or leave it out")]
    KeyType { asked: KeyType, key: String },
    #[error("--condition has no value for a pair of rows: {0}")]
    Condition(String),
    #[error("--partition-by {0}")]
    Partition(String),
    #[error("writing {output} would replace the input {input}; choose another output path")]
    OutputIsInput { output: PathBuf, input: PathBuf },
    #[error("cannot write {path}: {source}")]
    Write { path: PathBuf, source: io::Error },
    #[error("cannot encode the output: {0}")]
    Encode(Box<dyn std::error::Error + Send + Sync>),
    #[error(
        "cannot keep a copy of {name} in {dir}: {source}; make room there, or choose another --spill-dir"
    )]
    Spool { name: String, dir: PathBuf, source: io::Error },
    #[error(
        "a copy of {name} needs more than --max-spill allows; raise it, or give the input as a plain file"
    )]
    SpoolLimit { name: String },
    /// Whoever was reading the output has gone, which is no failure.
    #[error("the output was closed")]
    OutputClosed,
}

/// What is wrong with an input.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum InputError {
    #[error("no files are there; check the path")]
    NoFiles,
    #[error("it is empty, so it has no header")]
    Empty,
    #[error("it is {what}; {advice}")]
    Unsupported { what: String, advice: String },
    #[error("it is {this}, but the files before it are {others}; select one format with a glob")]
    MixedFormats { this: String, others: String },
    #[error("it is {this} here but {others} in other files, and no type holds both without loss")]
    MixedTypes { this: String, others: String },
    #[error("{0}")]
    Unconverted(String),
    #[error("this file lacks the key column, which other files of the input have")]
    MissingKey,
    #[error("both {0:?} and {1:?} could be the delimiter; choose with --delimiter")]
    DoubtfulDelimiter(char, char),
    #[error(
        "this line has no delimiter, but those below have {0:?}; pass --skip-rows if it is a title, or else --delimiter"
    )]
    DoubtfulTitle(char),
    #[error("the text is not valid {name}; {advice}, or repair it")]
    Encoding { name: &'static str, advice: &'static str },
    #[error(
        "this line is UTF-8, but the text before it is {0}; repair it, or name one of them with --encoding"
    )]
    MixedEncodings(&'static str),
    #[error("{0:?} is no known encoding; give --encoding a name such as utf-8, utf-16le or windows-1252")]
    UnknownEncoding(String),
    #[error("{cause}; {advice}")]
    Syntax { cause: String, advice: String, quoting_in_doubt: bool },
    #[error("the row is longer than {0}, the limit for this job")]
    RowTooLong(ByteSize),
    #[error("the row is longer than {0}, the limit for this job, unless a quote in it is never closed")]
    RecordTooLong(ByteSize),
    #[error("it has more than {0} columns, which is the limit")]
    TooManyColumns(usize),
    #[error("it is nested more than {0} levels deep, which is the limit")]
    TooDeep(usize),
    #[error("the line is not a JSON object: {0}")]
    Json(String),
    #[error("it is not a JSON array of objects: {0}")]
    JsonArray(String),
    #[error("it is not a sequence of JSON objects: {0}")]
    JsonSequence(String),
    #[error(
        "the names of its columns take more than {} together, which is the limit; shorten them, or store them as values",
        ByteSize(MAX_NAME_BYTES as u64)
    )]
    NamesTooLong,
    #[error("it has no sheet {name:?}; its sheets are {sheets}")]
    UnknownSheet { name: String, sheets: String },
    /// A key or an expression has no value for the row.
    #[error("{0}")]
    Value(String),
    /// The same, but only because of what a sample of the input lacked.
    #[error("{0}")]
    Unsampled(String),
    #[error("its later rows have other columns or types than its first")]
    WrongGuess,
    #[error("reading it takes {0} more than a worker has")]
    NeedsMemory(ByteSize),
    #[error(
        "the line is no change: {0}; expected {{\"side\": \"left\", \"diff\": 1, \"row\": {{…}}}} or {{\"commit\": true}}"
    )]
    Change(String),
    #[error("the row does not fit the {side} input: {cause}")]
    ChangeColumns { side: Side, cause: String },
    #[error("{value} is no value of this column, which holds {holds}")]
    ChangeValue { value: String, holds: String },
    #[error("it deletes a row that the {0} input does not have; a deletion must give every value of the row")]
    AbsentRow(Side),
    #[error("the stream of batches failed: {0}")]
    Stream(String),
    #[error("it is cut short or damaged ({0})")]
    Damaged(String),
    #[error("the decoder gave up on it ({0}); it is damaged, or uses something that is not supported")]
    Undecodable(String),
    #[error("reading it failed unexpectedly ({0}); this is a bug in spilljoin")]
    Bug(String),
    #[error("cannot read it: {0}")]
    Io(io::Error),
    #[error("cannot convert a value: {0}")]
    Convert(#[from] arrow_schema::ArrowError),
}

impl InputError {
    /// The error, with where it is.
    pub fn at(self, location: Location) -> Error {
        Error::Input { location: Box::new(location), cause: self }
    }

    /// Something valid that cannot be read here. `what` completes "it is".
    pub fn unsupported(what: impl Into<String>, advice: impl Into<String>) -> Self {
        InputError::Unsupported { what: what.into(), advice: advice.into() }
    }

    /// A finding of damage, put on one line.
    pub fn damaged(cause: impl fmt::Display) -> Self {
        InputError::Damaged(cause.to_string().split_whitespace().collect::<Vec<_>>().join(" "))
    }
}

impl Error {
    /// Whether a worker with more memory might get past this.
    pub fn wants_room(&self) -> bool {
        match self {
            Error::Input {
                cause: InputError::RowTooLong(limit) | InputError::RecordTooLong(limit), ..
            } => limit.0 < MAX_ROW_BYTES as u64,
            Error::Input { cause: InputError::NeedsMemory(_), .. } => true,
            _ => false,
        }
    }

    /// Whether the file might be read with other quoting than its start suggested.
    pub fn doubts_quoting(&self) -> bool {
        let Error::Input { cause, .. } = self else { return false };
        matches!(cause, InputError::Syntax { quoting_in_doubt: true, .. } | InputError::RecordTooLong(_))
    }

    /// Whether a sample of all rows would get past this.
    pub fn doubts_sample(&self) -> bool {
        matches!(self, Error::Input { cause: InputError::Unsampled(_), .. })
    }

    /// A failure to read the input at a path.
    pub fn unreadable(path: &Path, source: io::Error) -> Self {
        Location::file(path).unreadable(source)
    }

    /// A problem with one line of a file.
    pub fn at_line(path: &Path, line: u64, problem: InputError) -> Self {
        problem.at(Location::file(path).line(line))
    }

    /// A failure to encode the output.
    pub fn encode(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Error::Encode(cause.into())
    }
}

/// A file, and a position in it as far as one is known.
#[derive(Clone, Debug)]
pub struct Location {
    file: String,
    position: Option<Position>,
    column: Option<String>,
}

#[derive(Clone, Copy, Debug)]
enum Position {
    Line(u64),
    Row(u64),
}

impl Location {
    /// A whole file.
    pub fn file(path: &Path) -> Self {
        let file = if path == Path::new("-") { "standard input".into() } else { path.display().to_string() };
        Self { file, position: None, column: None }
    }

    /// A line of the file, counting from 1.
    pub fn line(self, line: u64) -> Self {
        Self { position: Some(Position::Line(line)), ..self }
    }

    /// A row of the file, counting from 1.
    pub fn row(self, row: u64) -> Self {
        Self { position: Some(Position::Row(row)), ..self }
    }

    /// One column there.
    pub fn column(self, name: &str) -> Self {
        Self { column: Some(name.to_owned()), ..self }
    }

    /// The error for a failed read. Decoders report their findings through `io::Error` too.
    pub fn unreadable(self, source: io::Error) -> Error {
        match source.downcast::<InputError>() {
            Ok(problem) => problem.at(self),
            Err(source) if source.raw_os_error().is_none() => InputError::damaged(source).at(self),
            Err(source) => Error::Read { location: self, source },
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.file)?;
        match self.position {
            Some(Position::Line(line)) => write!(f, ", line {line}")?,
            Some(Position::Row(row)) => write!(f, ", row {row}")?,
            None => {}
        }
        match &self.column {
            Some(name) => write!(f, ", column {name:?}"),
            None => Ok(()),
        }
    }
}

/// A user's value, cut to a length that suits a message.
pub fn excerpt(value: &[u8]) -> String {
    let text = String::from_utf8_lossy(&value[..value.len().min(400)]);
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into_owned(),
    }
}
