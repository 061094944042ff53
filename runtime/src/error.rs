//! Why a job fails, and how another attempt might succeed.

use std::io;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use spilljoin_frames::{ByteSize, Side};
use spilljoin_query::JoinMistake;

use crate::cardinality::Cardinality;

/// Why a job fails.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    /// The job contradicts itself, whatever its inputs hold.
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Expression(#[from] spilljoin_expr::Mistake),
    #[error(transparent)]
    Format(spilljoin_types::Error),
    #[error(transparent)]
    Join(spilljoin_hhj::Error),
    #[error(transparent)]
    Spill(#[from] spilljoin_spill::Error),
    #[error(transparent)]
    Aggregate(spilljoin_aggregate::Error),
    #[error("the rows in a window's frame need more than {0}")]
    FrameTooLarge(ByteSize),
    #[error(
        "{cap} of memory is too little for this job with {workers} worker(s); --memory {needed} would do{}",
        if *exceeds_ulimit { ", once ulimit -v and -d leave room for that" } else { "" }
    )]
    TooLittleMemory { cap: ByteSize, needed: ByteSize, workers: usize, exceeds_ulimit: bool },
    #[error(
        "batch {batch} has brought the process near its cap of {cap}; maintain holds both inputs and each batch's \
         changes in memory and cannot spill, so raise --memory, or use join"
    )]
    NearCap { cap: ByteSize, batch: u64 },
    #[error("{cap} of memory is too little to describe this input; --memory {needed} would do")]
    TooLittleToDescribe { cap: ByteSize, needed: ByteSize },
    /// The flags of a join do not fit its inputs' columns.
    #[error(transparent)]
    Flags(JoinMistake),
    #[error("a cap of {cap} is too small to plan this query; --memory {needed} would do")]
    QueryTooLarge { cap: ByteSize, needed: ByteSize },
    #[error("a worker has no room for rows of {row} beside pages of {pages}")]
    NoRoom { row: ByteSize, pages: ByteSize },
    /// A worker with more memory might get past `cause`.
    #[error("{cause}; raise --memory{}", if *workers > 1 { ", or lower --workers" } else { "" })]
    WantsRoom { cause: Box<Error>, workers: usize },
    #[error("cannot spill to {dir}: {source}; choose another --spill-dir")]
    SpillDir { dir: PathBuf, source: io::Error },
    #[error("--validate {rule} fails: the {side} input, {table}, has the key {key:?} more than once")]
    RepeatedKey { rule: Cardinality, side: Side, table: String, key: String },
    #[error("another job is writing to {0}; wait for it to end, or choose another directory")]
    DirectoryInUse(PathBuf),
    #[error(
        "{path} has version {version} of its format; finish the job with a newer spilljoin, or remove the directory"
    )]
    NewerFormat { path: PathBuf, version: u32 },
    #[error("the rows that were stored in {0} are damaged; remove that file, and run the job again")]
    DamagedSlice(PathBuf),
    #[error("it does not see the launcher's {0}; --resumable needs a directory that all hosts share")]
    DirectoryNotShared(PathBuf),
    #[error("it does not see the same files under {0} as the first node")]
    DifferentFiles(PathBuf),
    /// Whoever leads the job starts it again, and then reads the newest.
    #[error("the snapshots of an earlier run are of no use to this job")]
    OutdatedSnapshots,
    #[error("cannot start a worker: {0}; the system allows no more threads")]
    Spawn(String),
    #[error("a worker stopped unexpectedly ({0}); this is a bug in spilljoin")]
    Bug(String),
    #[error("cannot join a record: {0}")]
    Record(String),
    #[error("the join was cancelled")]
    Cancelled,
}

impl Error {
    /// The refusal of an input that passes only once. A query's inputs have no sides.
    pub fn not_resumable(side: Option<Side>) -> Self {
        let which = side.map_or("an input".into(), |side| format!("the {side} one"));
        Error::Invalid(format!(
            "--resumable reads its inputs again, so {which} cannot be a pipe or a stream, or a table in memory"
        ))
    }

