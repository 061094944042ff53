//! Why a join fails.

use std::sync::Arc;

/// Why a join failed. Its message has the cause, the place and what to do.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Arc<spilljoin_runtime::Error>);

impl Error {
    pub(crate) fn new(cause: impl Into<spilljoin_runtime::Error>) -> Self {
        Self(Arc::new(cause.into()))
    }

    /// Whether the join stopped because [`Monitor::cancel`](crate::Monitor::cancel) was called.
    pub fn is_cancelled(&self) -> bool {
        matches!(*self.0, spilljoin_runtime::Error::Cancelled)
    }
}
