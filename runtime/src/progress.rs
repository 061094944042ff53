//! How far a job is, and how much is left.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};
use spilljoin_formats::Splits;
use spilljoin_frames::{Side, Sides};
use spilljoin_hhj::SpillQuota;
use spilljoin_platform::lock;

/// What a job is doing.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display,
)]
#[strum(serialize_all = "lowercase")]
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
pub struct Progress {
    /// The furthest phase that a worker has reached.
    pub phase: Phase,
    /// Rows read from both inputs.
    pub rows_read: u64,
    /// Rows of the result.
    pub rows_written: u64,
    /// Bytes written to spill files.
    pub bytes_spilled: u64,
    /// An estimate of the share of the work that is done, unless an input's size is unknown.
    pub done: Option<f64>,
}

impl Progress {
    /// Adds another process's progress. The job is as far as its slowest.
    pub fn merge(self, other: Progress) -> Self {
        Self {
            phase: self.phase.max(other.phase),
            rows_read: self.rows_read + other.rows_read,
            rows_written: self.rows_written + other.rows_written,
            bytes_spilled: self.bytes_spilled + other.bytes_spilled,
            done: self.done.zip(other.done).map(|(this, other)| this.min(other)),
        }
    }
}

/// The counters that one process's workers move.
pub(crate) struct Meter {
    pub phase: Mutex<Phase>,
    pub rows_read: AtomicU64,
    pub rows_written: AtomicU64,
    pub quota: Arc<SpillQuota>,
    pub splits: Sides<Arc<Splits>>,
    /// About how many bytes of each side this process joins.
    pub sizes: Sides<Option<u64>>,
    pub build: Side,
}

impl Meter {
    pub fn enter(&self, phase: Phase) {
        let mut current = lock(&self.phase);
        *current = phase.max(*current);
    }

    pub fn read(&self) -> Progress {
        let (bytes_spilled, rejoined) = self.quota.traffic();
        let side = |side: Side| Some((self.sizes[side]? as f64, self.splits[side].progress()?));
        let sides = side(self.build).zip(side(self.build.other()));
        Progress {
            phase: *lock(&self.phase),
            rows_read: self.rows_read.load(Relaxed),
            rows_written: self.rows_written.load(Relaxed),
            bytes_spilled,
            done: sides.map(|(build, probe)| share_done(build, probe, bytes_spilled as f64, rejoined as f64)),
        }
    }
}

/// Each side is its bytes and the share of them that has been read. Reading a byte is one unit of work,
/// and joining and writing it another: for a resident partition as the probe side is read, and for a
/// spilled one at the end.
fn share_done(build: (f64, f64), probe: (f64, f64), spilled: f64, rejoined: f64) -> f64 {
    let (all, read) = ((build.0 + probe.0).max(1.0), build.0 * build.1 + probe.0 * probe.1);
    let on_disk = (spilled / read.max(1.0)).min(1.0);
    let joined = (1.0 - on_disk) * probe.1 + on_disk * probe.1 * rejoined / spilled.max(1.0);
    (read / all + joined) / 2.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_join_that_spills_everything_is_half_done_when_its_inputs_end() {
        assert_eq!(share_done((100.0, 0.0), (300.0, 0.0), 0.0, 0.0), 0.0);
        assert_eq!(share_done((100.0, 1.0), (300.0, 1.0), 0.0, 0.0), 1.0);
        assert_eq!(share_done((100.0, 1.0), (300.0, 1.0), 400.0, 0.0), 0.5);
        assert_eq!(share_done((100.0, 1.0), (300.0, 1.0), 400.0, 400.0), 1.0);
    }
}
