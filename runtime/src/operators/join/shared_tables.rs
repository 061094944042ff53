//! Probing in place: a worker looks its probe rows up in the tables of all the workers of its process.
//!
//! Then no probe row is sent, and none needs a payload. It takes every build row to be in memory, which is known only
//! once the tables are built. If a join later has to give up its frames, the remaining probe rows go through the exchange.
//!
//! A worker holds its read locks for one step, and takes the write lock of no table but its own. Meanwhile it never
//! waits for this join's exchange, but it may wait for a later stage's. Whoever waits for a lock lets its later stages
//! go on, so no two workers can wait for each other.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock, PoisonError, RwLock, RwLockReadGuard, TryLockError, TryLockResult};

use spilljoin_frames::Side;
use spilljoin_hhj::{Halted, Output, Prober, Probing};

use super::JoinRun;
use super::side::{InPlace, StepInPlace};
use super::sink::ResultSink;
use crate::error::Error;
use crate::pipeline::{Spillable, Task};
use crate::plan::frame_cost;

/// One worker's join, while it probes.
#[derive(Default)]
pub(super) struct JoinSlot {
    join: RwLock<Option<Probing>>,
    /// Whether its owner waits to change it. Others then take no new lock.
    is_wanted: AtomicBool,
    /// If it was shared when it was built: whether it has a key more than once.
    repeats_keys: OnceLock<bool>,
}

impl JoinSlot {
    fn read(&self, task: &Task) -> RwLockReadGuard<'_, Option<Probing>> {
        loop {
            if !self.is_wanted.load(SeqCst)
                && let Some(join) = if_free(self.join.try_read())
            {
                return join;
            }
            task.nap();
        }
    }
}

fn if_free<G>(attempt: TryLockResult<G>) -> Option<G> {
    match attempt {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}

fn no_join() -> Error {
    Error::Bug("a worker's join is not in its slot".into())
}

/// A worker's hold on its own slot.
pub(super) struct OwnTable {
    /// One for each worker of the process.
    slots: Arc<[JoinSlot]>,
    pub index: usize,
    frame_cost: u64,
    /// The pairs that were waiting to be counted when the join had to give up frames.
    counted_pairs: PairCount,
}

impl OwnTable {
    /// Puts a join in its slot, where no other worker may be looking yet. Also gives a prober for each slot.
    pub fn publish(run: &JoinRun, join: Probing) -> (Self, Vec<Prober>) {
        let (task, slots) = (run.task, &run.shared.slots);
        let index = task.endpoint().index() % slots.len();
        let probers = slots.iter().map(|_| join.prober()).collect();
        if join.is_shared() {
            slots[index].repeats_keys.get_or_init(|| join.has_repeated_keys());
        }
        *slots[index].join.write().unwrap_or_else(PoisonError::into_inner) = Some(join);
        let frame_cost = frame_cost(task.job().frame_size);
        (Self { slots: Arc::clone(slots), index, frame_cost, counted_pairs: PairCount(0) }, probers)
    }

    /// Takes the join back, once every worker has left its last step.
    pub fn withdraw(self, sink: &mut ResultSink) -> Result<Probing, Error> {
        sink.counter().into_iter().for_each(|pairs| *pairs += self.counted_pairs.0);
        self.slots[self.index].join.write().unwrap_or_else(PoisonError::into_inner).take().ok_or_else(no_join)
    }

    /// Changes the join, once no worker is in the middle of a step.
    pub fn change<T>(
        &self,
        task: &Task,
        change: impl FnOnce(&mut Probing) -> Result<T, spilljoin_hhj::Error>,
    ) -> Result<T, Error> {
        let slot = &self.slots[self.index];
        let mut join = loop {
            if let Some(join) = if_free(slot.join.try_write()) {
                break join;
            }
            slot.is_wanted.store(true, SeqCst);
            task.nap();
        };
        slot.is_wanted.store(false, SeqCst);
        Ok(change(join.as_mut().ok_or_else(no_join)?)?)
    }

    /// Only this worker ever takes the write lock, and it is not changing the join now.
    fn look<T: Default>(&self, look: impl FnOnce(&Probing) -> T) -> T {
        self.slots[self.index]
            .join
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .as_ref()
            .map(look)
            .unwrap_or_default()
    }
}

impl Spillable for OwnTable {
    const IS_MAPPED: bool = true;

    fn needed_bytes(&self) -> u64 {
        self.look(Probing::budget) as u64 * self.frame_cost
    }

    fn least_bytes(&self) -> u64 {
        self.look(Probing::least_frames) as u64 * self.frame_cost
    }

    fn has_spilled(&self) -> bool {
        self.look(Probing::has_spilled)
    }

    fn set_budget(&mut self, task: &Task, bytes: u64) -> Result<(), Error> {
        let mut pairs = PairCount(0);
        self.change(task, |join| {
            join.resize(JoinRun::frames_in(task, bytes), task.plan().hasher, &mut pairs)
        })?;
        self.counted_pairs.0 += pairs.0;
        Ok(())
    }
}

/// The output of a join that is being resized, which gives it no rows.
struct PairCount(u64);

impl Output for PairCount {
    fn pairs(&mut self, _: &[&[u8]], _: &[&[u8]]) -> Result<(), Halted> {
        Err(Halted)
    }

    fn preserved(&mut self, _: Side, _: &[&[u8]]) -> Result<(), Halted> {
        Err(Halted)
    }

    fn counter(&mut self) -> Option<&mut u64> {
        Some(&mut self.0)
    }

    fn checkpoint(&mut self) -> Result<(), Halted> {
        Ok(())
    }
}

/// The tables that together have every build row: one for each owner of keys, or one copy of all of them.
pub(super) struct SharedTables<'a> {
    slots: &'a [JoinSlot],
    probers: Vec<Prober>,
}

impl<'a> SharedTables<'a> {
    /// The tables in these slots, if each is shared. There must be a prober for each.
    pub fn new(slots: &'a [JoinSlot], probers: Vec<Prober>, with_repeated_keys: bool) -> Option<Self> {
        let suits =
            |slot: &JoinSlot| slot.repeats_keys.get().is_some_and(|&repeats| with_repeated_keys || !repeats);
        slots.iter().all(suits).then_some(Self { slots, probers })
    }
}

impl InPlace for SharedTables<'_> {
    fn lock(&mut self, task: &Task) -> Option<StepInPlace<'_>> {
        let joins: Vec<_> = self.slots.iter().map(|slot| slot.read(task)).collect();
        if joins.is_empty() || !joins.iter().all(|join| join.as_ref().is_some_and(Probing::is_shared)) {
            // No table is ever shared again, so later steps need take no lock.
            self.slots = &[];
            return None;
        }
        Some(Box::new(move |owner, rows, sink| {
            let table = owner % joins.len();
            Ok(joins[table].as_ref().ok_or_else(no_join)?.probe_shared(
                &mut self.probers[table],
                rows,
                sink,
            )?)
        }))
    }
}
