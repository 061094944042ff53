//! The parts of the report that workers and processes hand in.

use serde::{Deserialize, Serialize};
use spilljoin_frames::{Preserved, Side, Sides};
use spilljoin_join::ScanStats;
use spilljoin_spill::Sorter;

use super::{KeyReport, ProcessReport, WorkerReport};
use crate::plan::{JoinStage, NodeResources, PhysicalPlan, Stage, StageId};

/// The most keys of one side that the report names.
const HOTTEST_KEYS: usize = 10;

/// One worker's part of the report.
#[derive(Default)]
pub(crate) struct WorkerOutcome {
    pub report: WorkerReport,
    pub stats: StageStats,
}

impl WorkerOutcome {
    /// Enters what has been seen of the input at a position. The report takes all inputs after the first for the right.
    pub fn add_scan(&mut self, position: usize, scan: ScanStats) {
        let (report, side) = (&mut self.report, if position == 0 { Side::Left } else { Side::Right });
        report.rows_excluded[side] += scan.filtered_out;
        report.rows_unwanted[side] += scan.dropped_by_later_joins;
        report.splits_pruned[side] += scan.splits_pruned;
        report.rows_scanned[side] += scan.rows;
        report.rows_ruled_out += scan.dropped_by_runtime_filter;
        report.rows_not_decoded += scan.not_decoded;
        self.stats.scan_mut(position).merge(scan);
    }

    /// Enters what a sorter has done, once it has been drained.
    pub fn add_sort(&mut self, sorter: &Sorter) {
        self.report.join.sorted_runs += sorter.runs_written();
        self.report.join.add_traffic(sorter.traffic());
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
    pub stats: StageStats,
}

impl StageOutcome {
    /// One for each stage, for a node that has run none.
    pub fn all_idle(node: usize, plan: &PhysicalPlan) -> Vec<Self> {
        let worker = WorkerReport { process: node, ..WorkerReport::default() };
        let idle = |stage: &Stage| Self {
            workers: vec![worker.clone(); plan.terms.network.workers],
            stats: StageStats {
                scans: vec![ScanStats::default(); stage.inputs.len()],
                ..StageStats::default()
            },
        };
        plan.stages.iter().map(idle).collect()
    }

    /// One stage's outcome on all processes.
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
    /// The outcome of a node that has run nothing.
    pub(crate) fn idle(node: usize, resources: &NodeResources, plan: &PhysicalPlan) -> Self {
        let process = ProcessReport {
            host: None,
            memory_cap: resources.memory_cap,
            peak_memory: resources.peak_memory,
            peak_spill: 0,
            row_limit: plan.terms.lowest.longest_row,
            busy_seconds: 0.0,
            is_slow: false,
            network_bytes_sent: 0,
        };
        Self { process, stages: StageOutcome::all_idle(node, plan) }
    }

    /// Adds what the same process did afterwards.
    pub(crate) fn add(&mut self, later: ProcessOutcome) {
        let peak_spill = self.process.peak_spill.max(later.process.peak_spill);
        let busy_seconds = self.process.busy_seconds + later.process.busy_seconds;
        self.process = ProcessReport { peak_spill, busy_seconds, ..later.process };
        for (stage, later) in self.stages.iter_mut().zip(later.stages) {
            stage.workers.iter_mut().zip(later.workers).for_each(|(worker, later)| worker.add(later));
            stage.stats.merge(later.stats);
        }
    }

    /// For a side whose keys another slice has counted, of a job whose first stage is its one join.
    pub(crate) fn forget_frequent_keys(&mut self, side: Side) {
        self.stages[0].stats.scans[side.position()].frequent_keys.clear();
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
        self.rows_paired_by_dictionary += later.rows_paired_by_dictionary;
        self.pairs_tested += later.pairs_tested;
        self.rows_settled_apart += later.rows_settled_apart;
        self.rows_sorted_apart += later.rows_sorted_apart;
        self.rows_sorted += later.rows_sorted;
        self.rows_not_reduced += later.rows_not_reduced;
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

/// The counts of a stage that mean something only once every worker's are merged.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct StageStats {
    /// One for each input.
    pub scans: Vec<ScanStats>,
    /// The rows that the join handed on outside any pair, whether or not the result has them.
    pub settled: Sides<u64>,
}

impl StageStats {
    pub fn merge(&mut self, other: StageStats) {
        other.scans.into_iter().enumerate().for_each(|(position, scan)| self.scan_mut(position).merge(scan));
        Side::BOTH.into_iter().for_each(|side| self.settled[side] += other.settled[side]);
    }

    fn scan_mut(&mut self, position: usize) -> &mut ScanStats {
        self.scans.resize(self.scans.len().max(position + 1), ScanStats::default());
        &mut self.scans[position]
    }

    /// A side's rows that have a partner, if the join counted them.
    pub(super) fn matched(&self, join: &JoinStage, side: Side) -> Option<u64> {
        let scan = &self.scans[side.position()];
        match join.returns().preserved(side) {
            Preserved::Never => None,
            Preserved::Matched => Some(self.settled[side]),
            Preserved::Unmatched => Some((scan.rows - scan.not_encoded).saturating_sub(self.settled[side])),
        }
    }

    pub(super) fn hottest(&self, side: Side) -> Vec<KeyReport> {
        let repeated =
            self.scans[side.position()].frequent_keys.iter().filter(|key| key.rows > 1).take(HOTTEST_KEYS);
        repeated.map(|key| KeyReport { key: key.text.clone(), rows: key.rows }).collect()
    }
}
