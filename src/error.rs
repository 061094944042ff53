//! Why a join fails, and the kinds of failure that a program can tell apart.

use spilljoin_aggregate::Error as AggregateError;
use spilljoin_spill::Error as SpillError;
use std::sync::Arc;

use spilljoin_cluster::Error as ClusterError;
use spilljoin_hhj::Error as OperatorError;
use spilljoin_runtime::Error as JobError;
use spilljoin_types::{Error as FormatError, InputError};

/// Why a join failed. Its message gives the cause, the place and what to do.
///
/// A message is for people, and its words may change. A program should look at the [`kind`](Self::kind).
///
/// ```
/// use spilljoin::{ErrorKind, Join};
///
/// let join = Join::new("examples/orders.csv", "examples/customers.csv").on("customer_id", "id");
/// assert_eq!(join.count().unwrap_err().kind(), ErrorKind::Schema);
/// ```
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Arc<Cause>);

/// The kinds of failure. Each calls for a different remedy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option has an invalid value or contradicts another, the join has no key, or some SQL is not understood.
    Usage,
    /// The join does not fit the inputs' columns: one is missing or ambiguous, or two keys cannot be compared.
    Schema,
    /// An input is malformed, damaged or unsupported, or cannot be read with the options that were given.
    Input,
    /// An input repeats a key, which [`Join::validate`](crate::Join::validate) forbade.
    RepeatedKey,
    /// The join needs more memory than it was given, or the system refused it the memory.
    Memory,
    /// The join needs more disk than [`Join::max_spill`](crate::Join::max_spill) allows.
    SpillLimit,
    /// A file is missing or cannot be read or written, a disk is full, or the system refused a thread.
    Io,
    /// The reader at the other end of the output, such as a pipe's, has closed it.
    OutputClosed,
    /// [`Monitor::cancel`](crate::Monitor::cancel) was called.
    Cancelled,
    /// A node of a cluster did not start, was lost, or failed. Only the message says why a node failed.
    Cluster,
    /// A bug in spilljoin.
    Internal,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error(transparent)]
    Job(JobError),
    #[error(transparent)]
    Cluster(ClusterError),
}

// These constructors are not `From` implementations, which would put the inner types in the public API.
impl Error {
    pub(crate) fn new(cause: impl Into<JobError>) -> Self {
        Self(Arc::new(Cause::Job(cause.into())))
    }

    pub(crate) fn cluster(cause: ClusterError) -> Self {
        Self(Arc::new(Cause::Cluster(cause)))
    }

    pub(crate) fn usage(problem: impl Into<String>) -> Self {
        Self::new(JobError::Invalid(problem.into()))
    }
}

impl Error {
    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        match &*self.0 {
            Cause::Job(error) => job_kind(error),
            Cause::Cluster(error) => cluster_kind(error),
        }
    }

    /// Whether the join stopped because [`Monitor::cancel`](crate::Monitor::cancel) was called.
    pub fn is_cancelled(&self) -> bool {
        self.kind() == ErrorKind::Cancelled
    }
}

fn job_kind(error: &JobError) -> ErrorKind {
    match error {
        JobError::Invalid(_) => ErrorKind::Usage,
        JobError::Format(error) => format_kind(error),
        JobError::Join(error) => operator_kind(error),
        JobError::Spill(error) | JobError::Aggregate(AggregateError::Spill(error)) => spill_kind(error),
        JobError::Aggregate(AggregateError::Value(_)) => ErrorKind::Input,
        JobError::Aggregate(AggregateError::Reserve(_)) | JobError::FrameTooLarge(_) => ErrorKind::Memory,
        JobError::TooLittleMemory { .. }
        | JobError::NearCap { .. }
        | JobError::TooLittleToDescribe { .. }
        | JobError::QueryTooLarge { .. }
        | JobError::NoRoom { .. }
        | JobError::WantsRoom { .. } => ErrorKind::Memory,
        JobError::Expression(mistake) if !mistake.depends_on_columns => ErrorKind::Usage,
        JobError::Expression(_) | JobError::Flags(_) => ErrorKind::Schema,
        JobError::SpillDir { .. } | JobError::Spawn(_) => ErrorKind::Io,
        JobError::DirectoryInUse(_) | JobError::DirectoryNotShared(_) => ErrorKind::Io,
        JobError::NewerFormat { .. } | JobError::DifferentFiles(_) => ErrorKind::Input,
        JobError::RepeatedKey { .. } => ErrorKind::RepeatedKey,
        JobError::Record(_) => ErrorKind::Input,
        JobError::Bug(_) => ErrorKind::Internal,
        JobError::Cancelled => ErrorKind::Cancelled,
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

fn cluster_kind(error: &ClusterError) -> ErrorKind {
    match error {
        ClusterError::Job(error) => job_kind(error),
        ClusterError::HostsUnreadable { .. } => ErrorKind::Io,
        ClusterError::HostsInvalid { .. } | ClusterError::DifferentFiles { .. } => ErrorKind::Input,
        ClusterError::Start(_)
        | ClusterError::Failed { .. }
        | ClusterError::Lost { .. }
        | ClusterError::NoRetry { .. } => ErrorKind::Cluster,
    }
}
