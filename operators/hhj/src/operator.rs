//! The operator as its caller sees it: two phases, as two types.

use spilljoin_frames::{KeyHasher, Row, RowBuffer};

use crate::build::Build;
use crate::context::Context;
use crate::matching::{Duties, Matcher};
use crate::probe::Probe;
use crate::{Config, Error, Output, Stats, rounds, uniqueness};

/// A join that is receiving its build input.
pub struct Building {
    cx: Context,
    build: Build,
}

impl Building {
    /// Starts a join.
    pub fn new(config: Config) -> Result<Self, Error> {
        let side = config.build;
        let mut cx = Context::new(config)?;
        let build = Build::new(&mut cx, 0, side, false, None)?;
        Ok(Self { cx, build })
    }

    /// Takes build rows, laid end to end.
    pub fn insert(&mut self, rows: &[u8]) -> Result<(), Error> {
        self.build.insert(&mut self.cx, rows)
    }

    /// The frames that it may hold now.
    pub fn budget(&self) -> usize {
        self.cx.pool.budget()
    }

    /// The bytes in one of them.
    pub fn frame_size(&self) -> usize {
        self.cx.config.frame_size
    }

    /// The budget under which the rows so far would need no further spilling.
    pub fn frames_needed(&self) -> usize {
        self.build.frames_needed(&self.cx)
    }

    /// The lowest budget that it can go on with. The indexed nested loop cannot spill, so it keeps what it has.
    pub fn least_frames(&self) -> usize {
        if self.cx.is_indexed() { self.frames_needed() } else { self.build.least_frames() }
    }

    /// Whether a partition has gone to disk.
    pub fn has_spilled(&self) -> bool {
        self.build.has_spilled()
    }

    /// Sets the budget, and spills what no longer fits.
    pub fn resize(&mut self, frames: usize) -> Result<(), Error> {
        let frames = frames.min(self.cx.config.most_frames);
        self.build.resize(&mut self.cx, frames)
    }

    /// Ends the build input, joins nothing, and gives the payload of a row whose key is repeated.
    pub fn find_repeat(mut self, output: &mut dyn Output) -> Result<Option<Vec<u8>>, Error> {
        uniqueness::find_repeat(&mut self.cx, self.build, output)
    }

    /// Ends the build input.
    pub fn finish(mut self) -> Result<Probing, Error> {
        let probe = self.build.finish(&mut self.cx)?;
        Ok(Probing { cx: self.cx, probe })
    }
}

/// One thread's state for probing one shared join.
pub struct Prober(Matcher);

/// A join that is receiving its probe input.
pub struct Probing {
    cx: Context,
    probe: Probe,
}

impl Probing {
    /// Takes probe rows, laid end to end, and returns the part of the result that is known at once.
    pub fn probe(&mut self, rows: &[u8], output: &mut dyn Output) -> Result<(), Error> {
        self.probe.probe(&mut self.cx, rows, output)
    }

    /// Lets several threads probe at once, if the whole build input is in memory. That lasts until the
    /// join has to give up the frames.
    pub fn share(&mut self, output: &mut dyn Output) {
        self.probe.share(&self.cx, output);
    }

    /// The frames that it may hold now.
    pub fn budget(&self) -> usize {
        self.cx.pool.budget()
    }

    /// The lowest budget that it can go on with, once its resident rows have been evicted.
    pub fn least_frames(&self) -> usize {
        self.probe.least_frames()
    }

    /// Whether there are spilled pairs for later rounds.
    pub fn has_spilled(&self) -> bool {
        !self.probe.is_all_resident()
    }

    /// Whether [`Probing::probe_shared`] may be called.
    pub fn is_shared(&self) -> bool {
        self.probe.is_shared()
    }

    /// Whether one probe row can make several pairs with the rows that are in memory.
    pub fn has_repeated_keys(&self) -> bool {
        self.probe.resident_repeat().is_some()
    }

    /// What one thread needs to probe this join while it is shared.
    pub fn prober(&self) -> Prober {
        Prober(Matcher::new(self.cx.config.returns, self.cx.config.build, Duties::ALL))
    }

    /// Takes probe rows, and returns all of their part of the result at once. No row is kept.
    pub fn probe_shared(
        &self,
        prober: &mut Prober,
        rows: &[u8],
        output: &mut dyn Output,
    ) -> Result<(), Error> {
        self.probe.probe_shared(&self.cx, &mut prober.0, rows, output)
    }

    /// Sets the budget. A lower one may evict all resident rows. `hasher` is the one that hashed the rows, and `output`
    /// is given no rows: only the count of pairs that were waiting to be counted.
    pub fn resize(&mut self, frames: usize, hasher: KeyHasher, output: &mut dyn Output) -> Result<(), Error> {
        if frames < self.budget() {
            return self.probe.shrink(&mut self.cx, frames, hasher, output);
        }
        self.cx.resize_pool(frames);
        Ok(())
    }

    /// Copies the build rows that [`HotKeys`](crate::HotKeys) needs for the key of `row`, unless they take
    /// more than `limit` bytes.
    pub fn partners(&mut self, row: Row, limit: usize) -> Result<Option<RowBuffer>, Error> {
        self.probe.partners(&mut self.cx, row, limit)
    }

    /// Ends the probe input, and joins whatever was spilled.
    pub fn finish(mut self, output: &mut dyn Output) -> Result<Stats, Error> {
        let pairs = self.probe.finish(&mut self.cx, output)?;
        rounds::join_all(&mut self.cx, pairs, output)?;
        let Context { pool, spill, mut stats, .. } = self.cx;
        stats.add_traffic(spill.traffic());
        Ok(Stats { peak_frames: pool.peak() as u64, ..stats })
    }
}
