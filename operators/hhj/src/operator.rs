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

    /// Lowers the budget to so many frames, for good.
    pub fn shrink(&mut self, frames: usize) -> Result<(), Error> {
        if frames < self.cx.pool.budget() { self.build.shrink(&mut self.cx, frames) } else { Ok(()) }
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

    /// The frames that it has a use for. The rest of its budget may go to others, once it has shrunk to these.
    pub fn frames_needed(&self) -> usize {
        self.probe.frames_needed(&self.cx)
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

    /// Lowers the budget to so many frames, for good. `hasher` is the one that hashed the rows.
    pub fn shrink(&mut self, frames: usize, hasher: KeyHasher, output: &mut dyn Output) -> Result<(), Error> {
        if frames < self.cx.pool.budget() {
            self.probe.shrink(&mut self.cx, frames, hasher, output)
        } else {
            Ok(())
        }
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
        let Context { pool, spill, stats, .. } = self.cx;
        Ok(Stats {
            peak_frames: pool.peak() as u64,
            frames_lent: stats.frame_budget - pool.budget() as u64,
            spill_bytes_written: spill.bytes_written,
            spill_bytes_read: spill.bytes_read,
            ..stats
        })
    }
}
