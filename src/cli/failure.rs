//! Why a command fails, and its exit code.

use std::io;

use crate::{Error, ErrorKind};

const SUCCESS: u8 = 0;
const FAILURE: u8 = 1;
/// The code that clap gives a command line that it cannot parse.
const BAD_COMMAND_LINE: u8 = 2;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    Library(#[from] Error),
    #[error(transparent)]
    Workload(spilljoin_workloads::Error),
    #[error(transparent)]
    System(#[from] io::Error),
    #[error("spilljoin stopped unexpectedly; this is a bug, and RUST_BACKTRACE=1 shows where")]
    Panic,
}

impl From<spilljoin_workloads::Error> for Failure {
    fn from(error: spilljoin_workloads::Error) -> Self {
        match error {
            spilljoin_workloads::Error::Format(error) => error.into(),
            other => Failure::Workload(other),
        }
    }
}

impl From<spilljoin_types::Error> for Failure {
    fn from(error: spilljoin_types::Error) -> Self {
        Failure::Library(Error::new(error))
    }
}

impl Failure {
    pub fn exit_code(&self) -> u8 {
        match self {
            Failure::Library(error) => match error.kind() {
                // A reader such as `head` has had all that it wants.
                ErrorKind::OutputClosed => SUCCESS,
                ErrorKind::Usage => BAD_COMMAND_LINE,
                _ => FAILURE,
            },
            Failure::System(error) if error.kind() == io::ErrorKind::BrokenPipe => SUCCESS,
            Failure::System(_) | Failure::Workload(_) | Failure::Panic => FAILURE,
        }
    }
}
