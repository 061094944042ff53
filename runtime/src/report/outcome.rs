//! The parts of the report that workers and processes hand in.

use serde::{Deserialize, Serialize};
use spilljoin_codec::ScanStats;
use spilljoin_frames::{Preserved, Side, Sides};

use super::{KeyReport, ProcessReport, WorkerReport};
use crate::plan::JoinStage;

/// The most keys of one side that the report names.
const HOTTEST_KEYS: usize = 10;

/// One worker's part of the report.
#[derive(Default)]
pub(crate) struct WorkerOutcome {
    pub report: WorkerReport,
    pub stats: JoinStats,
}

/// One process's part of the report.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProcessOutcome {
    /// The process.
    pub process: ProcessReport,
    pub(crate) workers: Vec<WorkerReport>,
    pub(crate) stats: JoinStats,
}

/// The counts of a join that mean something only once every worker's are merged.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct JoinStats {
    pub scans: Sides<ScanStats>,
    /// The rows that the join handed on outside any pair, whether or not the result has them.
    pub settled: Sides<u64>,
}

impl JoinStats {
    pub fn merge(&mut self, mut other: JoinStats) {
        for side in Side::BOTH {
            self.scans[side].merge(std::mem::take(&mut other.scans[side]));
            self.settled[side] += other.settled[side];
        }
    }

    /// A side's rows that have a partner, if the join counted them.
    pub(super) fn matched(&self, join: &JoinStage, side: Side) -> Option<u64> {
        let scan = &self.scans[side];
        match join.returns().preserved(side) {
            Preserved::Never => None,
            Preserved::Matched => Some(self.settled[side]),
            Preserved::Unmatched => Some(scan.rows - scan.dropped - self.settled[side]),
        }
    }

    pub(super) fn hottest(&self, side: Side) -> Vec<KeyReport> {
        let repeated = self.scans[side].frequent_keys.iter().filter(|key| key.rows > 1).take(HOTTEST_KEYS);
        repeated.map(|key| KeyReport { key: key.text.clone(), rows: key.rows }).collect()
    }
}
