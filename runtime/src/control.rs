//! What a running job shares with whoever started it: progress, notes and cancellation.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use spilljoin_platform::lock;

use crate::Progress;
use crate::progress::Meter;

/// The link between a job and whoever started it.
pub struct Control {
    /// Set to stop the job. It is shared, so that a signal handler can.
    pub cancelled: Arc<AtomicBool>,
    /// The last progress that was set, or the counters of the workers that are running here.
    progress: Mutex<(Progress, Option<Arc<Meter>>)>,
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
            progress: Mutex::default(),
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
        let (last, meter) = &*lock(&self.progress);
        meter.as_ref().map_or(*last, |meter| meter.read())
    }

    /// Replaces the progress, for work that is done elsewhere, has ended or is done again.
    pub fn set_progress(&self, progress: Progress) {
        *lock(&self.progress) = (progress, None);
    }

    pub(crate) fn follow(&self, meter: Arc<Meter>) {
        lock(&self.progress).1 = Some(meter);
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
