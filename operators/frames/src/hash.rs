//! Key hashing. A key is hashed once, the same way on every host, and each use remixes that hash so
//! that worker, partition, table slot and filter bits are independent of each other.

use xxhash_rust::xxh3::xxh3_64_with_seed;

/// The width of a row's hash. Keys are always compared too, so a collision costs only time, and at
/// this width it takes ten billion distinct keys for one in a hundred to collide.
pub const HASH_BITS: u32 = 40;

/// A job's hash function.
#[derive(Clone, Copy, Debug)]
pub struct KeyHasher {
    seed: u64,
    mask: u64,
}

impl KeyHasher {
    /// A hash function of `bits` bits. Fewer than [`HASH_BITS`] force collisions, for tests.
    pub fn new(seed: u64, bits: u32) -> Self {
        Self { seed, mask: (1 << bits.min(HASH_BITS)) - 1 }
    }

    /// The hash of a key's canonical bytes.
    #[inline(always)]
    pub fn hash(&self, key: &[u8]) -> u64 {
        match key.try_into().map(u64::from_le_bytes) {
            // Integers are the common key, and two multiplications mix one well.
            Ok(integer) => {
                let mixed = Remix(self.seed).apply(integer ^ (integer >> 31));
                (mixed >> (64 - HASH_BITS)) & self.mask
            }
            Err(_) => xxh3_64_with_seed(key, self.seed) & self.mask,
        }
    }
}

/// One use of a row's hash.
#[derive(Clone, Copy, Debug)]
pub struct Remix(u64);

impl Remix {
    /// Chooses the worker.
    pub const WORKER: Remix = Remix::nth(1);
    /// Chooses the table's slot and tag.
    pub const TABLE: Remix = Remix::nth(2);
    /// Chooses a Bloom filter's word and bits.
    pub const FILTER: Remix = Remix::nth(3);
    /// Chooses the counter in a frequency sketch, or the entry in a cache of keys.
    pub const SKETCH: Remix = Remix::nth(4);

    /// Chooses the partition in a round of the given depth.
    pub fn partition(depth: u32) -> Remix {
        Remix::nth(5 + u64::from(depth))
    }

    const fn nth(n: u64) -> Remix {
        // Multiples of the golden ratio, as in SplitMix64, whose multipliers `apply` uses too.
        Remix(n.wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }

    /// Sixty-four bits that look unrelated to those of any other use.
    #[inline(always)]
    pub fn apply(self, hash: u64) -> u64 {
        let mixed = (hash ^ self.0).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        (mixed ^ (mixed >> 32)).wrapping_mul(0x94d0_49bb_1331_11eb)
    }

    /// A number below `n`.
    #[inline]
    pub fn pick(self, hash: u64, n: usize) -> usize {
        scale(self.apply(hash), n)
    }
}

/// Maps the high bits of `mixed` evenly onto `0..n`, without a division.
#[inline]
pub fn scale(mixed: u64, n: usize) -> usize {
    ((u128::from(mixed) * n as u128) >> 64) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_use_of_a_hash_is_independent_of_the_others() {
        let hasher = KeyHasher::new(1, HASH_BITS);
        let uses = [Remix::WORKER, Remix::TABLE, Remix::FILTER, Remix::partition(0), Remix::partition(1)];
        for (at, first) in uses.iter().enumerate() {
            for second in &uses[..at] {
                let mut cells = [[0; 8]; 8];
                for key in 0..64_000u64 {
                    let hash = hasher.hash(&key.to_le_bytes());
                    cells[first.pick(hash, 8)][second.pick(hash, 8)] += 1;
                }
                assert!(cells.as_flattened().iter().all(|n| (850..1150).contains(n)), "{cells:?}");
            }
        }
    }
}
