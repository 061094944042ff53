//! What the probe scans need to know about the build keys: a filter, their range, and a list of them if they are few.
//!
//! The filter is made at the scans, so it covers every build row wherever that went, spilled or not. It starts as a
//! bit for each integer, and becomes a Bloom filter at the first key that is no integer or lies too far off.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};
use spilljoin_codec::{EncodedRows, RuntimeFilter};
use spilljoin_frames::{BloomFilter, IntegerRing, KeyFilter, KeyHasher};

use super::message::{decode, encode};
use super::{Channel, Consumer};
use crate::error::Error;

const PREFETCHED_KEYS: usize = 64;
const MOST_LISTED_KEYS: usize = 512;
/// Above this size, a set of integers must have a key for each so many bytes. A Bloom filter is far smaller then.
const SMALL_SET_BYTES: usize = 128 << 10;
const SET_BYTES_PER_KEY: usize = 256;

/// The build keys that one worker has scanned.
pub(crate) struct BuildKeys {
    filter_bytes: usize,
    hasher: KeyHasher,
    gathered: Gathered,
    summary: KeySummary,
}

enum Gathered {
    Integers(IntegerRing),
    Hashes(BloomFilter),
    /// The Bloom filter became too full to reject much.
    Nothing,
}

/// What the workers tell each other about their build keys before they pool their filters.
#[derive(Serialize, Deserialize)]
struct KeySummary {
    rows: u64,
    /// The rows whose keys have eight bytes, and the bounds of those, read as integers.
    integers: u64,
    least: i64,
    most: i64,
    /// Those keys in order, unless they are many.
    listed: Option<Vec<i64>>,
}

impl KeySummary {
    fn of(rows: u64, integers: &[i64]) -> Self {
        let mut listed = Some(Vec::new());
        for &key in integers {
            let Some(keys) = &mut listed else { break };
            match keys.binary_search(&key) {
                Ok(_) => {}
                Err(_) if keys.len() == MOST_LISTED_KEYS => listed = None,
                Err(place) => keys.insert(place, key),
            }
        }
        Self { listed, ..Self::unlisted(rows, integers) }
    }

    fn unlisted(rows: u64, integers: &[i64]) -> Self {
        let least = integers.iter().copied().min().unwrap_or(i64::MAX);
        let most = integers.iter().copied().max().unwrap_or(i64::MIN);
        Self { rows, integers: integers.len() as u64, least, most, listed: None }
    }

    fn merge(&mut self, other: Self) {
        self.rows += other.rows;
        self.integers += other.integers;
        self.least = self.least.min(other.least);
        self.most = self.most.max(other.most);
        self.listed = self.listed.take().zip(other.listed).and_then(|(mut keys, more)| {
            keys.extend(more);
            keys.sort_unstable();
            keys.dedup();
            (keys.len() <= MOST_LISTED_KEYS).then_some(keys)
        });
    }

    fn range(&self) -> RangeInclusive<i64> {
        self.least..=self.most
    }

    /// The bytes of a set of all the keys, if a ring can hold them.
    fn set_bytes(&self, ring: &IntegerRing) -> Option<usize> {
        ring.bytes_for(&self.range()).filter(|_| self.integers == self.rows)
    }
}

impl BuildKeys {
    pub fn new(filter_bytes: u64, hasher: KeyHasher) -> Self {
        let filter_bytes = filter_bytes as usize;
        let gathered = Gathered::Integers(IntegerRing::new(filter_bytes));
        Self { filter_bytes, hasher, gathered, summary: KeySummary::of(0, &[]) }
    }

    /// `in_process` counts the keys of all of this process's workers, which the pooled filter must hold.
    pub fn add(&mut self, scanned: &EncodedRows, in_process: &AtomicU64) {
        let rows = scanned.partitions.iter().flat_map(|lane| lane.rows.rows());
        let mut integers = Vec::with_capacity(scanned.hashes.len());
        integers.extend(rows.filter_map(|row| row.key().try_into().ok().map(i64::from_le_bytes)));
        let keys = scanned.hashes.len() as u64;
        let earlier = self.summary.range();
        let summarise = if self.summary.listed.is_some() { KeySummary::of } else { KeySummary::unlisted };
        self.summary.merge(summarise(keys, &integers));

        let in_process = in_process.fetch_add(keys, Relaxed) + keys;
        match &mut self.gathered {
            Gathered::Integers(ring) if self.summary.set_bytes(ring).is_some() => {
                return integers.into_iter().for_each(|key| ring.insert(key));
            }
            _ => self.turn_to_hashes(&earlier, in_process),
        }
        let Gathered::Hashes(filter) = &mut self.gathered else { return };
        for hashes in scanned.hashes.chunks(PREFETCHED_KEYS) {
            hashes.iter().for_each(|&hash| _ = filter.prefetch(hash));
            hashes.iter().for_each(|&hash| filter.insert(hash));
        }
    }

    /// Leaves a Bloom filter, if one can hold so many keys. `range` is that of the integers gathered so far.
    fn turn_to_hashes(&mut self, range: &RangeInclusive<i64>, keys: u64) {
        if keys > BloomFilter::capacity(self.filter_bytes) {
            self.gathered = Gathered::Nothing;
        } else if let Gathered::Integers(ring) = &self.gathered {
            let mut filter = BloomFilter::new(self.filter_bytes);
            ring.integers(range).for_each(|key| filter.insert(self.hasher.hash(&key.to_le_bytes())));
            self.gathered = Gathered::Hashes(filter);
        }
    }

    /// Gives what is known of all workers' keys. This worker must have sent all of its rows.
    pub fn pool(
        mut self,
        channel: &mut Channel,
        consumer: &mut impl Consumer,
    ) -> Result<RuntimeFilter, Error> {
        let merge_summaries = |own: &mut Vec<u8>, part: &[u8]| {
            let mut summary: KeySummary = decode(own)?;
            summary.merge(decode(part)?);
            *own = encode(&summary)?;
            Ok(())
        };
        let all: KeySummary = decode(&channel.reduce(encode(&self.summary)?, merge_summaries, consumer)?)?;

        // Every worker has the same sums and the same capacity, so all decide alike.
        let most_bytes = SMALL_SET_BYTES.max(SET_BYTES_PER_KEY.saturating_mul(all.rows as usize));
        let is_dense = |ring: &IntegerRing| all.set_bytes(ring).is_some_and(|bytes| bytes <= most_bytes);
        if !matches!(&self.gathered, Gathered::Integers(ring) if is_dense(ring)) {
            self.turn_to_hashes(&self.summary.range(), all.rows);
        }
        let merge_bits = |own: &mut Vec<u8>, part: &[u8]| {
            own.iter_mut().zip(part).for_each(|(own, part)| *own |= part);
            Ok(())
        };
        let filter = match self.gathered {
            Gathered::Integers(ring) => {
                let mut set = ring.into_set(&all.range());
                set.merge(&channel.reduce(set.to_bytes(), merge_bits, consumer)?);
                Some(KeyFilter::Exact(set))
            }
            Gathered::Hashes(mut filter) => {
                filter.fold(all.rows);
                filter.merge(&channel.reduce(filter.to_bytes(), merge_bits, consumer)?);
                Some(KeyFilter::Bloom(filter))
            }
            Gathered::Nothing => None,
        };
        Ok(RuntimeFilter {
            filter: filter.map(Arc::new),
            range: Some(all.range()),
            listed: all.listed.map(Arc::from),
        })
    }
}
