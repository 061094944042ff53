//! One stage on one worker, and how it pauses.

use std::cell::{Cell, RefMut};
use std::rc::Rc;
use std::time::{Duration, Instant};

use corosensei::Yielder;
use spilljoin_formats::Allowance;
use spilljoin_frames::ByteSize;
use spilljoin_query::LogicalStage;
use spilljoin_types::batch::Arrays;

use super::worker::Worker;
use crate::control::Phase;
use crate::error::Error;
use crate::exchange::{Endpoint, Host};
use crate::job::Job;
use crate::plan::{PhysicalPlan, Stage, StageId};
use crate::report::WorkerOutcome;

/// A task that is busy by itself pauses so often, since other workers may wait for this one's later stages.
const LONGEST_TURN: Duration = Duration::from_millis(1);
/// How long a worker sleeps while it waits for something that will not wake it.
const NAP: Duration = Duration::from_micros(50);

/// Why a task hands control to the driver.
pub(super) enum Pause {
    /// The worker may sleep for so long, as far as this task is concerned.
    For(Duration),
    /// The task of this stage is to start, and to give its rows through the link.
    Start(StageId, Rc<Link>),
}

/// What lies between a task and the one that reads its rows.
#[derive(Default)]
pub(super) struct Link {
    /// Whether the producer has done all that it must before its first row.
    pub is_ready: Cell<bool>,
    /// Whether the reader is waiting for a batch, and holds none.
    pub wants_batch: Cell<bool>,
    pub batch: Cell<Option<Arrays>>,
    /// Whether the reader wants no more rows.
    pub is_closed: Cell<bool>,
    pub has_ended: Cell<bool>,
}

pub(crate) struct Task<'a> {
    pub worker: &'a Worker,
    pub id: StageId,
    /// The number of tasks that its rows pass on their way to the output.
    pub(super) depth: usize,
    /// The last stage has none.
    pub(super) outlet: Option<Rc<Link>>,
    pub(super) yielder: &'a Yielder<(), Pause>,
    pub(super) resumed: Cell<Instant>,
}

impl<'a> Task<'a> {
    pub fn job(&self) -> &'a Job {
        &self.worker.resources.job
    }

    pub fn plan(&self) -> &'a PhysicalPlan {
        &self.worker.resources.plan
    }

    pub fn stage(&self) -> &'a Stage {
        &self.plan().stages[self.id]
    }

    pub fn logical(&self) -> &'a LogicalStage {
        &self.worker.resources.logical.stages[self.id]
    }

    pub fn endpoint(&self) -> &'a Endpoint {
        &self.worker.endpoint
    }

    /// What the stage's tasks share within this process. The first to ask makes it.
    pub fn shared<T: Send + Sync + 'static>(&self, make: impl FnOnce() -> T) -> Result<&'a T, Error> {
        let shared = self.worker.resources.shared[self.id].get_or_init(|| Box::new(make()));
        shared.downcast_ref().ok_or_else(Error::plans_differ)
    }

    /// This worker's counters for the stage. They must not stay borrowed across a pause.
    pub fn outcome(&self) -> RefMut<'a, WorkerOutcome> {
        self.worker.stages[self.id].outcome.borrow_mut()
    }

    pub(super) fn seconds(&self) -> f64 {
        self.worker.started.elapsed().as_secs_f64()
    }

    /// Shows a phase in the job's progress and in the worker's timeline.
    pub fn enter(&self, phase: Phase) {
        let worker = self.worker;
        tracing::info!(worker = worker.endpoint.index(), stage = self.id + 1, "{phase}");
        worker.phases_entered.update(|phases| phases + 1);
        worker.resources.metrics.enter(worker.phases_entered.get(), self.id, phase);
        let timeline = &mut self.outcome().report.timeline;
        match phase {
            Phase::Opening | Phase::Validating | Phase::Probing => {}
            Phase::Finishing => timeline.probed = self.seconds(),
            _ => timeline.validated = self.seconds(),
        }
    }

    /// Shows in the progress that rows are flowing, unless a later stage has a phase that says more.
    pub fn start_streaming(&self) {
        if self.outlet.is_none() {
            self.enter(Phase::Probing);
        }
    }

    /// False once a later stage has reached its limit. The task must then still close its channels.
    pub fn is_wanted(&self) -> bool {
        self.outlet.as_ref().is_none_or(|link| !link.is_closed.get())
    }

    /// Does work that gives rows, unless they are not wanted. A [`Task::checkpoint`] may cut it short.
    pub fn while_wanted<T: Default>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
        match if self.is_wanted() { work() } else { Err(Error::Cancelled) } {
            Err(Error::Cancelled) if !self.is_wanted() => Ok(T::default()),
            result => result,
        }
    }

    /// Pauses if the task has had a long turn.
    pub fn give_way(&self) {
        if self.resumed.get().elapsed() >= LONGEST_TURN {
            self.pause(Duration::ZERO);
        }
    }

    /// Pauses if the task has had a long turn. Within [`Task::while_wanted`], it ends the work once no rows are wanted.
    pub fn checkpoint(&self) -> Result<(), Error> {
        self.give_way();
        if self.is_wanted() { Ok(()) } else { Err(Error::Cancelled) }
    }

    /// The error for memory that the pool lacks, because reading has taken it.
    pub fn no_room(&self) -> Error {
        let Allowance { row, pages } = self.worker.allowance.get();
        Error::NoRoom { row: ByteSize(row), pages: ByteSize(pages) }
    }

    /// Waits a moment for another thread.
    pub fn nap(&self) {
        self.pause(NAP);
    }

    /// Waits for another task of this worker.
    pub(super) fn wait_until(&self, holds: impl Fn() -> bool) {
        // The other task must have a turn before the worker sleeps.
        let mut patience = Duration::ZERO;
        while !holds() {
            self.pause(std::mem::replace(&mut patience, Duration::MAX));
        }
    }
}

impl Host for Task<'_> {
    fn pause(&self, patience: Duration) {
        self.yielder.suspend(Pause::For(patience));
        self.resumed.set(Instant::now());
    }

    fn make_room(&self, wanted: Allowance) -> Result<(), Error> {
        let Worker { allowance, reading, .. } = self.worker;
        let raised = || Allowance {
            row: allowance.get().row.max(wanted.row),
            pages: allowance.get().pages.max(wanted.pages),
        };
        let cost = || self.plan().terms.grants.cost_of(raised());
        // Another task may raise the allowance while this one waits for a table.
        while reading.bytes() < cost() {
            if !reading.require(self, cost())? {
                return Err(Error::NoRoom { row: ByteSize(raised().row), pages: ByteSize(raised().pages) });
            }
        }
        allowance.set(raised());
        Ok(())
    }

    fn count_sent(&self, bytes: u64) {
        self.outcome().report.bytes_sent += bytes;
    }
}
