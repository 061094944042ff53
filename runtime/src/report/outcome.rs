//! The parts of the report that workers and processes hand in.

use serde::{Deserialize, Serialize};
use spilljoin_codec::ScanStats;
use spilljoin_frames::{Preserved, Side, Sides};

use super::{KeyReport, ProcessReport, WorkerReport};
use crate::plan::{JoinStage, NodeResources, PhysicalPlan, StageId};

/// The most keys of one side that the report names.
const HOTTEST_KEYS: usize = 10;

/// One worker's part of the report.
#[derive(Default)]
pub(crate) struct WorkerOutcome {
    pub report: WorkerReport,
    pub stats: JoinStats,
}

impl WorkerOutcome {
    /// Enters what the join's scan of a side has seen.
    pub fn add_scan(&mut self, side: Side, scan: ScanStats) {
        let report = &mut self.report;
        report.rows_excluded[side] = scan.excluded;
        report.rows_unwanted[side] = scan.unwanted;
        report.splits_pruned[side] = scan.splits_pruned;
        report.rows_scanned[side] = scan.rows;
        report.rows_ruled_out += scan.ruled_out;
        report.rows_not_decoded += scan.skipped;
        self.stats.scans[side] = scan;
    }
}

/// One process's part of the report.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProcessOutcome {
    /// The process.
    pub process: ProcessReport,
    pub(crate) stages: Vec<StageOutcome>,
}

/// What some workers did in one stage.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct StageOutcome {
    pub workers: Vec<WorkerReport>,
    pub stats: JoinStats,
}

impl StageOutcome {
    /// One for each stage, for a node that has run none.
    pub fn all_idle(node: usize, plan: &PhysicalPlan) -> Vec<Self> {
        let worker = WorkerReport { process: node, ..WorkerReport::default() };
        vec![
            Self { workers: vec![worker; plan.network.workers], stats: JoinStats::default() };
            plan.stages.len()
        ]
    }

    /// That of all processes.
    pub fn merged(processes: &[ProcessOutcome], stage: StageId) -> Self {
        let mut all = Self::default();
        for own in processes.iter().filter_map(|process| process.stages.get(stage)) {
            all.workers.extend_from_slice(&own.workers);
            all.stats.merge(own.stats.clone());
        }
        all
    }
}

impl ProcessOutcome {
    /// That of a node which has run nothing.
    pub(crate) fn idle(node: usize, resources: &NodeResources, plan: &PhysicalPlan) -> Self {
        let process = ProcessReport {
            host: None,
            memory_cap: resources.memory_cap,
            peak_memory: resources.peak_memory,
            peak_spill: 0,
            row_limit: plan.row_limits.longest,
        };
        Self { process, stages: StageOutcome::all_idle(node, plan) }
    }

    /// Adds what the same process did afterwards.
    pub(crate) fn add(&mut self, later: ProcessOutcome) {
        let peak_spill = self.process.peak_spill.max(later.process.peak_spill);
        self.process = ProcessReport { peak_spill, ..later.process };
        for (stage, later) in self.stages.iter_mut().zip(later.stages) {
            stage.workers.iter_mut().zip(later.workers).for_each(|(worker, later)| worker.add(later));
            stage.stats.merge(later.stats);
        }
    }

    /// For a side whose keys another slice has counted.
    pub(crate) fn forget_frequent_keys(&mut self, side: Side) {
        self.stages.iter_mut().for_each(|stage| stage.stats.scans[side].frequent_keys.clear());
    }
}

impl WorkerReport {
    pub(super) fn add(&mut self, later: WorkerReport) {
        for side in Side::BOTH {
            self.rows_scanned[side] += later.rows_scanned[side];
            self.rows_excluded[side] += later.rows_excluded[side];
            self.rows_unwanted[side] += later.rows_unwanted[side];
            self.splits_pruned[side] += later.splits_pruned[side];
            self.rows_alone[side] += later.rows_alone[side];
        }
        self.rows_ruled_out += later.rows_ruled_out;
        self.rows_not_decoded += later.rows_not_decoded;
        self.rows_in += later.rows_in;
        self.repeated_keys_dropped += later.repeated_keys_dropped;
        self.rows_probed_in_place += later.rows_probed_in_place;
        self.rows_held_in_columns += later.rows_held_in_columns;
        self.pairs_tested += later.pairs_tested;
        self.rows_settled_apart += later.rows_settled_apart;
        self.rows_sorted_apart += later.rows_sorted_apart;
        self.rows_out += later.rows_out;
        self.bytes_sent += later.bytes_sent;
        self.hot_keys += later.hot_keys;
        self.timeline.validated += later.timeline.validated;
        self.timeline.built += later.timeline.built;
        self.timeline.probed += later.timeline.probed;
        self.timeline.finished += later.timeline.finished;
        self.join.add(later.join);
    }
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
            Preserved::Unmatched => Some((scan.rows - scan.dropped).saturating_sub(self.settled[side])),
        }
    }

    pub(super) fn hottest(&self, side: Side) -> Vec<KeyReport> {
        let repeated = self.scans[side].frequent_keys.iter().filter(|key| key.rows > 1).take(HOTTEST_KEYS);
        repeated.map(|key| KeyReport { key: key.text.clone(), rows: key.rows }).collect()
    }
}
