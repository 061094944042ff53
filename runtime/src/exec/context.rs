//! What one worker keeps from stage to stage.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::Instant;

use spilljoin_codec::{Batches, KeyPredicate, RuntimeFilter};
use spilljoin_formats::{Allowance, BlockWriter};
use spilljoin_frames::Returns;
use spilljoin_hhj::{Config, Policies, SpillConfig};
use spilljoin_query::{JoinOperator, Origin};
use spilljoin_scan::Scan;

use super::frame_shares::FrameShares;
use super::loan::Loan;
use super::resources::RunResources;
use crate::control::{Cancellation, Metrics, Phase};
use crate::error::Error;
use crate::exchange::Endpoint;
use crate::plan::{InputId, JoinStage, LaterJoin, PhysicalPlan, Routing, StageId};
use crate::report::WorkerOutcome;

pub(super) struct WorkerContext<'a> {
    pub plan: &'a PhysicalPlan,
    pub resources: &'a RunResources,
    pub metrics: &'a Metrics,
    pub cancellation: &'a Cancellation,
    /// One for each level.
    pub endpoints: Vec<Endpoint<'a>>,
    /// Takes the last stage's rows, unless they are only counted.
    pub writer: Option<Arc<dyn BlockWriter>>,
    pub loan: Loan,
    pub frames: FrameShares,
    /// The longest row that every worker is known to have room for.
    pub announced_row: Cell<u64>,
    /// For each stage: what is known of its build keys, while it has a table.
    pub key_filters: RefCell<Vec<Option<RuntimeFilter>>>,
    /// For each stage: what it has done, once it has ended.
    pub outcomes: RefCell<Vec<WorkerOutcome>>,
    pub phases_entered: Cell<u64>,
    pub started: Instant,
}

impl<'a> WorkerContext<'a> {
    /// That of a pipeline's last stage, and of whatever is done between pipelines.
    pub fn endpoint(&self) -> &Endpoint<'a> {
        &self.endpoints[0]
    }

    pub fn enter(&self, stage: StageId, phase: Phase) {
        tracing::info!(worker = self.endpoint().index(), stage = stage + 1, "{phase}");
        self.phases_entered.update(|phases| phases + 1);
        self.metrics.enter(self.phases_entered.get(), stage, phase);
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// The seed of this worker's random choices.
    pub fn seed(&self) -> u64 {
        self.plan.seed.wrapping_add(self.endpoint().index() as u64)
    }

    pub fn operator(&self, join: &JoinStage) -> Result<&'a JoinOperator, Error> {
        self.resources.logical.stages[join.id].operator.as_join().ok_or_else(Error::plans_differ)
    }

    /// The batches of an input. Those of another stage are yet to be handed over.
    pub fn batches(&self, id: InputId) -> Batches {
        let input = &self.plan.inputs[id];
        let splits = &self.resources.inputs[id].splits;
        match input.origin {
            Origin::Input(_) => Scan::new(Arc::clone(&splits[self.endpoint().index() % splits.len()])).into(),
            Origin::Stage(_) => {
                let table = self.resources.logical.stages[input.stage].operator.table(input.side);
                Batches::of_stage(&table.name, self.plan.row_limits.longest as usize)
            }
        }
    }

    /// The filters of later joins that an input's scan can apply.
    pub fn later_keys(&self, input: InputId) -> Vec<Vec<KeyPredicate>> {
        let keys = |LaterJoin { stage, columns }: &LaterJoin| {
            let filter = self.key_filters.borrow()[*stage].clone()?;
            let later = &self.resources.logical.stages[*stage].operator.as_join()?.plan;
            Some(KeyPredicate::of_later_join(later, columns, self.plan.hasher(), &filter))
        };
        self.plan.inputs[input].later_joins.iter().map(|later| keys(later).unwrap_or_default()).collect()
    }

    /// The frames that a stage's join may hold now.
    pub fn frames_of(&self, stage: StageId) -> usize {
        self.frames.of(stage).min(self.loan.frames())
    }

    /// Allows reading at least so much, and gives the frames that a stage's join must then shrink to.
    pub fn make_room(&self, stage: StageId, wanted: Allowance) -> Result<usize, Error> {
        self.loan.raise(wanted).map(|()| self.frames_of(stage))
    }

    /// Sets up the operator of a join.
    pub fn join_config(&self, join: &JoinStage) -> Config {
        let config = self.operator_config(join.build_input(), join.routing, join.returns());
        let partitions = config.policies.partitions.or(join.partitions);
        Config { policies: Policies { partitions, ..config.policies }, ..config }
    }

    /// Sets up an operator that builds on an input which reaches it by this routing.
    pub fn operator_config(&self, build: InputId, routing: Routing, returns: Returns) -> Config {
        let options = &self.plan.operator;
        let input = &self.plan.inputs[build];
        let sharers = if routing == Routing::Broadcast { 1 } else { self.endpoint().peers() as u64 };
        Config {
            returns,
            build: input.side,
            frames: self.frames_of(input.stage),
            frame_size: options.frame_size as usize,
            build_estimate: input.estimated_bytes.map(|bytes| bytes / sharers),
            seed: self.seed(),
            policies: options.policies.clone(),
            spill: self.spill_config(),
        }
    }

    pub fn spill_config(&self) -> SpillConfig {
        let spill_dirs = &self.resources.spill_dirs;
        SpillConfig {
            dir: spill_dirs[self.endpoint().index() % spill_dirs.len()].clone(),
            quota: Arc::clone(&self.resources.quota),
            compression: self.plan.operator.spill_compression,
            direct_io: self.plan.operator.direct_io,
        }
    }

    /// Fails once the job has been stopped.
    pub fn checkpoint(&self) -> Result<(), Error> {
        if self.cancellation.is_stopped() { Err(Error::Cancelled) } else { Ok(()) }
    }
}
