//! The keys of one slice of a resumable job.

use serde::{Deserialize, Serialize};
use spilljoin_scan::Portion;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// A part of all keys.
///
/// A later release may finish the job, so a key's slice must stay the same, and with it the key's bytes.
/// That is why this does not use the hash of the join, which is free to change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeySlice {
    /// Which part.
    pub portion: Portion,
    /// The seed is the same for all slices of a job.
    pub seed: u64,
}

impl KeySlice {
    /// Null keys belong to the first slice.
    #[inline(always)]
    pub fn has(self, key: Option<&[u8]>) -> bool {
        let hash = key.map_or(0, |key| xxh3_64_with_seed(key, self.seed));
        ((u128::from(hash) * self.portion.count as u128) >> 64) as usize == self.portion.index
    }
}
