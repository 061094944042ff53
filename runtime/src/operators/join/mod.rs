//! The join of two inputs. It consumes its build side, and streams its probe side.
//!
//! | Module | Job |
//! |---|---|
//! | `plan`, `routing` | Choose the build side, and how rows are sent |
//! | `hash`, `ordered` | The phases of a hybrid hash join, and those of a range or an as-of join |
//! | `hot_rows` | Divides the hot keys of a range or an as-of join by their values |
//! | `side` | Moves one side's rows from its input to the workers that join them |
//! | `shared_tables` | Lets probe rows meet the tables where they are, if the build side fits in memory |
//! | `sink`, `writer` | Test and count the pairs and the rows alone, and give them to the output |
//! | `replicas` | Settles whether a row has a match, if its copies may have met different partners |
//! | `order` | Keeps the order of the left input |
//! | `step_order` | Keeps the order of one step's probe rows, for an output that can copy their columns |
//! | `unique_check` | Checks that a side has no key twice |

mod distinct_rows;
mod forward;
mod hash;
mod hot_rows;
mod order;
mod ordered;
mod plan;
mod replicas;
mod routing;
mod row_number;
mod shared_tables;
mod side;
mod sink;
mod step_order;
mod unique_check;
mod writer;

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use spilljoin_expr::Expr;
use spilljoin_frames::{Returns, Side};
use spilljoin_hhj::Config;
use spilljoin_join::{JoinPlan, RuntimeFilter};
use spilljoin_query::JoinOperator;

use self::shared_tables::JoinSlot;
use self::sink::ResultSink;
use super::{Operator, Planning};
use crate::control::Phase;
use crate::error::Error;
use crate::pipeline::{Input, Reservation, Task};
use crate::plan::{JoinStage, Routing, Stage, frame_cost};

pub(super) struct Join<'a>(pub &'a JoinOperator);

/// One worker's part in one join.
struct JoinRun<'a> {
    task: &'a Task<'a>,
    stage: &'a JoinStage,
    operator: &'a JoinOperator,
    sink: RefCell<ResultSink<'a>>,
    /// For the filters of build keys.
    filters: Reservation,
    shared: &'a Shared,
}

/// What the workers of a process share in one join.
struct Shared {
    /// The build keys that they have put into their filters.
    keys_in_filters: AtomicU64,
    /// One for each of them.
    slots: Arc<[JoinSlot]>,
}

impl Operator for Join<'_> {
    fn plan(&self, planning: &Planning) -> Stage {
        plan::stage(self.0, planning)
    }

    fn run(&self, task: &Task) -> Result<(), Error> {
        let stage = task.stage().join.as_ref().ok_or_else(Error::plans_differ)?;
        let sink = ResultSink::new(task, stage, &self.0.plan)?.into();
        let slots = || (0..task.plan().terms.network.workers).map(|_| JoinSlot::default()).collect();
        let shared = task.shared(|| Shared { keys_in_filters: 0.into(), slots: slots() })?;
        let run = JoinRun { task, stage, operator: self.0, sink, shared, filters: Reservation::empty(task) };
        // With no other stage to use its memory meanwhile, the output can take rows without a key at once.
        if task.plan().stages.len() == 1 {
            run.sink.borrow_mut().open()?;
        }
        stage.checks.iter().try_for_each(|check| unique_check::run(&run, check))?;
        let input = task.input(stage.build.position());
        task.enter(Phase::Building);
        if stage.method.sorts() { ordered::join(&run, input) } else { hash::join(&run, input) }?;
        task.worker.stages[task.id].runtime_filter.take();
        run.filters.shrink_to(0);
        replicas::settle(&run)?;
        run.sink.into_inner().finish()
    }
}

impl<'a> JoinRun<'a> {
    fn frames_in(task: &Task, bytes: u64) -> usize {
        (bytes / frame_cost(task.job().frame_size)) as usize
    }

