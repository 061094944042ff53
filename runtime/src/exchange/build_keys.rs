//! What the probe scans need to know about the build keys: a filter, their range, and a list of them if they are few.
//!
//! The filter is made at the scans, so it covers every build row wherever that went, spilled or not. It starts as a
//! bit for each integer, and becomes a Bloom filter at the first key that is no integer or lies too far off.
//! Each number in a composite key gets such bits too, which a scan can test far faster than the whole key.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};
use spilljoin_frames::{BloomFilter, IntegerRing, KeyFilter, KeyHasher};
use spilljoin_join::{EncodedRows, JoinPlan, RuntimeFilter};
use spilljoin_rows::integer_part;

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
    whole: Gatherer,
    /// Whether the rows have more than the join key in its place, so that only their hashes tell of it.
    is_by_order: bool,
    /// For some parts of a composite key, each with its position there.
    parts: Vec<(usize, Gatherer)>,
}

/// The values of a key, or of one part of it.
struct Gatherer {
    filter_bytes: usize,
    /// Without a hasher, there is never a Bloom filter.
    hasher: Option<KeyHasher>,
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
    /// The integer keys in order, unless they are many.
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
    pub fn new(plan: &JoinPlan, filter_bytes: u64, hasher: KeyHasher) -> Self {
        let parts = plan.number_parts();
        let own_bytes = filter_bytes as usize / if parts.is_empty() { 1 } else { 2 };
        let of_part = |&part: &usize| (part, Gatherer::new(own_bytes / parts.len(), None));
        Self {
            whole: Gatherer::new(own_bytes, Some(hasher)),
            is_by_order: plan.is_by_order(),
            parts: parts.iter().map(of_part).collect(),
        }
    }

    /// `in_process` counts the keys of all of this process's workers, which the pooled filter must hold.
    pub fn add(&mut self, scanned: &EncodedRows, in_process: &AtomicU64) {
        let hashes = &scanned.hashes;
        let in_process = in_process.fetch_add(hashes.len() as u64, Relaxed) + hashes.len() as u64;
        let integers = match self.is_by_order {
            true => Vec::new(),
            false => integers_of(scanned, |key| key.try_into().ok().map(i64::from_le_bytes)),
        };
        self.whole.add(&integers, hashes, in_process);
        for (part, gatherer) in &mut self.parts {
            gatherer.add(&integers_of(scanned, |key| integer_part(key, *part)), hashes, in_process);
        }
    }

    /// Gives what is known of all workers' keys. This worker must have sent all of its rows.
    pub fn pool(self, channel: &mut Channel, consumer: &mut impl Consumer) -> Result<RuntimeFilter, Error> {
        let mut known = self.whole.pool(channel, consumer)?;
        for (part, gatherer) in self.parts {
            known.parts.push((part, gatherer.pool(channel, consumer)?));
        }
        Ok(if self.is_by_order {
            RuntimeFilter { filter: known.filter, ..RuntimeFilter::default() }
        } else {
            known
        })
    }
}

fn integers_of(scanned: &EncodedRows, integer: impl Fn(&[u8]) -> Option<i64>) -> Vec<i64> {
    let mut integers = Vec::with_capacity(scanned.hashes.len());
    for lane in &scanned.partitions {
        for row in lane.rows.rows() {
            integers.extend(integer(row.key()));
        }
    }
    integers
}

impl Gatherer {
    fn new(filter_bytes: usize, hasher: Option<KeyHasher>) -> Self {
        let gathered = Gathered::Integers(IntegerRing::new(filter_bytes));
        Self { filter_bytes, hasher, gathered, summary: KeySummary::of(0, &[]) }
    }

    /// Adds some rows, given all their hashes and those of their values that are integers.
    fn add(&mut self, integers: &[i64], hashes: &[u64], in_process: u64) {
        let earlier = self.summary.range();
        let summarise = if self.summary.listed.is_some() { KeySummary::of } else { KeySummary::unlisted };
        self.summary.merge(summarise(hashes.len() as u64, integers));
        match &mut self.gathered {
            Gathered::Integers(ring) if self.summary.set_bytes(ring).is_some() => {
                return integers.iter().for_each(|&key| ring.insert(key));
            }
            _ => self.turn_to_hashes(&earlier, in_process),
        }
        let Gathered::Hashes(filter) = &mut self.gathered else { return };
        for hashes in hashes.chunks(PREFETCHED_KEYS) {
            hashes.iter().for_each(|&hash| _ = filter.prefetch(hash));
            hashes.iter().for_each(|&hash| filter.insert(hash));
        }
    }

    /// Leaves a Bloom filter, if one can hold so many keys. `range` is that of the integers gathered so far.
    fn turn_to_hashes(&mut self, range: &RangeInclusive<i64>, keys: u64) {
        match (&self.gathered, self.hasher.filter(|_| keys <= BloomFilter::capacity(self.filter_bytes))) {
            (_, None) => self.gathered = Gathered::Nothing,
            (Gathered::Integers(ring), Some(hasher)) => {
                let mut filter = BloomFilter::new(self.filter_bytes);
                ring.integers(range).for_each(|key| filter.insert(hasher.hash(&key.to_le_bytes())));
                self.gathered = Gathered::Hashes(filter);
            }
            _ => {}
        }
    }

    fn pool(mut self, channel: &mut Channel, consumer: &mut impl Consumer) -> Result<RuntimeFilter, Error> {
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
            parts: Vec::new(),
        })
    }
}
