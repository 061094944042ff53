//! The counters that one process's workers move, and the progress that follows from them.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use spilljoin_platform::lock;
use spilljoin_scan::Splits;
use spilljoin_spill::SpillQuota;

use super::{Phase, Progress};

pub(crate) struct Metrics {
    /// Only its phase and its stage are kept current.
    furthest: Mutex<Progress>,
    rows_read: AtomicU64,
    rows_written: AtomicU64,
    /// The time in which workers were awake, added up as each ends.
    busy: Mutex<Duration>,
    quota: Arc<SpillQuota>,
    /// The scan that is read last, and all the others.
    probe: Option<InputGauge>,
    builds: Vec<InputGauge>,
    /// The job's slices before this one, and all of them. A job that is not resumable is one slice.
    slices_before: usize,
    slices: usize,
    /// The progress of those that this process has run.
    earlier: Progress,
}

/// Tells how much of an input this process has read.
pub(crate) struct InputGauge {
    pub splits: Vec<Arc<Splits>>,
    /// About how many bytes of the input this process joins.
    pub bytes: Option<u64>,
}

#[derive(Clone, Copy)]
struct InputProgress {
    bytes: f64,
    share_read: f64,
}

impl InputProgress {
    const NONE: Self = Self { bytes: 0.0, share_read: 0.0 };

    fn and(self, other: Self) -> Self {
        let bytes = self.bytes + other.bytes;
        Self {
            bytes,
            share_read: (self.bytes * self.share_read + other.bytes * other.share_read) / bytes.max(1.0),
        }
    }
}

impl InputGauge {
    fn read(&self) -> Option<InputProgress> {
        Some(InputProgress { bytes: self.bytes? as f64, share_read: Splits::progress(&self.splits)? })
    }
}

impl Metrics {
    pub fn new(
        quota: Arc<SpillQuota>,
        stages: usize,
        builds: Vec<InputGauge>,
        probe: Option<InputGauge>,
    ) -> Self {
        Self {
            furthest: Mutex::new(Progress { stages, ..Progress::default() }),
            rows_read: 0.into(),
            rows_written: 0.into(),
            busy: Mutex::default(),
            quota,
            builds,
            probe,
            slices_before: 0,
            slices: 1,
            earlier: Progress::default(),
        }
    }

    /// Makes them those of one slice among several.
    pub fn of_slice(self, number: usize, slices: usize, earlier: Progress) -> Self {
        Self { slices_before: number, slices, earlier, ..self }
    }

    /// Notes that one worker has reached a phase of a stage. All of them take the same steps.
    pub fn enter(&self, step: u64, stage: usize, phase: Phase) {
        let mut furthest = lock(&self.furthest);
        if step > furthest.step {
            *furthest = Progress { step, stage, phase, ..*furthest };
        }
    }

    pub fn add_rows_read(&self, rows: u64) {
        self.rows_read.fetch_add(rows, Relaxed);
    }

    pub fn add_rows_written(&self, rows: u64) {
        self.rows_written.fetch_add(rows, Relaxed);
    }

    pub fn add_busy_time(&self, time: Duration) {
        *lock(&self.busy) += time;
    }

    pub fn busy_seconds(&self) -> f64 {
        lock(&self.busy).as_secs_f64()
    }

    pub fn progress(&self) -> Progress {
        let (bytes_spilled, bytes_rejoined) = self.quota.traffic();
        let builds =
            self.builds.iter().try_fold(InputProgress::NONE, |all, build| Some(all.and(build.read()?)));
        let inputs = builds.zip(self.probe.as_ref().map_or(Some(InputProgress::NONE), InputGauge::read));
        let done = inputs
            .map(|(build, probe)| share_done(build, probe, bytes_spilled as f64, bytes_rejoined as f64));
        Progress {
            rows_read: self.earlier.rows_read + self.rows_read.load(Relaxed),
            rows_written: self.earlier.rows_written + self.rows_written.load(Relaxed),
            bytes_spilled: self.earlier.bytes_spilled + bytes_spilled,
            done: done.map(|done| (self.slices_before as f64 + done) / self.slices as f64),
            ..*lock(&self.furthest)
        }
    }
}

/// Reading a byte is one unit of work, and joining and writing it is another. A resident partition is
/// joined as the probe side is read, and a spilled one at the end.
fn share_done(build: InputProgress, probe: InputProgress, bytes_spilled: f64, bytes_rejoined: f64) -> f64 {
    let bytes = (build.bytes + probe.bytes).max(1.0);
    let bytes_read = build.bytes * build.share_read + probe.bytes * probe.share_read;
    let share_on_disk = (bytes_spilled / bytes_read.max(1.0)).min(1.0);
    let joined_in_memory = (1.0 - share_on_disk) * probe.share_read;
    let joined_from_disk = share_on_disk * probe.share_read * bytes_rejoined / bytes_spilled.max(1.0);
    (bytes_read / bytes + (joined_in_memory + joined_from_disk)) / 2.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_join_that_spills_everything_is_half_done_when_its_inputs_end() {
        let done = |share_read, spilled, rejoined| {
            let build = InputProgress { bytes: 100.0, share_read };
            let probe = InputProgress { bytes: 300.0, share_read };
            share_done(build, probe, spilled, rejoined)
        };
        assert_eq!(done(0.0, 0.0, 0.0), 0.0);
        assert_eq!(done(1.0, 0.0, 0.0), 1.0);
        assert_eq!(done(1.0, 400.0, 0.0), 0.5);
        assert_eq!(done(1.0, 400.0, 400.0), 1.0);
    }
}
