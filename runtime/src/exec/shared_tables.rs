//! Probing in place: a worker looks its probe rows up in the tables of all the workers of its process.
//!
//! Then no probe row is sent, and none needs a payload. It takes every build row to be in memory, which is
//! known only once the tables are built. If a join later has to give up its frames, the remaining probe
//! rows go through the exchange as usual.
//!
//! A worker holds its read locks for one step, takes them in order, and never waits for the exchange
//! meanwhile. It takes the write lock of no table but its own. So no two workers can wait for each other.

use std::sync::{PoisonError, RwLock, RwLockReadGuard};

use spilljoin_codec::EncodedRows;
use spilljoin_hhj::{Output, Prober, Probing};

use crate::error::Error;

/// One worker's join, while it probes.
#[derive(Default)]
pub(super) struct JoinSlot(RwLock<Option<Probing>>);

impl JoinSlot {
    /// Puts a join in the slot, and gives the one that was there.
    pub fn replace(&self, join: Option<Probing>) -> Option<Probing> {
        std::mem::replace(&mut self.0.write().unwrap_or_else(PoisonError::into_inner), join)
    }

    /// Changes the join, once no other worker is in the middle of a step.
    pub fn change<T>(
        &self,
        change: impl FnOnce(&mut Probing) -> Result<T, spilljoin_hhj::Error>,
    ) -> Result<T, Error> {
        let mut join = self.0.write().unwrap_or_else(PoisonError::into_inner);
        Ok(change(join.as_mut().ok_or_else(no_join)?)?)
    }

    fn read(&self) -> RwLockReadGuard<'_, Option<Probing>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) fn no_join() -> Error {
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
    /// The tables in these slots, if each is shared and `suits`.
    pub fn new(slots: &'a [JoinSlot], suits: impl Fn(&Probing) -> bool) -> Option<Self> {
        let prober = |slot: &JoinSlot| {
            slot.read().as_ref().filter(|join| join.is_shared() && suits(join)).map(Probing::prober)
        };
        Some(Self { slots, probers: slots.iter().map(prober).collect::<Option<_>>()? })
    }

    /// Locks the tables, if all are still shared.
    pub fn lock(&mut self) -> Option<LockedTables<'_>> {
        let joins: Vec<_> = self.slots.iter().map(JoinSlot::read).collect();
        let are_shared = joins.iter().all(|join| join.as_ref().is_some_and(Probing::is_shared));
        if !are_shared {
            // No table is ever shared again, so later steps need take no lock.
            self.slots = &[];
        }
        (!self.slots.is_empty()).then_some(LockedTables { joins, probers: &mut self.probers })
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
