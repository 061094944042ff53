//! Why a join fails.

use std::sync::Arc;

use spilljoin_cluster::Error as ClusterError;
use spilljoin_runtime::Error as JobError;
pub use spilljoin_runtime::ErrorKind;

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
            Cause::Job(error) => error.kind(),
            Cause::Cluster(error) => error.kind(),
        }
    }

    /// The kind that the failure would have had in this process. It differs from the [`kind`](Self::kind) only if a
    /// node has reported the failure: a malformed row there has the kind `Cluster`, and the cause's kind `Input`.
    pub fn cause_kind(&self) -> ErrorKind {
        match &*self.0 {
            Cause::Job(error) => error.kind(),
            Cause::Cluster(error) => error.cause_kind(),
        }
    }

    /// Whether the join stopped because [`Monitor::cancel`](crate::Monitor::cancel) was called.
    pub fn is_cancelled(&self) -> bool {
        self.kind() == ErrorKind::Cancelled
    }
}
