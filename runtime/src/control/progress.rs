//! How far a job is, and how much is left.

use serde::{Deserialize, Serialize};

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
    /// Reading the rows to be grouped.
    Grouping,
    /// Reading the rows to be sorted, for `order by` or a window.
    Sorting,
    /// Reading a result that several stages will need.
    Buffering,
    /// Giving the rows that were spilled, grouped or sorted.
    Finishing,
}

/// How far a job is.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The phase of the worker that is furthest.
    pub phase: Phase,
    /// The stage that it is in, from 0.
    pub stage: usize,
    /// The plan's stages, once there is one.
    pub stages: usize,
    /// How many phases it has entered.
    pub step: u64,
    /// Rows read from all inputs.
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
            rows_read: self.rows_read + other.rows_read,
            rows_written: self.rows_written + other.rows_written,
            bytes_spilled: self.bytes_spilled + other.bytes_spilled,
            done: self.done.zip(other.done).map(|(this, other)| this.min(other)),
            ..if self.step >= other.step { self } else { other }
        }
    }
}
