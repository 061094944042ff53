//! Decides what becomes of each row: it is joined, returned as unmatched, or dropped unencoded.

use std::ops::Range;
use std::sync::Arc;

use arrow_buffer::BooleanBuffer;
use spilljoin_frames::hash::Remix;
use spilljoin_frames::row::BARE_ROW;
use spilljoin_frames::{ByteSize, FilterGauge, KeyFilter, KeyHasher};
use spilljoin_scan::RowFault;
use spilljoin_types::InputError;

use super::KeySlice;
use spilljoin_rows::ENCODED_BYTES;

use crate::buffers::EncodedRows;
use crate::filters::known_integers;
use spilljoin_rows::Payloads;

const PREFETCHED_KEYS: usize = 64;

pub(super) struct Partitioner {
    hasher: KeyHasher,
    /// A row with any other key takes no part, not even as unmatched.
    pub slice: Option<KeySlice>,
    filter: Option<Arc<KeyFilter>>,
    pub gauge: FilterGauge,
    keeps_unmatched: bool,
    /// Whether each step must tell which rows the filter ruled out, and not only how many.
    pub lists_ruled_out: bool,
    row_limit: usize,
    /// The rows that the filter ruled out.
    pub filtered: u64,
    /// The rows that were not encoded.
    pub dropped: u64,
}

impl Partitioner {
    pub fn new(
        hasher: KeyHasher,
        filter: Option<Arc<KeyFilter>>,
        keeps_unmatched: bool,
        row_limit: usize,
    ) -> Self {
        Self {
            hasher,
            slice: None,
            filter,
            gauge: FilterGauge::default(),
            keeps_unmatched,
            lists_ruled_out: false,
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
        out: &mut EncodedRows,
    ) -> Result<bool, RowFault> {
        if self.slice.is_some_and(|slice| !slice.has(key)) {
            out.passed_over.push(row);
            self.dropped += 1;
            return Ok(false);
        }
        if let Some(key) = key {
            let hash = self.hasher.hash(key);
            if !self
                .filter
                .as_ref()
                .is_some_and(|filter| self.gauge.rejects(|| filter.may_contain(key, hash)))
            {
                return self.join(row, key, hash, payloads, out);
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

    #[inline(always)]
    fn join(
        &self,
        row: usize,
        key: &[u8],
        hash: u64,
        payloads: &mut impl Payloads,
        out: &mut EncodedRows,
    ) -> Result<bool, RowFault> {
        let owner = Remix::WORKER.pick(hash, out.partitions.len());
        let partition = &mut out.partitions[owner];
        let length = payloads.push(row, hash, key, &mut partition.rows, 1 + owner);
        partition.count += 1;
        out.hashes.push(hash);
        self.check(row, key.len(), length, out)
    }

    /// Whether the filter is on, and the rows that it rules out are not wanted.
    pub fn sifts(&self) -> bool {
        let needs_each_row = self.keeps_unmatched || self.slice.is_some();
        self.filter.is_some() && self.gauge.is_asking() && !needs_each_row
    }

    /// While it sifts: encodes the rows with integer keys that pass the filter, until the output is full. Of the
    /// rows `taking_part`, only those that `may_match` are tested. Gives the row after the last.
    #[inline(always)]
    pub fn admit_sifted(
        &mut self,
        window: Range<usize>,
        keys: &[i64],
        [taking_part, may_match]: [&BooleanBuffer; 2],
        payloads: &mut impl Payloads,
        out: &mut EncodedRows,
    ) -> Result<usize, RowFault> {
        let known = |filter: &Arc<KeyFilter>| known_integers(keys, may_match, self.hasher, filter);
        let known = self.filter.as_ref().map_or_else(|| may_match.clone(), known);
        let mut rows = window.len();
        for at in known.set_indices() {
            let key = keys[at].to_le_bytes();
            if self.join(window.start + at, &key, self.hasher.hash(&key), payloads, out)? {
                rows = at + 1;
                break;
            }
        }
        let [taking_part, asked, known] = [taking_part, may_match, &known].map(|all| all.slice(0, rows));
        if self.lists_ruled_out {
            let with_hash = |at: usize| (window.start + at, self.hasher.hash(&keys[at].to_le_bytes()));
            out.ruled_out.extend((&asked & &!&known).set_indices().map(with_hash));
            out.passed_over.extend((&taking_part & &!&known).set_indices().map(|at| window.start + at));
        }
        let [taking_part, asked, known] = [taking_part, asked, known].map(|rows| rows.count_set_bits());
        self.gauge.note(asked as u32, (asked - known) as u32);
        self.filtered += (asked - known) as u64;
        self.dropped += (taking_part - known) as u64;
        Ok(window.start + rows)
    }

    /// Encodes rows whose keys can be had in any order, until the output is full. Gives the row after that.
    #[inline(always)]
    pub fn admit_all<K: AsRef<[u8]>>(
        &mut self,
        window: Range<usize>,
        key: impl Fn(usize) -> Option<K>,
        payloads: &mut impl Payloads,
        out: &mut EncodedRows,
    ) -> Result<usize, RowFault> {
        for start in window.clone().step_by(PREFETCHED_KEYS) {
            let rows = start..window.end.min(start + PREFETCHED_KEYS);
            // Hashing a key twice costs far less than waiting for the filter.
            if let Some(KeyFilter::Bloom(filter)) = self.filter.as_deref()
                && filter.is_large()
                && self.gauge.is_asking()
            {
                rows.clone()
                    .filter_map(&key)
                    .for_each(|key| _ = filter.prefetch(self.hasher.hash(key.as_ref())));
            }
            for row in rows {
                if self.admit(row, key(row).as_ref().map(K::as_ref), payloads, out)? {
                    return Ok(row + 1);
                }
            }
        }
        Ok(window.end)
    }

    /// Whether every row with a key is joined.
    pub fn admits_all(&self) -> bool {
        self.filter.is_none() && self.slice.is_none()
    }

    /// Encodes rows that are nothing but an integer key until the output is full, and gives how many.
    pub fn admit_integers(&self, keys: &[i64], out: &mut EncodedRows) -> usize {
        let keys = &keys[..keys.len().min(ENCODED_BYTES / BARE_ROW)];
        let hasher = self.hasher;
        let partitions = &mut out.partitions[..];
        out.hashes.extend(keys.iter().map(|key| {
            let hash = hasher.hash(&key.to_le_bytes());
            partitions[Remix::WORKER.pick(hash, partitions.len())].rows.push_bare(hash, key.to_le_bytes());
            hash
        }));
        for partition in partitions.iter_mut() {
            partition.count = (partition.rows.bytes().len() / BARE_ROW) as u64;
        }
        out.bytes = keys.len() * BARE_ROW;
        keys.len()
    }

    #[inline(always)]
    fn check(
        &self,
        row: usize,
        key: usize,
        payload: Result<usize, InputError>,
        out: &mut EncodedRows,
    ) -> Result<bool, RowFault> {
        let problem = match payload {
            Ok(payload) if payload.max(key) <= self.row_limit => {
                out.bytes += 8 + key + payload;
                out.longest_row = out.longest_row.max(payload.max(key));
                return Ok(out.bytes >= ENCODED_BYTES);
            }
            Ok(_) => InputError::RowTooLong(ByteSize(self.row_limit as u64)),
            Err(problem) => problem,
        };
        Err(RowFault { row, column: None, problem })
    }
}
