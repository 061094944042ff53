//! Finds frequent keys in a sample of a scan's rows, in bounded space.

use spilljoin_frames::hash::Remix;

use super::hot_keys::{HOT_SHARE, WARM_SHARE};

/// The other keys of a counter then have only half of the votes that a warm key has.
const COUNTERS_PER_WORKER: usize = 64;
const LEAST_COUNTERS: usize = 1 << 10;
const MOST_COUNTERS: usize = 1 << 15;

/// One row in about `mean_gap` is sampled. The gaps are random, so no pattern of rows can hide a key. With
/// more workers a rarer key is hot, so the gaps are shorter: all scans together pass over so many rows.
const GAP_OF_ALL_SCANS: usize = 256;
const SHORTEST_MEAN_GAP: usize = 2;
const LONGEST_MEAN_GAP: usize = 16;
/// After so many samples for each counter, the gaps are `SPARSE_WEIGHT` times as long.
const DENSE_SAMPLES_PER_COUNTER: u64 = 16;
const SPARSE_WEIGHT: u32 = 8;

/// Fewer separate samples of a key than this could be chance.
const LEAST_RUNS: u16 = 12;
/// In a sorted input, every key is frequent for a while. So one run must have this many rows.
const LEAST_RUN_ROWS: usize = 384;
/// The most keys that one scan finds.
const MAX_FINDINGS: usize = 1024;

/// A majority vote among the keys that hash to one counter.
#[derive(Clone, Copy, Default)]
struct Counter {
    leader: u64,
    votes: u32,
    /// The leader's samples that followed another key's.
    runs: u16,
    /// Its share of the rows when it was last found.
    found_share: f32,
}

/// A key that may be hot.
#[derive(Debug, PartialEq)]
pub(super) struct Finding {
    pub hash: u64,
    /// Its share of the scan's rows, less the shares of earlier findings.
    pub share: f32,
    pub is_first: bool,
}

pub(super) struct Sketch {
    counters: Vec<Counter>,
    peers: usize,
    samples: u64,
    last_sample: u64,
    mean_gap: usize,
    /// The rows before the next sample.
    gap: usize,
    rng: fastrand::Rng,
    findings_left: usize,
}

impl Sketch {
    pub fn new(peers: usize, seed: u64) -> Self {
        let counters = (COUNTERS_PER_WORKER * peers).clamp(LEAST_COUNTERS, MOST_COUNTERS);
        Self {
            counters: vec![Counter::default(); counters],
            peers,
            samples: 0,
            last_sample: u64::MAX,
            mean_gap: (GAP_OF_ALL_SCANS / peers).clamp(SHORTEST_MEAN_GAP, LONGEST_MEAN_GAP),
            gap: 0,
            rng: fastrand::Rng::with_seed(seed),
            findings_left: MAX_FINDINGS,
        }
    }

    /// Takes note of the next rows, and gives the keys that they show to be frequent. A key is found again
    /// once its share has doubled, unless it `is_known`. `is_overloaded` tells whether a key's owner has been
    /// sent too many rows.
    pub fn find(
        &mut self,
        mut hashes: &[u64],
        is_known: impl Fn(u64) -> bool,
        is_overloaded: impl Fn(u64) -> bool,
    ) -> Vec<Finding> {
        let dense_samples = DENSE_SAMPLES_PER_COUNTER * self.counters.len() as u64;
        let mut frequent = Vec::new();
        while let Some((&hash, rest)) = hashes.get(self.gap..).and_then(<[u64]>::split_first) {
            // Early samples are dense, to act soon. A later one stands for several, so all rows weigh the same.
            let weight = if self.samples < dense_samples { 1 } else { SPARSE_WEIGHT };
            hashes = rest;
            self.gap = self.rng.usize(..2 * self.mean_gap * weight as usize - 1);
            self.samples += u64::from(weight);
            let starts_run = std::mem::replace(&mut self.last_sample, hash) != hash;
            if !is_known(hash) && self.vote(hash, weight, starts_run) {
                frequent.push(hash);
            }
        }
        self.gap -= hashes.len();
        frequent.sort_unstable();
        frequent.dedup();
        frequent.into_iter().filter_map(|hash| self.examine(hash, &is_overloaded)).collect()
    }

    fn counter(&mut self, hash: u64) -> &mut Counter {
        let index = Remix::SKETCH.pick(hash, self.counters.len());
        &mut self.counters[index]
    }

    /// Tells whether the key now has too many votes for chance.
    fn vote(&mut self, hash: u64, weight: u32, starts_run: bool) -> bool {
        let counter = self.counter(hash);
        if counter.votes == 0 {
            *counter = Counter { leader: hash, ..Counter::default() };
        }
        if counter.leader != hash {
            counter.votes = counter.votes.saturating_sub(weight);
            return false;
        }
        counter.votes = counter.votes.saturating_add(weight);
        counter.runs = counter.runs.saturating_add(starts_run.into());
        counter.votes >= u32::from(LEAST_RUNS) * weight
    }

    fn examine(&mut self, hash: u64, is_overloaded: impl Fn(u64) -> bool) -> Option<Finding> {
        let Counter { leader, votes, runs, found_share } = *self.counter(hash);
        let share = votes as f32 / self.samples as f32;
        let is_frequent = if runs >= LEAST_RUNS {
            let fair_shares = share * self.peers as f32;
            fair_shares > HOT_SHARE || fair_shares > WARM_SHARE && is_overloaded(hash)
        } else {
            share >= HOT_SHARE && votes as usize * self.mean_gap >= LEAST_RUN_ROWS
        };
        let is_news = share > 2.0 * found_share || share >= HOT_SHARE && found_share < HOT_SHARE;
        if leader != hash || !is_frequent || !is_news || self.findings_left == 0 {
            return None;
        }
        self.findings_left -= 1;
        self.counter(hash).found_share = share;
        Some(Finding { hash, share: share - found_share, is_first: found_share == 0.0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The keys that are found in a million rows.
    fn found(peers: usize, is_overloaded: bool, key: impl Fn(u64) -> u64) -> Vec<u64> {
        let mut sketch = Sketch::new(peers, 1);
        let hashes: Vec<_> = (0..1_000_000).map(key).collect();
        let steps = hashes.chunks(2000).flat_map(|step| sketch.find(step, |_| false, |_| is_overloaded));
        steps.filter(|finding| finding.is_first).map(|finding| finding.hash).collect()
    }

    #[test]
    fn a_key_with_half_a_workers_share_is_found_among_any_number_of_workers() {
        for peers in [2, 4, 100, 1000, 4000] {
            let key = |row| if row % (2 * peers as u64) == 1 { 7 } else { row + 10 };
            assert_eq!(found(peers, false, key), [7], "{peers} workers");
        }
    }

    #[test]
    fn a_key_with_a_tenth_of_a_share_is_found_only_if_its_owner_has_too_many_rows() {
        let key = |row| if row % 40 == 1 { 7 } else { row + 10 };
        assert_eq!(found(4, false, key), [0u64; 0]);
        assert_eq!(found(4, true, key), [7]);
    }

    #[test]
    fn the_runs_of_a_sorted_input_are_not_taken_for_hot_keys_but_a_long_one_is() {
        assert_eq!(found(100, true, |row| row / 100), [0u64; 0]);
        assert_eq!(found(100, true, |row| if row < 300_000 { row + 10 } else { 7 }), [7]);
    }
}
