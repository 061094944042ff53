//! An operator's state, with the reservation that it must stay within.

use std::cell::{Cell, RefCell, RefMut};
use std::rc::Rc;

use super::pool::{Holder, Reservation, SPARED_PARTS, Usage};
use super::task::Task;
use crate::error::Error;

/// State that can do with less memory by spilling.
pub(crate) trait Spillable: 'static {
    /// Whether its memory is mapped, and so returns to the system without the allocator being told to.
    const IS_MAPPED: bool = false;

    /// The bytes under which it would have to spill more.
    fn needed_bytes(&self) -> u64;
    /// The bytes under which it cannot go on.
    fn least_bytes(&self) -> u64 {
        0
    }
    fn has_spilled(&self) -> bool;
    /// Sets its budget, and spills what no longer fits. `task` is the one that asks, which may be another stage's.
    fn set_budget(&mut self, task: &Task, bytes: u64) -> Result<(), Error>;
}

/// A holder. Other tasks may make it spill whenever its state is not borrowed.
pub(crate) struct Held<T>(Rc<Shared<T>>);

struct Shared<T> {
    // The state is declared first, so that it is freed before its memory is given away.
    state: RefCell<T>,
    reservation: Reservation,
    /// Its budget is so many bytes more than its reservation, and never more than `most`.
    least: u64,
    most: u64,
    settled_at: Cell<Option<usize>>,
}

impl Task<'_> {
    /// The highest budget that a holder can be given.
    pub fn most_budget(&self) -> u64 {
        let grants = &self.plan().terms.grants;
        grants.least + if self.job().frames.is_some() { 0 } else { grants.pool }
    }
}

impl<T: Spillable> Held<T> {
    /// Starts with the least budget, which `make` is given.
    pub fn new(task: &Task, make: impl FnOnce(u64) -> T) -> Self {
        Self::within(task, make(task.plan().terms.grants.least), Reservation::empty(task))
    }

    /// Starts with all the memory that is spare, and at least a fair part of what it `expects` to need.
    pub fn greedy(
        task: &Task,
        expects: u64,
        make: impl FnOnce(u64) -> Result<T, Error>,
    ) -> Result<Self, Error> {
        let least = task.plan().terms.grants.least;
        let reservation = Reservation::empty(task);
        reservation.take_spare(task, task.most_budget() - least)?;
        reservation.take_share(task, expects.min(task.most_budget()).saturating_sub(least))?;
        Ok(Self::within(task, make(least + reservation.bytes())?, reservation))
    }

    /// State that keeps to the budget of a reservation already.
    pub fn within(task: &Task, state: T, reservation: Reservation) -> Self {
        let (least, most) = (task.plan().terms.grants.least, task.most_budget());
        let shared =
            Rc::new(Shared { state: state.into(), reservation, least, most, settled_at: None.into() });
        task.worker.pool.register(Rc::downgrade(&shared) as _);
        Self(shared)
    }

    pub fn borrow_mut(&self) -> RefMut<'_, T> {
        self.0.state.borrow_mut()
    }

    /// Borrows the state, once no other task is resizing it.
    pub fn lock(&self, task: &Task) -> RefMut<'_, T> {
        task.wait_until(|| self.0.state.try_borrow_mut().is_ok());
        self.borrow_mut()
    }

    pub fn budget(&self) -> u64 {
        self.0.least + self.0.reservation.bytes()
    }

    /// The state, with as much as the pool can give of what it would need for so many more bytes.
    pub fn with_room(&self, task: &Task, more: usize) -> Result<RefMut<'_, T>, Error> {
        let needed = self.lock(task).needed_bytes() + more as u64;
        self.with_budget(task, needed)
    }

    /// The state, with as much as the pool can give of a budget.
    pub fn with_budget(&self, task: &Task, wanted: u64) -> Result<RefMut<'_, T>, Error> {
        let Shared { reservation, least, most, .. } = &*self.0;
        let mut state = self.lock(task);
        let before = self.budget();
        if wanted.min(*most) > before {
            reservation
                .take_spare(task, wanted.saturating_add(task.worker.pool.step()).min(*most) - least)?;
            reservation.take_share(task, wanted.min(*most) - least)?;
        }
        if self.budget() > before {
            state.set_budget(task, self.budget())?;
        }
        Ok(state)
    }

    /// Keeps other tasks from making it spill, unless they must. A holder that has spilled first takes its share of
    /// the pool, since it has later rounds to do.
    pub fn settle(&self, task: &Task) -> Result<(), Error> {
        if self.lock(task).has_spilled() {
            drop(self.with_budget(task, u64::MAX)?);
            let mut growing = self.0.reservation.others();
            growing.retain(|holder| holder.settled_at().is_none());
            let theirs = task.worker.pool.free()
                + growing.iter().map(|holder| holder.reservation().bytes()).sum::<u64>();
            let own = self.0.reservation.bytes();
            if !growing.is_empty() {
                self.0.shrink_to(task, own - ((own + theirs) / SPARED_PARTS).saturating_sub(theirs))?;
            }
        } else if task.plan().stages.len() > 1 {
            self.trim(task)?;
        }
        self.pin(task);
        Ok(())
    }

    /// Keeps other tasks from making it spill, unless they must.
    pub fn pin(&self, task: &Task) {
        self.0.settled_at.set(Some(task.depth));
    }

    /// Gives back the memory that it does not need.
    pub fn trim(&self, task: &Task) -> Result<(), Error> {
        self.0.usage().map_or(Ok(()), |usage| self.0.shrink_to(task, usage.needed.max(usage.least)))
    }

    /// Takes the state out of the pool's reach. The reservation must be kept for as long as the state has its memory.
    pub fn into_parts(self, task: &Task) -> Result<(Reservation, T), Error> {
        // A task that is reclaiming memory has a list of the holders.
        task.wait_until(|| Rc::strong_count(&self.0) == 1);
        let shared = Rc::into_inner(self.0).ok_or_else(Error::plans_differ)?;
        Ok((shared.reservation, shared.state.into_inner()))
    }
}

impl<T: Spillable> Holder for Shared<T> {
    fn reservation(&self) -> &Reservation {
        &self.reservation
    }

    fn usage(&self) -> Option<Usage> {
        let state = self.state.try_borrow_mut().ok()?;
        Some(Usage {
            needed: state.needed_bytes().saturating_sub(self.least),
            least: state.least_bytes().saturating_sub(self.least),
            has_spilled: state.has_spilled(),
        })
    }

    fn settled_at(&self) -> Option<usize> {
        self.settled_at.get()
    }

    fn shrink_to(&self, task: &Task, bytes: u64) -> Result<(), Error> {
        let Some(bytes) = self.usage().map(|usage| bytes.max(usage.least)) else { return Ok(()) };
        if bytes < self.reservation.bytes() {
            self.state.borrow_mut().set_budget(task, self.least + bytes)?;
            if !T::IS_MAPPED {
                spilljoin_platform::return_freed_memory();
            }
            self.reservation.shrink_to(bytes);
        }
        Ok(())
    }
}
