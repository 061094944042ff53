//! One worker's pool of memory, and the reservations in it.
//!
//! A *holder* is a table, a sorter or a store: something that can give memory back by spilling. Whoever lacks memory
//! gets it from these sources, in this order:
//!
//! 1. What is free.
//! 2. What holders have reserved and do not use.
//! 3. What holders have beyond an equal share, if they have spilled already. Those that have not are left alone, unless
//!    they fill more than three quarters of the pool.
//! 4. Only for what cannot spill, such as a long row: all that holders can give.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};

use super::task::Task;
use crate::error::Error;
use crate::plan::MemoryGrants;

/// Holders that have not spilled, or that cannot be asked to, leave one part in so many to the others.
pub(super) const SPARED_PARTS: u64 = 4;
/// Memory changes hands in steps of one part in so many of the pool, so that it does so rarely.
const STEP_PARTS: u64 = 32;

pub(super) struct Pool {
    bytes: u64,
    /// Only the fourth source's callers may take these last bytes.
    headroom: u64,
    taken: Cell<u64>,
    holders: RefCell<Vec<Weak<dyn Holder>>>,
}

/// A holder, as the pool sees it. Sizes are those of its reservation.
pub(super) trait Holder {
    fn reservation(&self) -> &Reservation;
    /// Nothing, if its task is using it just now.
    fn usage(&self) -> Option<Usage>;
    /// The depth of its task, if it is *settled*: spilling it would now cost so much that only a long row may ask.
    fn settled_at(&self) -> Option<usize>;
    fn shrink_to(&self, task: &Task, bytes: u64) -> Result<(), Error>;
}

#[derive(Clone, Copy)]
pub(super) struct Usage {
    pub needed: u64,
    pub least: u64,
    pub has_spilled: bool,
}

/// Some bytes of the pool. Dropping it returns them.
pub(crate) struct Reservation {
    pool: Rc<Pool>,
    bytes: Cell<u64>,
}

impl Pool {
    pub fn new(grants: &MemoryGrants) -> Rc<Self> {
        Rc::new(Self {
            bytes: grants.pool,
            headroom: grants.headroom,
            taken: 0.into(),
            holders: RefCell::default(),
        })
    }

    pub fn register(&self, holder: Weak<dyn Holder>) {
        self.holders.borrow_mut().retain(|holder| holder.strong_count() > 0);
        self.holders.borrow_mut().push(holder);
    }

    pub fn free(&self) -> u64 {
        self.bytes.saturating_sub(self.headroom + self.taken.get())
    }

    pub fn step(&self) -> u64 {
        self.bytes / STEP_PARTS
    }
}

impl Reservation {
    pub(super) fn empty_in(pool: &Rc<Pool>) -> Self {
        Self { pool: Rc::clone(pool), bytes: 0.into() }
    }

    pub fn empty(task: &Task) -> Self {
        Self::empty_in(&task.worker.pool)
    }

    /// Reserves up to so many bytes for a buffer that can do with fewer. A holder spills for the first time only to give
    /// it half of them.
    pub fn for_buffer(task: &Task, wanted: u64) -> Result<Self, Error> {
        let own = Self::empty(task);
        own.take_spare(task, wanted)?;
        own.take(task, wanted, |holder, usage| {
            (usage.has_spilled && holder.settled_at().is_none()).then_some(usage.least)
        })?;
        own.take(task, wanted / 2, |holder, usage| holder.settled_at().is_none().then_some(usage.least))?;
        Ok(own)
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.get()
    }

    /// The other holders, the largest first.
    pub(super) fn others(&self) -> Vec<Rc<dyn Holder>> {
        let holders = self.pool.holders.borrow();
        let is_other = |holder: &Rc<dyn Holder>| !std::ptr::eq(holder.reservation(), self);
        let mut others: Vec<_> = holders.iter().filter_map(Weak::upgrade).filter(is_other).collect();
        others.sort_by_key(|holder| std::cmp::Reverse(holder.reservation().bytes()));
        others
    }

