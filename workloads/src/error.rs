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
}

impl Error {
    pub(crate) fn file(path: impl Into<PathBuf>) -> impl FnOnce(io::Error) -> Self {
        |source| Error::File { path: path.into(), source }
    }
}
