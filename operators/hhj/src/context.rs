//! What all of a worker's rounds share.

use spilljoin_frames::{ByteSize, Frame, FramePool};

use crate::{Algorithm, Config, Error, Optimisation, Stats};
use spilljoin_spill::SpillFile;

pub(crate) struct Context {
    pub config: Config,
    pub pool: FramePool,
    pub spill: SpillFile,
    pub rng: fastrand::Rng,
    pub stats: Stats,
    /// Whether rows on disk may be marked as matched, which only an eviction causes.
    pub has_matched_on_disk: bool,
}

impl Context {
    pub fn new(config: Config) -> Result<Self, Error> {
        let size = ByteSize((config.frames as u64).saturating_mul(config.frame_size as u64));
        let pool = FramePool::new(config.frames, config.most_frames, config.frame_size);
        Ok(Self {
            pool: pool.map_err(|source| Error::Reserve { size, source })?,
            spill: SpillFile::new(config.spill.clone()),
            rng: fastrand::Rng::with_seed(config.seed),
            stats: Stats { frame_budget: config.frames as u64, ..Stats::default() },
            has_matched_on_disk: false,
            config,
        })
    }

    pub fn uses(&self, optimisation: Optimisation) -> bool {
        self.config.policies.uses(optimisation)
    }

    /// Whether this is the indexed nested loop, which never spills.
    pub fn is_indexed(&self) -> bool {
        self.config.policies.algorithm == Algorithm::IndexedNestedLoop
    }

    pub fn index_too_large(&self) -> Error {
        let budget = ByteSize(self.config.frames as u64 * self.config.frame_size as u64);
        Error::IndexTooLarge { side: self.config.build, budget }
    }

    /// Sets the budget. No frame beyond a lower one may be taken.
    pub fn resize_pool(&mut self, frames: usize) {
        self.pool.resize(frames);
        self.stats.frame_budget = self.stats.frame_budget.max(self.pool.budget() as u64);
    }

    /// Takes frames that the caller has already made room for.
    pub fn take_reserved(&self, count: usize) -> Result<Frame, Error> {
        self.pool.take(count).ok_or(Error::Budget)
    }
}