    /// Sets up an operator with this budget, which builds on the input at this position.
    fn config(
        &self,
        budget: u64,
        (input, side): (usize, Side),
        routing: Routing,
        returns: Returns,
    ) -> Config {
        let (task, job) = (self.task, self.task.job());
        let sharers = if routing == Routing::Broadcast { 1 } else { task.endpoint().peers() as u64 };
        let frames = Self::frames_in(task, budget);
        // Each table reserves the address space for its highest budget, which `ulimit` may not have for all of them.
        let affordable = spilljoin_platform::address_space_left()
            .map_or(u64::MAX, |left| left / 4 / task.plan().terms.network.workers as u64);
        let mut policies = job.policies.clone();
        policies.partitions =
            policies.partitions.or(self.stage.partitions.map(|count| count.min(frames / 2)));
        Config {
            returns,
            build: side,
            frames,
            most_frames: Self::frames_in(task, task.most_budget().min(affordable)).max(frames),
            frame_size: job.frame_size as usize,
            build_estimate: task.stage().inputs[input].estimated_bytes.map(|bytes| bytes / sharers),
            seed: task.worker.seed(),
            policies,
            spill: task.worker.spill_config(),
        }
    }

    fn join_config(&self, budget: u64) -> Config {
        let JoinStage { build, routing, .. } = *self.stage;
        self.config(budget, (build.position(), build), routing, self.stage.returns())
    }

    /// Reserves the memory for gathering the filter of build keys.
    fn reserve_filters(&self) -> Result<(), Error> {
        let bytes = self.stage.filter_bytes.unwrap_or(0) * self.task.plan().terms.grants.filter_copies;
        if self.filters.require(self.task, bytes)? { Ok(()) } else { Err(self.task.no_room()) }
    }

    /// Prepares the probe side, once the build side has been read. The stages behind it are built meanwhile, and may take
    /// some of this join's memory. Gives its input, and how its rows are encoded.
    fn open_probe_side(&self, build_keys: &RuntimeFilter) -> Result<(Input<'a>, Arc<JoinPlan>), Error> {
        let (task, side) = (self.task, self.stage.build.other());
        self.filters.shrink_to(self.stage.filter_bytes.unwrap_or(0));
        task.worker.stages[task.id].runtime_filter.replace(Some(build_keys.clone()));
        let plan = match self.test_for_not_in()? {
            Some(test) => Arc::new(self.stage.plans[side].with_filter(side, test)),
            None => Arc::clone(&self.stage.plans[side]),
        };
        let input = task.input_as(side.position(), &plan.reading(side));
        let mut sink = self.sink.borrow_mut();
        sink.open()?;
        if self.stage.has_alternatives {
            Side::BOTH.into_iter().for_each(|side| sink.set_aside(side));
        }
        task.enter(Phase::Probing);
        Ok((input, plan))
    }

    /// What the left rows of `not in` must pass, now that all workers know what the right side has.
    fn test_for_not_in(&self) -> Result<Option<Expr>, Error> {
        let Some(has_key) = &self.operator.not_in else { return Ok(None) };
        let own = self
            .task
            .outcome()
            .stats
            .scans
            .get(Side::Right.position())
            .map_or([0; 2], |scan| [scan.rows, scan.not_encoded]);
        let add = |all: &mut [u64; 2], more: [u64; 2]| *all = [all[0] + more[0], all[1] + more[1]];
        Ok(match self.task.endpoint().combine(self.task, &own, add)? {
            [0, _] => None,
            [_, 0] => Some(has_key.clone()),
            _ => Some(Expr::truth(false)),
        })
    }

    /// Does work that gives rows, for as long as they are wanted.
    fn emit<T: Default>(
        &self,
        work: impl FnOnce(&mut ResultSink<'a>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.sink.borrow_mut().while_wanted(work)
    }

    /// Enters the counters of the join itself.
    fn report(&self, mut stats: spilljoin_hhj::Stats) {
        stats.frames_lent = Self::frames_in(self.task, self.task.worker.bytes_for_reading()) as u64;
        self.task.outcome().report.join.add(stats);
    }
}
