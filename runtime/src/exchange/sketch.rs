//! Finds hot keys in a sample of a scan's rows, in constant space.

use spilljoin_frames::hash::Remix;

const COUNTERS: usize = 1024;
/// One row in about this many is sampled. The gaps are random, so no pattern of rows can hide a key.
const MEAN_GAP: usize = 16;
/// After this many samples, the gaps are `SPARSE_WEIGHT` times as long.
const DENSE_SAMPLES: u64 = 16 << 10;
const SPARSE_WEIGHT: usize = 8;
/// Fewer samples of a key than this could be chance.
const LEAST_SAMPLES: u64 = 24;

/// A majority vote among the keys that hash to one counter.
#[derive(Clone, Copy, Default)]
struct Counter {
    leader: u64,
    votes: u64,
}

pub(super) struct Sketch {
    counters: Vec<Counter>,
    samples: u64,
    /// A key is hot if it has more than one in this many rows: a quarter of a worker's fair share.
    share: u64,
    /// The rows before the next sample.
    gap: usize,
    rng: fastrand::Rng,
    /// How many more keys may be reported.
    keys_left: usize,
}

impl Sketch {
    pub fn new(peers: usize, seed: u64, most: usize) -> Self {
        let share = (4 * peers).min(COUNTERS / 4) as u64;
        Self {
            counters: vec![Counter::default(); COUNTERS],
            samples: 0,
            share,
            gap: 0,
            rng: fastrand::Rng::with_seed(seed),
            keys_left: most,
        }
    }

    /// Takes note of the next rows, and gives the keys that they show to be hot. Rows of keys that
    /// are `known` do not count.
    pub fn find_hot(&mut self, mut hashes: &[u64], known: impl Fn(u64) -> bool) -> Vec<u64> {
        let mut hot = Vec::new();
        while let Some((&hash, rest)) = hashes.get(self.gap..).and_then(<[u64]>::split_first) {
            // Early samples are dense, to act soon. A later one stands for several, so all rows weigh the same.
            let weight = if self.samples < DENSE_SAMPLES { 1 } else { SPARSE_WEIGHT };
            hashes = rest;
            self.gap = self.rng.usize(..2 * MEAN_GAP * weight - 1);
            if !known(hash) && !hot.contains(&hash) && self.sample(hash, weight as u64) {
                hot.push(hash);
            }
        }
        self.gap -= hashes.len();
        hot
    }

    fn sample(&mut self, hash: u64, weight: u64) -> bool {
        self.samples += weight;
        let Counter { leader, votes } = &mut self.counters[Remix::SKETCH.pick(hash, COUNTERS)];
        if *votes == 0 {
            *leader = hash;
        }
        *votes = if *leader == hash { *votes + weight } else { votes.saturating_sub(weight) };
        let has_its_share = *votes >= LEAST_SAMPLES && *votes * self.share > self.samples;
        let hot = *leader == hash && has_its_share && self.keys_left > 0;
        if hot {
            *votes = 0;
            self.keys_left -= 1;
        }
        hot
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_in_every_other_row_is_found_and_even_keys_are_not() {
        let found = |key: fn(u64) -> u64| {
            let mut sketch = Sketch::new(4, 1, 1);
            sketch.find_hot(&(0..100_000).map(key).collect::<Vec<_>>(), |_| false)
        };
        assert_eq!(found(|row| if row % 2 == 0 { row } else { 7 }), [7]);
        assert_eq!(found(|row| row % 100), [0u64; 0]);
    }

    #[test]
    fn a_key_that_starts_late_is_found_once_it_has_its_share() {
        let mut sketch = Sketch::new(4, 1, 1);
        let found = (0..1_000_000)
            .position(|row| sketch.find_hot(&[if row < 300_000 { row + 10 } else { 7 }], |_| false) == [7]);
        assert!((315_000..325_000).contains(&found.unwrap()), "{found:?}");
    }
}
