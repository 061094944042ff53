//! Cuts the keys of all workers into ranges with about the same number of rows.
//!
//! Each row is ordered by its key and then by a random *tie-break*. So a key that most rows have is divided too.

use spilljoin_scan::Portion;

use super::consumer::Host;
use super::endpoint::Endpoint;
use super::message::{decode, encode};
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

    pub fn into_bytes(mut self) -> Result<Vec<u8>, Error> {
        self.sample.trim();
        encode(&self.sample)
    }

    /// Adds a sample of other rows, as [`KeySample::into_bytes`] gave it.
    pub fn add_bytes(&mut self, bytes: &[u8]) -> Result<(), Error> {
        decode(bytes).map(|sample| self.sample.merge(sample))
    }

    /// Agrees with all other workers on the range of each.
    pub fn ranges(self, endpoint: &Endpoint, host: &dyn Host) -> Result<KeyRanges, Error> {
        self.ranges_in(Portion::ALL, endpoint, host)
    }

    /// The same, within one portion of all keys. The rows of a key are all in one portion.
    pub fn ranges_in(
        self,
        portion: Portion,
        endpoint: &Endpoint,
        host: &dyn Host,
    ) -> Result<KeyRanges, Error> {
        let Self { sample, rng } = self;
        let sample = endpoint.combine(host, &sample, Sample::merge)?;
        let mut places: Vec<_> = sample.values().collect();
        places.sort_unstable();
        let start_of = |index: usize| match index {
            0 => Some(Vec::new()),
            _ => places.get(index * places.len() / portion.count).map(|(key, _)| key.clone()),
        };
        let (start, end) = (start_of(portion.index), start_of(portion.index + 1));
        let mut ranges = KeyRanges { start, end, splitters: Vec::new(), rng };
        places.retain(|(key, _)| ranges.has(key));
        let workers = endpoint.peers();
        let splitter =
            |worker| places.get(worker * places.len() / workers).map(|&place: &&Place| place.clone());
        ranges.splitters = (1..workers).filter_map(splitter).collect();
        Ok(ranges)
    }
}

/// The range of each worker. A clone places the same series of rows in the same way.
#[derive(Clone)]
pub(crate) struct KeyRanges {
    /// Where the first range starts and the last ends. A bound that is absent lies after all keys.
    start: Option<Vec<u8>>,
    end: Option<Vec<u8>>,
    /// Where each worker but the first takes over. Without any, the first has all rows.
    splitters: Vec<Place>,
    rng: fastrand::Rng,
}

impl KeyRanges {
    /// Whether any worker has a key.
    #[inline]
    pub fn has(&self, key: &[u8]) -> bool {
        self.start.as_deref().is_some_and(|start| start <= key)
            && self.end.as_deref().is_none_or(|end| key < end)
    }

    #[inline]
    pub fn worker_of(&mut self, key: &[u8]) -> usize {
        let own = (key, self.rng.u32(..));
        self.splitters.partition_point(|(key, tie_break)| (&key[..], *tie_break) <= own)
    }

    pub fn into_destinations(mut self) -> Destinations {
        Box::new(move |row, to| to.push(self.worker_of(row.key())))
    }
}
