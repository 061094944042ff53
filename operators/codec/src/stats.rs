//! What the scans of one input have counted and sampled, for the report.

use serde::{Deserialize, Serialize};

use crate::key::{FrequentKey, KeySample, NullKeys, frequent_keys};

/// What scans of one side have seen.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ScanStats {
    /// The rows that their side's filter left out.
    pub excluded: u64,
    /// The files and row groups that were not read at all, since none of their rows could matter.
    pub splits_pruned: u64,
    /// The rows that they left out, since a later join has no partner for them.
    pub unwanted: u64,
    /// The other rows.
    pub rows: u64,
    /// Those of them that what is known of the other side ruled out.
    pub ruled_out: u64,
    /// Those of them that were not encoded, since they can match nothing and are not wanted alone, or are in
    /// another slice.
    pub dropped: u64,
    /// Those of them that were left out before they were decoded.
    pub skipped: u64,
    /// Those of them and of the unwanted rows that might have failed the filter, had it been asked first.
    pub unfiltered: u64,
    /// The first keys.
    pub sample: KeySample,
    /// One for each later join whose filter reaches the scan.
    pub later_joins: Vec<LaterJoinStats>,
    /// The keys of several parts that matched nothing because one was null.
    pub null_keys: NullKeys,
    /// The most frequent keys, most rows first, if they were counted.
    pub frequent_keys: Vec<FrequentKey>,
}

impl ScanStats {
    /// Adds what another scan saw.
    pub fn merge(&mut self, other: ScanStats) {
        self.excluded += other.excluded;
        self.unwanted += other.unwanted;
        self.splits_pruned += other.splits_pruned;
        self.rows += other.rows;
        self.ruled_out += other.ruled_out;
        self.dropped += other.dropped;
        self.skipped += other.skipped;
        self.unfiltered += other.unfiltered;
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
