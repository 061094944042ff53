//! Decides what becomes of each row: it is joined, returned as unmatched, or dropped unencoded.

use std::ops::RangeInclusive;

use spilljoin_frames::hash::Remix;
use spilljoin_frames::row::BARE_ROW;
use spilljoin_frames::{BloomFilter, ByteSize, FilterGauge, KeyHasher};

use super::{Fault, SCAN_BYTES, Scanned};
use crate::Problem;
use crate::payload::Payloads;

/// What is known of the other side's keys. A row that it rules out is unmatched where it is read.
#[derive(Debug, Default)]
pub struct Partners {
    /// A filter of all of them.
    pub filter: Option<BloomFilter>,
    /// The range of those that have eight bytes, read as integers.
    pub range: Option<RangeInclusive<i64>>,
}

pub(super) struct Gate {
    hasher: KeyHasher,
    filter: Option<BloomFilter>,
    gauge: FilterGauge,
    keeps_unmatched: bool,
    row_limit: usize,
    /// The rows that the filter ruled out.
    pub filtered: u64,
    /// The rows that were not encoded.
    pub dropped: u64,
}

impl Gate {
    pub fn new(
        hasher: KeyHasher,
        filter: Option<BloomFilter>,
        keeps_unmatched: bool,
        row_limit: usize,
    ) -> Self {
        Self {
            hasher,
            filter,
            gauge: FilterGauge::default(),
            keeps_unmatched,
            row_limit,
            filtered: 0,
            dropped: 0,
        }
    }

    /// Encodes a row if it can matter, and tells whether the output is full.
    #[inline(always)]
    pub fn admit(
        &mut self,
        row: usize,
        key: Option<&[u8]>,
        payloads: &mut impl Payloads,
        out: &mut Scanned,
    ) -> Result<bool, Fault> {
        if let Some(key) = key {
            let hash = self.hasher.hash(key);
            if !self.filter.as_ref().is_some_and(|filter| self.gauge.rejects(|| filter.may_contain(hash))) {
                let owner = Remix::WORKER.pick(hash, out.lanes.len());
                let lane = &mut out.lanes[owner];
                let length = payloads.push(row, hash, key, &mut lane.rows, 1 + owner);
                lane.count += 1;
                out.hashes.push(hash);
                return self.check(row, key.len(), length, out);
            }
            self.filtered += 1;
            out.ruled_out.push((row, hash));
        }
        out.passed_over.push(row);
        if self.keeps_unmatched {
            self.check(row, 0, payloads.push(row, 0, &[], &mut out.unmatched, 0), out)
        } else {
            self.dropped += 1;
            Ok(false)
        }
    }

    /// Whether every row with a key is joined.
    pub fn admits_all(&self) -> bool {
        self.filter.is_none()
    }

    /// Encodes rows that are nothing but an integer key until the output is full, and gives how many.
    pub fn admit_integers(&self, keys: &[i64], out: &mut Scanned) -> usize {
        let (keys, hasher) = (&keys[..keys.len().min(SCAN_BYTES / BARE_ROW)], self.hasher);
        let lanes = &mut out.lanes[..];
        out.hashes.extend(keys.iter().map(|key| {
            let hash = hasher.hash(&key.to_le_bytes());
            lanes[Remix::WORKER.pick(hash, lanes.len())].rows.push_bare(hash, key.to_le_bytes());
            hash
        }));
        lanes.iter_mut().for_each(|lane| lane.count = (lane.rows.bytes().len() / BARE_ROW) as u64);
        out.bytes = keys.len() * BARE_ROW;
        keys.len()
    }

    #[inline(always)]
    fn check(
        &self,
        row: usize,
        key: usize,
        payload: Result<usize, Problem>,
        out: &mut Scanned,
    ) -> Result<bool, Fault> {
        let problem = match payload {
            Ok(payload) if payload.max(key) <= self.row_limit => {
                out.bytes += 8 + key + payload;
                out.longest_row = out.longest_row.max(payload.max(key));
                return Ok(out.bytes >= SCAN_BYTES);
            }
            Ok(_) => Problem::RowTooLong(ByteSize(self.row_limit as u64)),
            Err(problem) => problem,
        };
        Err(Fault { row, column: None, problem })
    }
}
