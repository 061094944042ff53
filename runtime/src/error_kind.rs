//! The kinds of failure that a program can tell apart.

use serde::{Deserialize, Serialize};
use spilljoin_aggregate::Error as AggregateError;
use spilljoin_hhj::Error as OperatorError;
use spilljoin_spill::Error as SpillError;
use spilljoin_types::{Error as FormatError, InputError};

use crate::error::Error;

/// The kinds of failure. Each calls for a different remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option has an invalid value or contradicts another, the join has no key, or some SQL is not understood.
    Usage,
    /// The join does not fit the inputs' columns: one is missing or ambiguous, or two keys cannot be compared.
    Schema,
    /// An input is malformed, damaged or unsupported, or cannot be read with the options that were given.
    Input,
    /// An input repeats a key, which `Join::validate` forbade.
    RepeatedKey,
    /// The join needs more memory than it was given, or the system refused it the memory.
    Memory,
    /// The join needs more disk than `Join::max_spill` allows.
    SpillLimit,
    /// A file is missing or cannot be read or written, a disk is full, or the system refused a thread.
    Io,
    /// The reader at the other end of the output, such as a pipe's, has closed it.
    OutputClosed,
    /// `Monitor::cancel` was called.
    Cancelled,
    /// A node of a cluster did not start, was lost, or failed. `Error::cause_kind` tells why it failed.
    Cluster,
    /// A bug in spilljoin.
    Internal,
}

impl Error {
    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Error::Invalid(_) => ErrorKind::Usage,
            Error::Format(error) => format_kind(error),
            Error::Join(error) => operator_kind(error),
            Error::Spill(error) | Error::Aggregate(AggregateError::Spill(error)) => spill_kind(error),
            Error::Aggregate(AggregateError::Value(_)) => ErrorKind::Input,
            Error::Aggregate(AggregateError::Reserve(_)) | Error::FrameTooLarge(_) => ErrorKind::Memory,
            Error::TooLittleMemory { .. }
            | Error::NearCap { .. }
            | Error::TooLittleToDescribe { .. }
            | Error::QueryTooLarge { .. }
            | Error::NoRoom { .. }
            | Error::WantsRoom { .. } => ErrorKind::Memory,
            Error::Expression(mistake) if !mistake.depends_on_columns => ErrorKind::Usage,
            Error::Expression(_) | Error::Flags(_) => ErrorKind::Schema,
            Error::SpillDir { .. } | Error::Spawn(_) => ErrorKind::Io,
            Error::DirectoryInUse(_) | Error::DirectoryNotShared(_) => ErrorKind::Io,
            Error::NewerFormat { .. } | Error::DamagedSlice(_) | Error::DifferentFiles(_) => ErrorKind::Input,
            Error::RepeatedKey { .. } => ErrorKind::RepeatedKey,
            Error::Record(_) | Error::OutdatedSnapshots => ErrorKind::Input,
            Error::Bug(_) => ErrorKind::Internal,
            Error::Cancelled => ErrorKind::Cancelled,
        }
    }
}

fn format_kind(error: &FormatError) -> ErrorKind {
    match error {
        _ if error.wants_room() => ErrorKind::Memory,
        FormatError::Input { cause: InputError::NoFiles | InputError::Io(_), .. } => ErrorKind::Io,
        FormatError::Input { cause: InputError::MissingKey | InputError::UnknownSheet { .. }, .. } => {
            ErrorKind::Schema
        }
        FormatError::Input { cause: InputError::Bug(_), .. } => ErrorKind::Internal,
        FormatError::Input { .. } | FormatError::Condition(_) | FormatError::Encode(_) => ErrorKind::Input,
        FormatError::UnknownColumn { .. }
        | FormatError::AmbiguousColumn { .. }
        | FormatError::Incomparable { .. }
        | FormatError::Partition(_)
        | FormatError::KeyType { .. } => ErrorKind::Schema,
        FormatError::Read { .. }
        | FormatError::Write { .. }
        | FormatError::Spool { .. }
        | FormatError::OutputIsInput { .. } => ErrorKind::Io,
        FormatError::SpoolLimit { .. } => ErrorKind::SpillLimit,
        FormatError::OutputClosed => ErrorKind::OutputClosed,
    }
}

fn operator_kind(error: &OperatorError) -> ErrorKind {
    match error {
        OperatorError::Reserve { .. }
        | OperatorError::IndexTooLarge { .. }
        | OperatorError::NoFramesToLend { .. } => ErrorKind::Memory,
        OperatorError::Spill(error) => spill_kind(error),
        // Whoever halts the operator reports the reason instead, so `Halted` should never get here.
        OperatorError::Budget
        | OperatorError::UnknownHotKey
        | OperatorError::NotShared
        | OperatorError::Halted(_) => ErrorKind::Internal,
    }
}

fn spill_kind(error: &SpillError) -> ErrorKind {
    if let SpillError::Quota { .. } = error { ErrorKind::SpillLimit } else { ErrorKind::Io }
}
