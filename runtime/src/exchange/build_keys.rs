//! What the probe scans need to know about the build keys: a Bloom filter, their range, and the hot ones.
//!
//! The filter is made at the scans, so it covers every build row wherever that went, spilled or not.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};
use spilljoin_codec::{EncodedRows, RuntimeFilter};
use spilljoin_frames::BloomFilter;

use super::Endpoint;
use super::message::{decode, encode};
use crate::error::Error;

/// The build keys that one worker has scanned.
pub(crate) struct BuildKeys {
    /// Whether the probe scans filter their rows at all.
    is_wanted: bool,
    /// Dropped once it is too full to reject much.
    filter: Option<BloomFilter>,
    summary: KeySummary,
}

/// What every worker tells every other about its build keys.
#[derive(Serialize, Deserialize)]
struct KeySummary {
    rows: u64,
    /// The bounds of the keys that have eight bytes, read as integers.
    least: i64,
    most: i64,
    hot_hashes: Vec<u64>,
}

impl KeySummary {
    const EMPTY: Self = Self { rows: 0, least: i64::MAX, most: i64::MIN, hot_hashes: Vec::new() };

    fn merge(&mut self, other: Self) {
        self.rows += other.rows;
        self.least = self.least.min(other.least);
        self.most = self.most.max(other.most);
        self.hot_hashes.extend(other.hot_hashes);
    }
}

/// What is known of all workers' build keys.
pub(crate) struct PooledKeys {
    pub runtime_filter: RuntimeFilter,
    /// The sorted hashes of the keys that any worker spread.
    pub hot_hashes: Vec<u64>,
}

impl BuildKeys {
    /// Without a size for the filter, only the hot keys are pooled.
    pub fn new(filter_bytes: Option<u64>) -> Self {
        let filter = filter_bytes.map(|bytes| BloomFilter::new(bytes as usize));
        Self { is_wanted: filter.is_some(), filter, summary: KeySummary::EMPTY }
    }

    /// `in_process` counts the keys of all of this process's workers, which the pooled filter must hold.
    pub fn add(&mut self, scanned: &EncodedRows, in_process: &AtomicU64) {
        if !self.is_wanted {
            return;
        }
        let KeySummary { mut least, mut most, .. } = self.summary;
        for lane in &scanned.partitions {
            for row in lane.rows.rows() {
                if let Ok(key) = row.key().try_into().map(i64::from_le_bytes) {
                    least = least.min(key);
                    most = most.max(key);
                }
            }
        }
        let keys = scanned.hashes.len() as u64;
        self.summary.merge(KeySummary { rows: keys, least, most, hot_hashes: Vec::new() });

        let Some(filter) = &mut self.filter else { return };
        for &hash in &scanned.hashes {
            filter.insert(hash);
        }
        if in_process.fetch_add(keys, Relaxed) + keys > filter.capacity() {
            self.filter = None;
        }
    }

    /// Shares these keys, and the hashes of those that this worker spread, with all workers.
    pub fn pool(self, endpoint: &mut Endpoint, hot_hashes: Vec<u64>) -> Result<PooledKeys, Error> {
        let own = KeySummary { hot_hashes, ..self.summary };
        let mut all = KeySummary::EMPTY;
        endpoint.all_gather(encode(&own)?, |part| {
            all.merge(decode(part)?);
            Ok(())
        })?;
        all.hot_hashes.sort_unstable();
        all.hot_hashes.dedup();

        // Every worker has the same sum and the same capacity, so all decide alike.
        let mut filter = self.filter.filter(|filter| all.rows <= filter.capacity());
        if let Some(filter) = &mut filter {
            filter.fold(all.rows);
            endpoint.all_gather(filter.to_bytes(), |part| {
                filter.merge(part);
                Ok(())
            })?;
        }
        let range = self.is_wanted.then_some(all.least..=all.most);
        Ok(PooledKeys { runtime_filter: RuntimeFilter { filter, range }, hot_hashes: all.hot_hashes })
    }
}
