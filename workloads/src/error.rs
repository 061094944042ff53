//! Why a generator or an experiment fails.

use std::io;
use std::path::PathBuf;

/// Why a generator or an experiment fails.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    #[error(transparent)]
    Format(#[from] spilljoin_types::Error),
    #[error(transparent)]
    Join(#[from] spilljoin_hhj::Error),
    #[error("cannot make a batch of rows: {0}")]
    Batch(#[from] arrow_schema::ArrowError),
    #[error("cannot use {path}: {source}")]
    File { path: PathBuf, source: io::Error },
    #[error("cannot draw {path}: {cause}")]
    Plot { path: PathBuf, cause: String },
    #[error("`spilljoin {arguments}` failed: {message}")]
    Run { arguments: String, message: String },
    #[error(
        "a join gave a wrong result: {found:?} for {expected:?}, as rows and checksum; this is a bug in spilljoin"
    )]
    WrongResult { found: (u64, u64), expected: (u64, u64) },
    #[error(
        "the query gave {found} rows in one run and {expected} in another, so their times cannot be compared"
    )]
    ChangingResult { found: u64, expected: u64 },
    #[error(
        "scale-up needs an input that it can grow; name the tables with --table, and keep them on disk or put \
         {{count}} in a path"
    )]
    CannotGrow,
}

impl Error {
    /// Whether a run has failed for lack of memory. Only its message can tell, since it is another process.
    pub(crate) fn wants_memory(&self) -> bool {
        let advises = |message: &str| message.contains("raise --memory") || message.contains("would do");
        matches!(self, Error::Run { message, .. } if advises(message))
    }

    pub(crate) fn file(path: impl Into<PathBuf>) -> impl FnOnce(io::Error) -> Self {
        |source| Error::File { path: path.into(), source }
    }
}
