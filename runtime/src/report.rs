//! What a finished job reports. Serialised, this is `--report`'s JSON.

use serde::{Deserialize, Serialize};
use spilljoin_formats::{Layout, Seen};
use spilljoin_frames::{JoinKind, Preserved, Side, Sides};
use spilljoin_hhj::{Policies, Stats};

use crate::plan::Routing;
use crate::{Control, Decision, Exchange, Job};

const HOTTEST_KEYS: usize = 10;

/// What a finished job reports.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of this format. Later releases only add fields to version 1.
    pub version: u32,
    /// The time from opening the inputs to committing the output.
    pub seconds: f64,
    /// What was asked for and chosen.
    pub plan: PlanReport,
    /// Rows in and out.
    pub rows: RowsReport,
    /// Traffic to and from the disk.
    pub spill: SpillReport,
    /// Traffic between workers.
    pub exchange: ExchangeReport,
    /// Each side's most frequent keys, most rows first, if details were asked for.
    pub hottest_keys: Option<Sides<Vec<KeyReport>>>,
    /// Each process.
    pub processes: Vec<ProcessReport>,
    /// Each worker, process by process.
    pub workers: Vec<WorkerReport>,
    /// What was detected about the inputs, and any hints.
    pub notes: Vec<String>,
}

/// What was asked for and chosen.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct PlanReport {
    /// The left input.
    pub left: String,
    /// The right input.
    pub right: String,
    /// Each key, as `left=right`.
    pub keys: Vec<String>,
    /// The result's columns.
    pub columns: Vec<String>,
    /// The kind of join.
    pub how: JoinKind,
    /// The side that the first round built on.
    pub build: Side,
    /// The bytes in a frame.
    pub frame_size: u64,
    /// The seed, to repeat the run with.
    pub seed: u64,
    /// The operator's design choices.
    #[serde(flatten)]
    pub policies: Policies,
}

/// Rows in and out.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct RowsReport {
    /// The left input's.
    pub left: u64,
    /// The right input's.
    pub right: u64,
    /// The result's.
    pub output: u64,
    /// Those of the result that are a pair.
    pub pairs: u64,
    /// Those that are a left row alone.
    pub left_alone: u64,
    /// Those that are a right row alone.
    pub right_alone: u64,
    /// Each input's rows that have a partner, if the kind of join tells or details were asked for.
    pub matched: Sides<Option<u64>>,
}

/// A frequent key.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct KeyReport {
    /// Its spelling in one of its rows, cut short if it is long.
    pub key: String,
    /// It has at least so many rows.
    pub rows: u64,
}

/// Traffic to and from the disk.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct SpillReport {
    /// Bytes written to spill files.
    pub bytes_written: u64,
    /// Bytes read back.
    pub bytes_read: u64,
}

/// Traffic between workers.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ExchangeReport {
    /// Bytes that workers sent to other workers, in their own process or not.
    pub bytes_sent: u64,
    /// The exchange that ran: `hash` or `broadcast`.
    pub strategy: Exchange,
    /// Why that one.
    pub reason: String,
    /// The hot keys that were spread over the workers.
    pub hot_keys: u64,
}

/// One process.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProcessReport {
    /// Its host, in a cluster.
    pub host: Option<String>,
    /// Its cap on resident memory.
    pub memory_cap: u64,
    /// Its peak resident memory, where the system tells.
    pub peak_memory: Option<u64>,
    /// The most that it held on disk.
    pub peak_spill: u64,
    /// The longest row that it would have taken.
    pub row_limit: u64,
}

/// One worker.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WorkerReport {
    /// Its process, counting from 0.
    pub process: usize,
    /// The rows that it read.
    pub rows_scanned: Sides<u64>,
    /// Those of them that the filter of build keys kept out of the exchange.
    pub rows_ruled_out: u64,
    /// The rows that its join received.
    pub rows_in: u64,
    /// The rows of the result that it produced.
    pub rows_out: u64,
    /// Those of them that stand alone.
    pub rows_alone: Sides<u64>,
    /// The bytes that it sent to other workers.
    pub bytes_sent: u64,
    /// The hot keys that it owns, and that were spread.
    pub hot_keys: u64,
    /// When its phases ended.
    pub timeline: Timeline,
    /// Its join's counters.
    #[serde(flatten)]
    pub join: Stats,
}

