//! An even sample of the rows of all workers, from which they agree on ranges.

use serde::{Deserialize, Serialize};

/// With so many samples, a worker's share deviates by about an eighth.
const SAMPLES_PER_WORKER: usize = 64;
const SAMPLES: std::ops::RangeInclusive<usize> = 512..=8192;

/// Each row draws a random lot. The sample has the values of those that drew the lowest.
#[derive(Serialize, Deserialize)]
pub(crate) struct Sample<T> {
    drawn: Vec<(u64, T)>,
    size: usize,
    /// No higher lot can be among them.
    threshold: u64,
}

impl<T> Sample<T> {
    pub fn new(peers: usize) -> Self {
        let size = (SAMPLES_PER_WORKER * peers).clamp(*SAMPLES.start(), *SAMPLES.end());
        Self { drawn: Vec::new(), size, threshold: u64::MAX }
    }

    #[inline]
    pub fn offer(&mut self, lot: u64, value: impl FnOnce() -> T) {
        if lot < self.threshold {
            self.drawn.push((lot, value()));
            if self.drawn.len() >= 2 * self.size {
                self.trim();
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.drawn.extend(other.drawn);
        self.trim();
    }

    pub fn trim(&mut self) {
        self.drawn.sort_unstable_by_key(|&(lot, _)| lot);
        self.threshold = self.drawn.get(self.size).map_or(self.threshold, |&(lot, _)| lot);
        self.drawn.truncate(self.size);
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.drawn.iter().map(|(_, value)| value)
    }
}
