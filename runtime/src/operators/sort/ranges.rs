//! Cuts the sort keys of all workers into ranges with about the same number of rows.
//!
//! Each row is ordered by its key and then by a random *tie-break*. So a key that most rows have is divided too.

use crate::error::Error;
use crate::exchange::{Destinations, Sample};
use crate::pipeline::Task;
use spilljoin_sink::Destination;

/// A sampled key is cut to this length. Rows that agree on so many bytes, and have more, stay together.
const SAMPLED_KEY_BYTES: usize = 256;

pub(super) struct RangeSample {
    sample: Sample<(Vec<u8>, u32)>,
    rng: fastrand::Rng,
}

impl RangeSample {
    pub fn new(task: &Task) -> Self {
        Self {
            sample: Sample::new(task.endpoint().peers()),
            rng: fastrand::Rng::with_seed(task.worker.seed()),
        }
    }

    #[inline]
    pub fn offer<'k>(&mut self, key: impl FnOnce() -> &'k [u8]) {
        self.sample.offer(self.rng.u64(..), || {
            (key().iter().copied().take(SAMPLED_KEY_BYTES).collect(), self.rng.u32(..))
        });
    }

    /// Agrees with all other workers on the range of each.
    pub fn ranges(self, task: &Task) -> Result<Destinations, Error> {
        if task.endpoint().peers() == 1 || task.job().output == Some(Destination::Caller) {
            // Batches that are handed to a calling program cannot wait on disk for their turn.
            return Ok(Box::new(|_, to| to.push(0)));
        }
        let workers = task.endpoint().peers();
        let Self { sample, mut rng } = self;
        let sample = task.endpoint().combine(task, &sample, Sample::merge)?;
        let mut values: Vec<_> = sample.values().collect();
        values.sort_unstable();
        let splitters: Vec<_> = (1..workers)
            .filter_map(|worker| values.get(worker * values.len() / workers).copied().cloned())
            .collect();
        Ok(Box::new(move |row, to| {
            let own = (row.key(), rng.u32(..));
            to.push(splitters.partition_point(|(key, tie_break)| (&key[..], *tie_break) <= own));
        }))
    }
}