/// When a worker's phases ended, in seconds since it started.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Timeline {
    /// Keys that must be unique were found to be.
    pub validated: f64,
    /// The table was built.
    pub built: f64,
    /// The probe input ended.
    pub probed: f64,
    /// The spilled partitions were joined and the output written.
    pub finished: f64,
}

/// One process's part of the report.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProcessOutcome {
    /// The process.
    pub process: ProcessReport,
    pub(crate) workers: Vec<WorkerReport>,
    pub(crate) findings: Findings,
}

/// What workers found out that means something only when all of it is put together.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Findings {
    pub seen: Sides<Seen>,
    /// The lone rows that the joins handed on.
    pub settled: Sides<u64>,
}

impl Findings {
    pub fn merge(&mut self, mut other: Findings) {
        for side in Side::BOTH {
            self.seen[side].merge(std::mem::take(&mut other.seen[side]));
            self.settled[side] += other.settled[side];
        }
    }

    fn matched(&self, job: &Job, side: Side) -> Option<u64> {
        let seen = &self.seen[side];
        match job.kind.preserved(side) {
            Preserved::Matched => Some(self.settled[side]),
            Preserved::Never if !job.details => None,
            _ => Some(seen.rows - seen.dropped - self.settled[side]),
        }
    }

    fn hottest(&self, side: Side) -> Vec<KeyReport> {
        let repeated = self.seen[side].hottest.iter().filter(|key| key.rows > 1).take(HOTTEST_KEYS);
        repeated.map(|key| KeyReport { key: key.text.clone(), rows: key.rows }).collect()
    }
}

impl Report {
    /// The report as JSON.
    pub fn to_json(&self) -> String {
        // It has no map and no value that could fail to be written.
        serde_json::to_string_pretty(self).unwrap_or_default()
    }

    /// Puts the processes' parts together, and gives any hints.
    pub fn new(
        job: &Job,
        layout: &Layout,
        decision: &Decision,
        outcomes: Vec<ProcessOutcome>,
        seconds: f64,
        control: &Control,
    ) -> Self {
        let (mut processes, mut workers, mut findings) = (Vec::new(), Vec::new(), Findings::default());
        for outcome in outcomes {
            processes.push(outcome.process);
            workers.extend(outcome.workers);
            findings.merge(outcome.findings);
        }
        let sum = |measure: fn(&WorkerReport) -> u64| workers.iter().map(measure).sum::<u64>();
        let (output, left_alone, right_alone) =
            (sum(|w| w.rows_out), sum(|w| w.rows_alone.left), sum(|w| w.rows_alone.right));
        let (left, right) = (sum(|w| w.rows_scanned.left), sum(|w| w.rows_scanned.right));
        let rows = RowsReport {
            left,
            right,
            output,
            pairs: output - left_alone - right_alone,
            left_alone,
            right_alone,
            matched: Sides::from_fn(|side| findings.matched(job, side)),
        };
        crate::hints::hints(job.kind, layout, &rows, &findings.seen)
            .into_iter()
            .for_each(|hint| control.note(hint));
        Self {
            version: 1,
            seconds,
            plan: PlanReport {
                left: layout.table(Side::Left).name.clone(),
                right: layout.table(Side::Right).name.clone(),
                keys: layout
                    .key_names()
                    .iter()
                    .map(|names| format!("{}={}", names.left, names.right))
                    .collect(),
                columns: layout.schema().fields().iter().map(|field| field.name().clone()).collect(),
                how: job.kind,
                build: decision.build,
                frame_size: job.frame_size,
                seed: decision.seed,
                policies: job.policies.clone(),
            },
            rows,
            spill: SpillReport {
                bytes_written: sum(|w| w.join.spill_bytes_written),
                bytes_read: sum(|w| w.join.spill_bytes_read),
            },
            exchange: ExchangeReport {
                bytes_sent: sum(|w| w.bytes_sent),
                strategy: if decision.routing == Routing::Broadcast {
                    Exchange::Broadcast
                } else {
                    Exchange::Hash
                },
                reason: decision.reason.clone(),
                hot_keys: sum(|w| w.hot_keys),
            },
            hottest_keys: job.details.then(|| Sides::from_fn(|side| findings.hottest(side))),
            processes,
            workers,
            notes: control.notes(),
        }
    }
}
