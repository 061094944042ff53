//! What a finished job reports. Serialised, this is `--report`'s JSON.

mod assemble;
mod hints;
mod outcome;
mod slow_nodes;
mod stages;

use serde::{Deserialize, Serialize};
use spilljoin_frames::{JoinKind, Side, Sides};
use spilljoin_hhj::{Policies, Stats};
use spilljoin_storage::Transfers;

pub use self::outcome::ProcessOutcome;
pub(crate) use self::outcome::{StageOutcome, WorkerOutcome};
pub use self::stages::{FeedReport, StageJoinReport, StageReport};
use crate::plan::JoinMethod;

/// What a finished job reports.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of this format. Later releases only add fields to version 1.
    pub version: u32,
    /// The time from opening the inputs to committing the output.
    pub seconds: f64,
    /// The SQL, if the job is a query.
    pub query: Option<String>,
    /// What was asked for and chosen. In a query, the sides are those of the last join.
    pub plan: PlanReport,
    /// Each stage, after those that feed it.
    pub stages: Vec<StageReport>,
    /// Rows in and out.
    pub rows: RowsReport,
    /// Traffic to and from the disk.
    pub spill: SpillReport,
    /// Traffic between workers.
    pub exchange: ExchangeReport,
    /// Traffic with object stores and web servers, of all processes.
    pub transfers: Transfers,
    /// Each side's most frequent keys, most rows first, if details were asked for.
    pub hottest_keys: Option<Sides<Vec<KeyReport>>>,
    /// The slices of a resumable job.
    pub resume: Option<ResumeReport>,
    /// Each process.
    pub processes: Vec<ProcessReport>,
    /// Each worker, process by process, with all of its stages added up.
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
    /// How rows found their candidates.
    pub method: JoinMethod,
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
    /// The rows of the result that are a pair.
    pub pairs: u64,
    /// The rows of the result that are a left row alone.
    pub left_alone: u64,
    /// The rows of the result that are a right row alone.
    pub right_alone: u64,
    /// Each input's rows that have a partner, if the kind of join tells or details were asked for.
    pub matched: Sides<Option<u64>>,
}

/// The slices of a resumable job.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct ResumeReport {
    /// The number of slices.
    pub slices: usize,
    /// The slices that an earlier run or attempt had finished. `rows` counts them, and the workers do not.
    pub reused: usize,
}

/// A frequent key.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct KeyReport {
    /// Its spelling in one of its rows, cut short if it is long.
    pub key: String,
    /// The key has at least so many rows.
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
    /// The exchange that ran.
    pub strategy: Strategy,
    /// Why that one.
    pub reason: String,
    /// The hot keys that were spread over the workers.
    pub hot_keys: u64,
}

/// How rows got to the workers that joined them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Strategy {
    /// By their keys.
    Hash,
    /// The build side went to every worker.
    Broadcast,
    /// By ranges of the values that the build side was sorted by.
    Range,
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
    /// The time in which its workers were not waiting for others, as their mean.
    #[serde(default)]
    pub busy_seconds: f64,
    /// Whether it took far longer for each row than the other nodes.
    #[serde(default)]
    pub is_slow: bool,
    /// The bytes that it sent to other nodes, after any compression.
    #[serde(default)]
    pub network_bytes_sent: u64,
}

/// One worker.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WorkerReport {
    /// Its process, counting from 0.
    pub process: usize,
    /// The rows that their side's filter left out.
    pub rows_excluded: Sides<u64>,
    /// The rows that it left out at the scan, since a later join of a query had no partner for them.
    pub rows_unwanted: Sides<u64>,
    /// The files and row groups that it did not read, since a filter or the condition ruled them out.
    pub splits_pruned: Sides<u64>,
    /// The other rows that it read.
    pub rows_scanned: Sides<u64>,
    /// The scanned rows that the runtime filter kept out of the exchange.
    pub rows_ruled_out: u64,
    /// The rows that the runtime filter dropped before their other columns were decoded.
    pub rows_not_decoded: u64,
    /// The rows that its join received.
    pub rows_in: u64,
    /// The right rows of a semi or anti join that it dropped, since it had their key already.
    pub repeated_keys_dropped: u64,
    /// The probe rows that it joined where it read them, since every build row was in its process's memory.
    pub rows_probed_in_place: u64,
    /// The probe rows whose values stayed in the input's columns until the output needed them.
    pub rows_held_in_columns: u64,
    /// Those of them that got their partner from an earlier row with the same entry in the key's dictionary.
    #[serde(default)]
    pub rows_paired_by_dictionary: u64,
    /// The pairs of candidates that it tested against the condition.
    pub pairs_tested: u64,
    /// The rows for which it put together what their copies on all workers had found.
    pub rows_settled_apart: u64,
    /// Its rows of the result that had to be set aside and sorted, to keep the left input's order.
    pub rows_sorted_apart: u64,
    /// The rows that it sorted, for `order by` or a window.
    pub rows_sorted: u64,
    /// The rows that it sent on as groups of their own, since reducing them before the exchange did not pay.
    pub rows_not_reduced: u64,
    /// The rows of the result that it produced.
    pub rows_out: u64,
    /// The rows of the result that are in no pair.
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
    /// The stage began: keys that must be unique were found to be, and the joins that feed the build side were built.
    pub validated: f64,
    /// The table was built.
    pub built: f64,
    /// The probe input ended.
    pub probed: f64,
    /// The spilled partitions were joined and the output written.
    pub finished: f64,
}

impl Report {
    /// The report as JSON.
    pub fn to_json(&self) -> String {
        // It has no map and no value that could fail to be written.
        serde_json::to_string_pretty(self).unwrap_or_default()
    }
}
