//! Tells the workers of one attempt when to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A failure stops only its own attempt, so that the job can start again. The user's request stops all.
pub(crate) struct Cancellation {
    job_cancelled: Arc<AtomicBool>,
    attempt_failed: AtomicBool,
}

impl Cancellation {
    pub fn new(job_cancelled: Arc<AtomicBool>) -> Self {
        Self { job_cancelled, attempt_failed: AtomicBool::new(false) }
    }

    pub fn fail_attempt(&self) {
        self.attempt_failed.store(true, Relaxed);
    }

    pub fn is_stopped(&self) -> bool {
        self.attempt_failed.load(Relaxed) || self.job_cancelled.load(Relaxed)
    }
}
