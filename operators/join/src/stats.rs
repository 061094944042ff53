//! What the scans of one input have counted and sampled, for the report.

use serde::{Deserialize, Serialize};
use spilljoin_rows::NullKeys;

use crate::key::{FrequentKey, KeySample, frequent_keys};

/// What the scans of one input have seen.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ScanStats {
    /// Rows that failed the input's filter.
    pub filtered_out: u64,
    /// Files and row groups that were skipped by their statistics.
    pub splits_pruned: u64,
    /// Rows dropped by the runtime filters of later joins.
    pub dropped_by_later_joins: u64,
    /// All other rows: those that the operator was to get.
    pub rows: u64,
    /// Rows that the operator's own runtime filter showed to have no partner, or to be beyond its limit.
    pub dropped_by_runtime_filter: u64,
    /// Rows that a join did not encode: they can match nothing and are not wanted alone, or are in another slice.
    pub not_encoded: u64,
    /// Rows that the operator's own runtime filter dropped before their other columns were decoded.
    pub not_decoded: u64,
    /// Rows that any runtime filter dropped before the input's filter was tested. They might have failed that too.
    pub dropped_before_filter: u64,
    /// The first keys.
    pub sample: KeySample,
    /// One for each later join whose runtime filter reaches the scan.
    pub later_joins: Vec<LaterJoinStats>,
    /// The keys of several parts that matched nothing because one was null.
    pub null_keys: NullKeys,
    /// The most frequent keys, most rows first, if they were counted.
    pub frequent_keys: Vec<FrequentKey>,
}

impl ScanStats {
    /// Adds what another scan saw.
    pub fn merge(&mut self, other: ScanStats) {
        self.filtered_out += other.filtered_out;
        self.dropped_by_later_joins += other.dropped_by_later_joins;
        self.splits_pruned += other.splits_pruned;
        self.rows += other.rows;
        self.dropped_by_runtime_filter += other.dropped_by_runtime_filter;
        self.not_encoded += other.not_encoded;
        self.not_decoded += other.not_decoded;
        self.dropped_before_filter += other.dropped_before_filter;
        self.sample.merge(&other.sample);
        self.later_joins
            .resize(self.later_joins.len().max(other.later_joins.len()), LaterJoinStats::default());
        for (own, more) in self.later_joins.iter_mut().zip(other.later_joins) {
            own.rows_dropped += more.rows_dropped;
            own.sample.merge(&more.sample);
        }
        self.null_keys.merge(&other.null_keys);
        frequent_keys::merge(&mut self.frequent_keys, other.frequent_keys);
    }
}

/// What a scan has done for a later join.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LaterJoinStats {
    /// The rows that the join's filter dropped.
    pub rows_dropped: u64,
    /// The first keys that were tested.
    pub sample: KeySample,
}
