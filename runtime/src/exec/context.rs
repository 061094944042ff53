//! What one worker keeps from stage to stage.

use std::sync::Arc;
use std::time::Instant;

use spilljoin_frames::Returns;
use spilljoin_hhj::{Config, SpillConfig};

use super::loan::Loan;
use super::resources::RunResources;
use crate::control::{Cancellation, Metrics, Phase};
use crate::error::Error;
use crate::exchange::Endpoint;
use crate::plan::{InputId, PhysicalPlan, Routing};

pub(super) struct WorkerContext<'a> {
    pub plan: &'a PhysicalPlan,
    pub resources: &'a RunResources,
    pub metrics: &'a Metrics,
    pub cancellation: &'a Cancellation,
    pub endpoint: Endpoint<'a>,
    pub loan: &'a Loan,
    /// The longest row that every worker is known to have room for.
    pub announced_row: u64,
    pub started: Instant,
}

impl<'a> WorkerContext<'a> {
    pub fn enter(&self, phase: Phase) {
        tracing::info!(worker = self.endpoint.index(), "{phase}");
        self.metrics.enter(phase);
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// The seed of this worker's random choices.
    pub fn seed(&self) -> u64 {
        self.plan.seed.wrapping_add(self.endpoint.index() as u64)
    }

    /// Sets up an operator that builds on an input which reaches it by this routing.
    pub fn operator_config(&self, build: InputId, routing: Routing, returns: Returns) -> Config {
        let options = &self.plan.operator;
        let input = &self.plan.inputs[build];
        let sharers = if routing == Routing::Broadcast { 1 } else { self.endpoint.peers() as u64 };
        Config {
            returns,
            build: input.side,
            frames: self.loan.frames(),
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
            dir: spill_dirs[self.endpoint.index() % spill_dirs.len()].clone(),
            quota: Arc::clone(&self.resources.quota),
            compression: self.plan.operator.spill_compression,
            direct_io: self.plan.operator.direct_io,
        }
    }

    /// A function that fails once the job has been stopped.
    pub fn checkpoint(&self) -> impl FnMut() -> Result<(), Error> + use<'a> {
        let cancellation = self.cancellation;
        move || if cancellation.is_stopped() { Err(Error::Cancelled) } else { Ok(()) }
    }
}