    fn add(&self, bytes: u64) {
        self.bytes.update(|own| own + bytes);
        self.pool.taken.update(|taken| taken + bytes);
    }

    /// Grows towards so many bytes, with what is free and what other holders have above their `floor`.
    fn take(
        &self,
        task: &Task,
        wanted: u64,
        mut floor: impl FnMut(&dyn Holder, Usage) -> Option<u64>,
    ) -> Result<(), Error> {
        let missing = || wanted.saturating_sub(self.bytes() + self.pool.free());
        for holder in if missing() > 0 { self.others() } else { Vec::new() } {
            let Some(floor) =
                holder.usage().filter(|_| missing() > 0).and_then(|usage| floor(&*holder, usage))
            else {
                continue;
            };
            let held = holder.reservation().bytes();
            if floor < held {
                holder.shrink_to(task, held.saturating_sub(missing().max(self.pool.step())).max(floor))?;
            }
        }
        self.add(wanted.saturating_sub(self.bytes()).min(self.pool.free()));
        Ok(())
    }

    /// Grows towards so many bytes, from the first two sources.
    pub fn take_spare(&self, task: &Task, wanted: u64) -> Result<(), Error> {
        // A holder that is draining frees a little at each step, which is not worth a call to the allocator each time.
        let is_worthwhile =
            |holder: &dyn Holder, needed: u64| needed + self.pool.step() / 4 <= holder.reservation().bytes();
        self.take(task, wanted, |holder, usage| {
            Some(usage.needed.max(usage.least)).filter(|&needed| is_worthwhile(holder, needed))
        })
    }

    /// Grows towards so many bytes, from the third source.
    pub(super) fn take_share(&self, task: &Task, wanted: u64) -> Result<(), Error> {
        let others = self.others();
        let held = |holder: &Rc<dyn Holder>| holder.reservation().bytes();
        let total = self.bytes() + self.pool.free() + others.iter().map(held).sum::<u64>();
        let share = total / (others.len() as u64 + 1);
        let unspilled = others.iter().filter(|holder| holder.usage().is_none_or(|usage| !usage.has_spilled));
        let mut excess = unspilled.map(held).sum::<u64>().saturating_sub(total - total / SPARED_PARTS);
        self.take(task, wanted.min(share), |holder, usage| {
            let held = holder.reservation().bytes();
            let mut floor = share.max(usage.least);
            if holder.settled_at().is_some() {
                return None;
            }
            if !usage.has_spilled {
                floor = floor.max(held.saturating_sub(excess));
                excess -= held.saturating_sub(floor);
            }
            Some(floor)
        })
    }

    /// Grows to so many bytes from all four sources, and tells whether it could.
    pub fn require(&self, task: &Task, wanted: u64) -> Result<bool, Error> {
        let take_headroom =
            || self.add(wanted.saturating_sub(self.bytes()).min(self.pool.bytes - self.pool.taken.get()));
        self.take_spare(task, wanted)?;
        self.take(task, wanted, |holder, usage| holder.settled_at().is_none().then_some(usage.least))?;
        take_headroom();
        // The tasks after this one never wait for it, so it may wait for them. Those before it could be waiting.
        let is_later = |holder: &dyn Holder| holder.settled_at().is_some_and(|depth| depth < task.depth);
        while self.bytes() < wanted
            && self.others().iter().any(|holder| is_later(&**holder) && holder.usage().is_none())
        {
            task.nap();
        }
        self.take(task, wanted, |holder, usage| {
            holder.settled_at().is_none_or(|depth| depth <= task.depth).then_some(usage.least)
        })?;
        take_headroom();
        Ok(self.bytes() >= wanted)
    }

    /// Gives back all but so many bytes, which must have been freed.
    pub fn shrink_to(&self, bytes: u64) {
        let freed = self.bytes().saturating_sub(bytes);
        self.bytes.update(|own| own - freed);
        self.pool.taken.update(|taken| taken - freed);
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.bytes() > 0 {
            // The next owner may take its memory straight from the system.
            spilljoin_platform::return_freed_memory();
        }
        self.shrink_to(0);
    }
}
