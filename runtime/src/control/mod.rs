//! What a running job shares with whoever started it: progress, notes and cancellation.

mod cancellation;
mod metrics;
mod progress;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use spilljoin_platform::lock;

pub(crate) use self::cancellation::Cancellation;
pub(crate) use self::metrics::{InputGauge, Metrics};
pub use self::progress::{Phase, Progress};

enum ProgressSource {
    /// The last progress that was set.
    Fixed(Progress),
    /// The counters of the workers that are running here.
    Live(Arc<Metrics>),
}

/// The link between a job and whoever started it.
pub struct Control {
    /// Set to stop the job. It is shared, so that a signal handler can.
    pub cancelled: Arc<AtomicBool>,
    progress: Mutex<ProgressSource>,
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
            cancelled: Arc::default(),
            progress: Mutex::new(ProgressSource::Fixed(Progress::default())),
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
        match &*lock(&self.progress) {
            ProgressSource::Fixed(progress) => *progress,
            ProgressSource::Live(metrics) => metrics.progress(),
        }
    }

    /// Replaces the progress, for work that is done elsewhere, has ended or is done again.
    pub fn set_progress(&self, progress: Progress) {
        *lock(&self.progress) = ProgressSource::Fixed(progress);
    }

    pub(crate) fn follow(&self, metrics: Arc<Metrics>) {
        *lock(&self.progress) = ProgressSource::Live(metrics);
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
