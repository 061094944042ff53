//! Probing in place: a worker looks its probe rows up in the tables of all the workers of its process.
//!
//! Then no probe row is sent, and none needs a payload. It takes every build row to be in memory, which is
//! known only once the tables are built. If a join later has to give up its frames, the remaining probe
//! rows go through the exchange as usual.
//!
//! A worker holds its read locks for one step, and takes the write lock of no table but its own. Meanwhile it never
//! waits for this join's exchange, but it may wait for a later stage's. So whoever waits for a lock serves the later
//! stages, and no two workers can wait for each other.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{OnceLock, PoisonError, RwLock, RwLockReadGuard, TryLockError, TryLockResult};

use spilljoin_codec::EncodedRows;
use spilljoin_hhj::{Output, Prober, Probing};

use super::sink::ResultSink;
use crate::error::Error;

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
    /// No other worker may be looking yet.
    pub fn fill(&self, join: Probing) {
        if join.is_shared() {
            self.repeats_keys.get_or_init(|| join.has_repeated_keys());
        }
        *self.join.write().unwrap_or_else(PoisonError::into_inner) = Some(join);
    }

    /// Takes the join back, once every worker has left its last step.
    pub fn empty(&self) -> Result<Probing, Error> {
        self.join.write().unwrap_or_else(PoisonError::into_inner).take().ok_or_else(no_join)
    }

    /// Changes the join, once no other worker is in the middle of a step.
    pub fn change<T>(
        &self,
        sink: &mut ResultSink,
        change: impl FnOnce(&mut Probing, &mut ResultSink) -> Result<T, spilljoin_hhj::Error>,
    ) -> Result<T, Error> {
        let mut join = loop {
            if let Some(join) = if_free(self.join.try_write()) {
                break join;
            }
            self.is_wanted.store(true, SeqCst);
            sink.pause()?;
        };
        self.is_wanted.store(false, SeqCst);
        Ok(change(join.as_mut().ok_or_else(no_join)?, sink)?)
    }

    fn read(&self, sink: &mut ResultSink) -> Result<RwLockReadGuard<'_, Option<Probing>>, Error> {
        loop {
            if !self.is_wanted.load(SeqCst)
                && let Some(join) = if_free(self.join.try_read())
            {
                return Ok(join);
            }
            sink.pause()?;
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

/// The tables that together have every build row: one for each owner of keys, or one copy of all of them.
pub(super) struct SharedTables<'a> {
    slots: &'a [JoinSlot],
    probers: Vec<Prober>,
}

/// The same, for one step. No table can change until this is dropped.
pub(super) struct LockedTables<'a> {
    joins: Vec<RwLockReadGuard<'a, Option<Probing>>>,
    probers: &'a mut [Prober],
}

impl<'a> SharedTables<'a> {
    /// The tables in these slots, if each is shared. There must be a prober for each.
    pub fn new(slots: &'a [JoinSlot], probers: Vec<Prober>, with_repeated_keys: bool) -> Option<Self> {
        let suits =
            |slot: &JoinSlot| slot.repeats_keys.get().is_some_and(|&repeats| with_repeated_keys || !repeats);
        slots.iter().all(suits).then_some(Self { slots, probers })
    }

    /// Locks the tables, if all are still shared.
    pub fn lock(&mut self, sink: &mut ResultSink) -> Result<Option<LockedTables<'_>>, Error> {
        let joins = self.slots.iter().map(|slot| slot.read(sink)).collect::<Result<Vec<_>, _>>()?;
        let are_shared = joins.iter().all(|join| join.as_ref().is_some_and(Probing::is_shared));
        if !are_shared {
            // No table is ever shared again, so later steps need take no lock.
            self.slots = &[];
        }
        Ok((!self.slots.is_empty()).then_some(LockedTables { joins, probers: &mut self.probers }))
    }
}

impl LockedTables<'_> {
    /// Joins each of a step's lanes with the table that has its keys.
    pub fn probe(self, scanned: &EncodedRows, output: &mut dyn Output) -> Result<(), Error> {
        for (owner, lane) in scanned.partitions.iter().enumerate().filter(|(_, lane)| lane.count > 0) {
            let table = owner % self.joins.len();
            let join = self.joins[table].as_ref().ok_or_else(no_join)?;
            join.probe_shared(&mut self.probers[table], lane.rows.bytes(), output)?;
        }
        Ok(())
    }
}