    pub(crate) fn plans_differ() -> Self {
        Error::Bug("this node's stages are not those of the plan".into())
    }

    /// Whether the reader of the output has gone, which is no failure.
    pub fn is_output_closed(&self) -> bool {
        matches!(self, Error::Format(spilljoin_types::Error::OutputClosed))
    }

    /// Adds what to do, if the cause is that one of so many workers had too little memory.
    pub(crate) fn with_advice(self, workers: usize) -> Self {
        let wants_room = match &self {
            Error::Format(error) => error.wants_room(),
            other => matches!(other, Error::NoRoom { .. } | Error::FrameTooLarge(_)),
        };
        if wants_room { Error::WantsRoom { cause: Box::new(self), workers } } else { self }
    }

    /// How another attempt might get past this.
    pub fn retry(&self) -> Retry {
        match self {
            Error::WantsRoom { cause, .. } => Retry { with_one_worker: true, ..cause.retry() },
            Error::Format(error) => Retry {
                checking_quoting: error.doubts_quoting(),
                sampling_all_rows: error.doubts_sample(),
                ..Retry::default()
            },
            _ => Retry::default(),
        }
    }

    /// Whether the fault is this machine's, so that others might succeed without it.
    pub fn is_local(&self) -> bool {
        use spilljoin_spill::Error::{Corrupt, Spill};
        matches!(
            self,
            Error::SpillDir { .. }
                | Error::DirectoryNotShared(_)
                | Error::Spawn(_)
                | Error::Spill(Spill { .. } | Corrupt { .. })
                | Error::Format(spilljoin_types::Error::Write { .. })
        )
    }
}

impl From<spilljoin_types::Error> for Error {
    /// A sink whose blocks wait on disk fails with the spill file's error inside its own.
    fn from(error: spilljoin_types::Error) -> Self {
        match error {
            spilljoin_types::Error::Encode(cause) => match cause.downcast() {
                Ok(spilling) => Error::Spill(*spilling),
                Err(cause) => Error::Format(spilljoin_types::Error::Encode(cause)),
            },
            other => Error::Format(other),
        }
    }
}

impl From<spilljoin_hhj::Error> for Error {
    fn from(error: spilljoin_hhj::Error) -> Self {
        match error {
            spilljoin_hhj::Error::Spill(error) => Error::Spill(error),
            spilljoin_hhj::Error::Halted(_) => Error::Cancelled,
            other => Error::Join(other),
        }
    }
}

impl From<spilljoin_aggregate::Error> for Error {
    fn from(error: spilljoin_aggregate::Error) -> Self {
        if let spilljoin_aggregate::Error::Spill(error) = error {
            Error::Spill(error)
        } else {
            Error::Aggregate(error)
        }
    }
}

impl From<JoinMistake> for Error {
    fn from(mistake: JoinMistake) -> Self {
        match mistake {
            JoinMistake::Invalid(problem) => Error::Invalid(problem),
            JoinMistake::Expression(mistake) => Error::Expression(mistake),
            JoinMistake::Columns(error) => Error::Format(error),
            other => Error::Flags(other),
        }
    }
}

impl From<spilljoin_hhj::Halted> for Error {
    fn from(_: spilljoin_hhj::Halted) -> Self {
        Error::Cancelled
    }
}

/// What a job does differently in its next attempt, to get past a failure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retry {
    /// One worker gets all the memory, unless `--workers` was given, and its sink gets less.
    pub with_one_worker: bool,
    /// Text is read to its end before its quoting is decided.
    pub checking_quoting: bool,
    /// Text is read to its end before its columns' kinds are decided.
    pub sampling_all_rows: bool,
}

impl Retry {
    /// Adds what a failure asks for, and tells whether any of it is new.
    pub fn add(&mut self, more: Retry) -> bool {
        let before = *self;
        self.with_one_worker |= more.with_one_worker;
        self.checking_quoting |= more.checking_quoting;
        self.sampling_all_rows |= more.sampling_all_rows;
        *self != before
    }
}
