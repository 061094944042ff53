//! Why a command fails, and its exit code.

use std::io;

use spilljoin_runtime::Error as JobError;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Job(#[from] JobError),
    #[error(transparent)]
    Cluster(spilljoin_cluster::Error),
    #[error(transparent)]
    Workload(spilljoin_workloads::Error),
    #[error(transparent)]
    System(#[from] io::Error),
    #[error("spilljoin stopped unexpectedly; this is a bug, and RUST_BACKTRACE=1 shows where")]
    Bug,
}

impl From<spilljoin_cluster::Error> for Failure {
    fn from(error: spilljoin_cluster::Error) -> Self {
        match error {
            spilljoin_cluster::Error::Job(error) => Failure::Job(error),
            other => Failure::Cluster(other),
        }
    }
}

impl From<spilljoin_workloads::Error> for Failure {
    fn from(error: spilljoin_workloads::Error) -> Self {
        match error {
            spilljoin_workloads::Error::Format(error) => error.into(),
            other => Failure::Workload(other),
        }
    }
}

impl From<spilljoin_formats::Error> for Failure {
    fn from(error: spilljoin_formats::Error) -> Self {
        Failure::Job(error.into())
    }
}

impl Failure {
    /// A bad command line that its parser could not tell.
    pub fn usage(problem: impl Into<String>) -> Self {
        Failure::Job(JobError::Invalid(problem.into()))
    }

    pub fn exit_code(&self) -> u8 {
        match self {
            Failure::Job(error) if error.is_output_closed() => 0,
            Failure::System(error) if error.kind() == io::ErrorKind::BrokenPipe => 0,
            Failure::Job(JobError::Invalid(_)) => 2,
            _ => 1,
        }
    }
}
