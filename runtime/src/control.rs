//! What a running job shares with whoever started it: progress, notes and cancellation.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};
use spilljoin_platform::lock;

/// What a job is doing.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display,
)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Phase {
    /// Finding the inputs' files and columns.
    #[default]
    Opening,
    /// Checking that keys are unique.
    Validating,
    /// Reading the build side.
    Building,
    /// Reading the probe side.
    Probing,
    /// Joining what was spilled.
    Finishing,
}

/// How far a job is.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Progress {
    /// The furthest phase that a worker has reached.
    pub phase: Phase,
    /// Rows read from both inputs.
    pub rows_read: u64,
    /// Rows of the result.
    pub rows_written: u64,
}

impl Progress {
    /// Adds another process's progress.
    #[doc(hidden)]
    pub fn merge(self, other: Progress) -> Self {
        Self {
            phase: self.phase.max(other.phase),
            rows_read: self.rows_read + other.rows_read,
            rows_written: self.rows_written + other.rows_written,
        }
    }
}

/// The link between a job and whoever started it.
pub struct Control {
    pub(crate) cancelled: AtomicBool,
    phase: Mutex<Phase>,
    pub(crate) rows_read: AtomicU64,
    pub(crate) rows_written: AtomicU64,
    noted: Mutex<Vec<String>>,
    on_note: Box<dyn Fn(&str) + Send + Sync>,
}

impl Default for Control {
    fn default() -> Self {
        Self::new(|_| ())
    }
}

impl Control {
    /// `on_note` hears what was detected about the inputs, and any hints.
    pub fn new(on_note: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self {
            cancelled: AtomicBool::new(false),
            phase: Mutex::default(),
            rows_read: AtomicU64::new(0),
            rows_written: AtomicU64::new(0),
            noted: Mutex::default(),
            on_note: Box::new(on_note),
        }
    }

    /// Asks the job to stop.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Whether the job has been asked to stop.
    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Relaxed)
    }

    /// How far the job is.
    pub fn progress(&self) -> Progress {
        let (rows_read, rows_written) = (self.rows_read.load(Relaxed), self.rows_written.load(Relaxed));
        Progress { phase: *lock(&self.phase), rows_read, rows_written }
    }

    /// Replaces the progress, for work that is done elsewhere or done again.
    pub fn set_progress(&self, progress: Progress) {
        *lock(&self.phase) = progress.phase;
        self.rows_read.store(progress.rows_read, Relaxed);
        self.rows_written.store(progress.rows_written, Relaxed);
    }

    pub(crate) fn enter(&self, phase: Phase) {
        let mut current = lock(&self.phase);
        *current = phase.max(*current);
    }

    /// Passes a note on, unless it has been already.
    pub fn note(&self, note: String) {
        let mut noted = lock(&self.noted);
        if !noted.contains(&note) {
            (self.on_note)(noted.push_mut(note));
        }
    }

    /// The notes so far.
    pub fn notes(&self) -> Vec<String> {
        lock(&self.noted).clone()
    }
}
