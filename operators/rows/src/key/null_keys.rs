//! Estimates how many rows lack a partner only because a part of their key is null.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

const KEPT: usize = 256;

/// The keys with a null in them that have the lowest hashes. Two inputs that share keys keep the same ones,
/// whatever their order and size.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NullKeys {
    /// The rows of each of those keys.
    lowest: BTreeMap<u64, u64>,
    rows: u64,
}

impl NullKeys {
    pub(crate) fn add(&mut self, key: &[u8]) {
        self.rows += 1;
        self.keep(xxh3_64(key), 1);
    }

    fn keep(&mut self, hash: u64, rows: u64) {
        if hash <= self.threshold() {
            *self.lowest.entry(hash).or_default() += rows;
        }
        if self.lowest.len() > KEPT {
            self.lowest.pop_last();
        }
    }

    /// Every key whose hash is at most this has been kept.
    fn threshold(&self) -> u64 {
        self.lowest.last_key_value().filter(|_| self.lowest.len() == KEPT).map_or(u64::MAX, |(hash, _)| *hash)
    }

    /// Adds what another scan saw.
    pub fn merge(&mut self, other: &NullKeys) {
        self.rows += other.rows;
        for (&hash, &rows) in other.lowest.iter() {
            self.keep(hash, rows);
        }
    }

    /// About how many of these rows have a key that the other input has too.
    pub fn rows_shared_with(&self, other: &NullKeys) -> u64 {
        let known = || self.lowest.range(..=other.threshold());
        let all: u64 = known().map(|(_, rows)| rows).sum();
        let shared: u64 =
            known().filter(|(hash, _)| other.lowest.contains_key(hash)).map(|(_, rows)| rows).sum();
        (self.rows as f64 * shared as f64 / all.max(1) as f64) as u64
    }
}
