//! Why a cluster's job fails.

use std::io;
use std::path::PathBuf;

use spilljoin_runtime::ErrorKind;

/// Why a cluster's job fails.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum Error {
    /// A failure in the launcher itself.
    #[error(transparent)]
    Job(#[from] spilljoin_runtime::Error),
    #[error("cannot read the hosts in {path}: {source}")]
    HostsUnreadable { path: PathBuf, source: io::Error },
    #[error("{path}, line {line}: {problem}; a line is HOST [ADDRESS[:PORT]]")]
    HostsInvalid { path: PathBuf, line: usize, problem: &'static str },
    #[error("cannot start the cluster: {0}")]
    Start(#[from] io::Error),
    /// The job cannot succeed, and this node was the one to find out.
    #[error("{node}: {message}")]
    Failed { node: String, message: String, cause: ErrorKind, retry: spilljoin_runtime::Retry },
    /// The job might succeed without this node.
    #[error("{node} {what}")]
    Lost { index: usize, node: String, what: String, cause: ErrorKind },
    #[error("{lost}; the job cannot run again, because {reason}")]
    NoRetry { lost: Box<Error>, reason: &'static str },
    #[error(
        "{first} and {other} see different files under {path}; unless those have just been changed, give both \
         the same, or pass --local-inputs"
    )]
    DifferentFiles { path: PathBuf, first: String, other: String },
}

impl Error {
    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Error::Job(error) => error.kind(),
            Error::HostsUnreadable { .. } => ErrorKind::Io,
            Error::HostsInvalid { .. } | Error::DifferentFiles { .. } => ErrorKind::Input,
            Error::Start(_) | Error::Failed { .. } | Error::Lost { .. } | Error::NoRetry { .. } => {
                ErrorKind::Cluster
            }
        }
    }

    /// The kind of the failure that a node has reported, or else its own.
    pub fn cause_kind(&self) -> ErrorKind {
        match self {
            Error::Failed { cause, .. } | Error::Lost { cause, .. } => *cause,
            Error::NoRetry { lost, .. } => lost.cause_kind(),
            other => other.kind(),
        }
    }
}

impl From<spilljoin_types::Error> for Error {
    fn from(error: spilljoin_types::Error) -> Self {
        Error::Job(error.into())
    }
}
