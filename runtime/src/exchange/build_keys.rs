//! What the probe scans need to know about the build keys: a Bloom filter, and their range.
//!
//! The filter is made at the scans, so it covers every build row wherever that went, spilled or not.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};
use spilljoin_codec::{EncodedRows, RuntimeFilter};
use spilljoin_frames::BloomFilter;

use super::message::{decode, encode};
use super::{Channel, Consumer};
use crate::error::Error;

const PREFETCHED_KEYS: usize = 64;

/// The build keys that one worker has scanned.
pub(crate) struct BuildKeys {
    /// Dropped once it is too full to reject much.
    filter: Option<BloomFilter>,
    summary: KeySummary,
}

/// What the workers tell each other about their build keys before they pool their filters.
#[derive(Serialize, Deserialize)]
struct KeySummary {
    rows: u64,
    /// The bounds of the keys that have eight bytes, read as integers.
    least: i64,
    most: i64,
}

impl KeySummary {
    const EMPTY: Self = Self { rows: 0, least: i64::MAX, most: i64::MIN };

    fn merge(&mut self, other: Self) {
        self.rows += other.rows;
        self.least = self.least.min(other.least);
        self.most = self.most.max(other.most);
    }
}

impl BuildKeys {
    pub fn new(filter_bytes: u64) -> Self {
        Self { filter: Some(BloomFilter::new(filter_bytes as usize)), summary: KeySummary::EMPTY }
    }

    /// `in_process` counts the keys of all of this process's workers, which the pooled filter must hold.
    pub fn add(&mut self, scanned: &EncodedRows, in_process: &AtomicU64) {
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
        self.summary.merge(KeySummary { rows: keys, least, most });

        let Some(filter) = &mut self.filter else { return };
        for hashes in scanned.hashes.chunks(PREFETCHED_KEYS) {
            hashes.iter().for_each(|&hash| _ = filter.prefetch(hash));
            hashes.iter().for_each(|&hash| filter.insert(hash));
        }
        if in_process.fetch_add(keys, Relaxed) + keys > filter.capacity() {
            self.filter = None;
        }
    }

    /// Gives what is known of all workers' keys. This worker must have sent all of its rows.
    pub fn pool(self, channel: &mut Channel, consumer: &mut impl Consumer) -> Result<RuntimeFilter, Error> {
        let merge_summaries = |own: &mut Vec<u8>, part: &[u8]| {
            let mut summary: KeySummary = decode(own)?;
            summary.merge(decode(part)?);
            *own = encode(&summary)?;
            Ok(())
        };
        let all: KeySummary = decode(&channel.reduce(encode(&self.summary)?, merge_summaries, consumer)?)?;

        // Every worker has the same sum and the same capacity, so all decide alike.
        let mut filter = self.filter.filter(|filter| all.rows <= filter.capacity());
        if let Some(filter) = &mut filter {
            let merge_bits = |own: &mut Vec<u8>, part: &[u8]| {
                own.iter_mut().zip(part).for_each(|(own, part)| *own |= part);
                Ok(())
            };
            filter.fold(all.rows);
            filter.merge(&channel.reduce(filter.to_bytes(), merge_bits, consumer)?);
        }
        Ok(RuntimeFilter { filter: filter.map(Arc::new), range: Some(all.least..=all.most) })
    }
}
