//! Cuts the keys of all workers into ranges with about the same number of rows.
//!
//! Each row is ordered by its key and then by a random *tie-break*. So a key that most rows have is divided too.

use super::consumer::Host;
use super::endpoint::Endpoint;
use super::router::Destinations;
use super::sample::Sample;
use crate::error::Error;

/// A sampled key is cut to this length. Rows that agree on so many bytes, and have more, stay together.
const SAMPLED_KEY_BYTES: usize = 256;

/// A key and a tie-break.
type Place = (Vec<u8>, u32);

pub(crate) struct KeySample {
    sample: Sample<Place>,
    rng: fastrand::Rng,
}

impl KeySample {
    /// One that is large enough for so many ranges.
    pub fn new(ranges: usize, seed: u64) -> Self {
        Self { sample: Sample::new(ranges), rng: fastrand::Rng::with_seed(seed) }
    }

    #[inline]
    pub fn offer<'k>(&mut self, key: impl FnOnce() -> &'k [u8]) {
        self.sample.offer(self.rng.u64(..), || {
            (key().iter().copied().take(SAMPLED_KEY_BYTES).collect(), self.rng.u32(..))
        });
    }

    /// Agrees with all other workers on the range of each.
    pub fn ranges(self, endpoint: &Endpoint, host: &dyn Host) -> Result<KeyRanges, Error> {
        let Self { sample, rng } = self;
        let sample = endpoint.combine(host, &sample, Sample::merge)?;
        let mut places: Vec<_> = sample.values().collect();
        places.sort_unstable();
        let workers = endpoint.peers();
        let splitter =
            |worker| places.get(worker * places.len() / workers).map(|&place: &&Place| place.clone());
        Ok(KeyRanges { splitters: (1..workers).filter_map(splitter).collect(), rng })
    }
}

/// The range of each worker. A clone places the same series of rows in the same way.
#[derive(Clone, Default)]
pub(crate) struct KeyRanges {
    /// Where each worker but the first takes over. Without any, the first has all rows.
    splitters: Vec<Place>,
    rng: fastrand::Rng,
}

impl KeyRanges {
    #[inline]
    pub fn worker_of(&mut self, key: &[u8]) -> usize {
        let own = (key, self.rng.u32(..));
        self.splitters.partition_point(|(key, tie_break)| (&key[..], *tie_break) <= own)
    }

    pub fn into_destinations(mut self) -> Destinations {
        Box::new(move |row, to| to.push(self.worker_of(row.key())))
    }
}
