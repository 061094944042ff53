//! The rows of hot keys in a join by order. They get a round of their own, which divides them by their values.
//!
//! The rows of a key wait where they were read from the moment that it is found to be hot. Its owner adds replicas of the
//! build rows that it had by then. Each probe row then goes to one worker, in even ranges, and each build row to every
//! worker that may need it.

use spilljoin_frames::Rows;
use spilljoin_hhj::OrderedProbing;
use spilljoin_spill::Stash;

use crate::error::Error;
use crate::exchange::{Consumer, Content, Destinations, HotKey, KeySample, Need, Neighbours, Router};
use crate::pipeline::Task;
use crate::plan::{JoinMethod, JoinStage};

/// The sample has so many times the usual size, since these rows may be nearly all of the work.
const SAMPLE_FACTOR: usize = 4;

/// One worker's rows of hot keys.
pub(super) struct HotRows {
    build: Stash,
    neighbours: Neighbours,
    rng: fastrand::Rng,
    probe: Stash,
    probe_keys: KeySample,
}

/// Gives the rows of hot keys to one function, and all others to another.
pub(super) struct Dividing<H, U> {
    pub hot: H,
    pub usual: U,
}

impl<H: FnMut(&[u8]) -> Result<(), Error>, U: Consumer> Consumer for Dividing<H, U> {
    fn take(&mut self, content: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        if content == Content::HotRows { (self.hot)(rows) } else { self.usual.take(content, rows, count) }
    }
}

impl HotRows {
    pub fn new(task: &Task) -> Self {
        let (peers, seed) = (task.endpoint().peers(), task.worker.seed());
        Self {
            build: Stash::new(task.worker.spill_config()),
            neighbours: Neighbours::new(peers),
            rng: fastrand::Rng::with_seed(seed),
            probe: Stash::new(task.worker.spill_config()),
            probe_keys: KeySample::new(SAMPLE_FACTOR * peers, seed),
        }
    }

    pub fn add_build_rows(&mut self, rows: &[u8]) -> Result<(), spilljoin_spill::Error> {
        Rows::new(rows).for_each(|row| self.neighbours.offer_neighbour(self.rng.u64(..), row));
        self.build.push(rows)
    }

    pub fn add_probe_rows(&mut self, rows: &[u8]) -> Result<(), Error> {
        Rows::new(rows).for_each(|row| self.probe_keys.offer(|| row.key()));
        Ok(self.probe.push(rows)?)
    }

    /// Takes what this worker's table has of the hot keys that it owns, and counts those in the report.
    pub fn add_from_table<'k>(
        &mut self,
        task: &Task,
        table: &mut OrderedProbing,
        keys: impl Iterator<Item = &'k HotKey>,
    ) -> Result<(), Error> {
        let router = Router::by_hash(task.endpoint());
        let mut owned: Vec<_> = keys.map(|key| key.hash).filter(|&hash| router.owns(hash)).collect();
        owned.sort_unstable();
        owned.dedup();
        task.outcome().report.hot_keys = owned.len() as u64;
        Ok(table.copy_build_rows(&owned, |rows| Ok(self.add_build_rows(rows)?))?)
    }

    /// Agrees with all other workers on where the rows go, and gives them with that: first the build rows.
    pub fn divide(mut self, task: &Task, join: &JoinStage) -> Result<[(Stash, Destinations); 2], Error> {
        let endpoint = task.endpoint();
        let is_as_of = join.method == JoinMethod::AsOf;
        let ranges = self.probe_keys.ranges(endpoint, task)?;
        let mut needs = vec![None; endpoint.peers()];
        let mut rehearsal = ranges.clone();
        self.probe.read(|rows| {
            Rows::new(rows)
                .for_each(|row| Need::include(&mut needs[rehearsal.worker_of(row.key())], row, is_as_of));
            task.give_way();
            Ok::<_, Error>(())
        })?;
        let mut needs = endpoint.combine(task, &needs, |all, more| Need::merge(all, more))?;
        if is_as_of {
            let neighbours = endpoint.combine(task, &self.neighbours, Neighbours::merge)?;
            needs.iter_mut().flatten().for_each(|need| need.reach_neighbours(&neighbours));
        }
        let unneeded_go_to = join.returns().preserves(join.build).then_some(endpoint.index());
        Ok([
            (self.build, Need::destinations(needs, is_as_of, unneeded_go_to)),
            (self.probe, ranges.into_destinations()),
        ])
    }
}
