//! What every worker does: any checks, and then the pipelines of the plan's last stage.

use std::sync::Arc;
use std::time::Instant;

use spilljoin_formats::{Allowance, BlockWriter};
use spilljoin_hhj::Stash;
use timely::worker::Worker;

use super::context::WorkerContext;
use super::frame_shares::FrameShares;
use super::held_back::HeldBack;
use super::loan::Loan;
use super::pipeline::Prepared;
use super::resources::RunResources;
use super::unique_check;
use crate::control::{Cancellation, Metrics};
use crate::error::Error;
use crate::exchange::Endpoint;
use crate::plan::PhysicalPlan;
use crate::report::WorkerOutcome;

/// Gives an outcome for each stage.
///
/// A worker that fails must never step again. Its peers then wait for it until they are told to stop.
pub(super) fn run(
    timely: &mut Worker,
    plan: &PhysicalPlan,
    resources: &RunResources,
    cancellation: &Cancellation,
    metrics: &Metrics,
    writer: Option<Arc<dyn BlockWriter>>,
) -> Result<Vec<WorkerOutcome>, Error> {
    let grants = resources.grants;
    let mut context = WorkerContext {
        plan,
        resources,
        metrics,
        cancellation,
        endpoints: Endpoint::all(timely, &resources.network, cancellation, grants.window, plan.hot_key_bytes),
        writer: writer.clone(),
        loan: Loan::new(grants, Allowance { row: plan.row_limits.usual, pages: grants.pages }),
        frames: FrameShares::new(plan, grants),
        announced_row: plan.row_limits.usual.into(),
        key_filters: vec![None; plan.stages.len()].into(),
        outcomes: plan.stages.iter().map(|_| WorkerOutcome::default()).collect::<Vec<_>>().into(),
        phases_entered: 0.into(),
        started: Instant::now(),
    };
    let must_wait = plan.writes_in_turns && context.endpoint().index() > 0;
    let held_back = must_wait.then(|| Arc::new(HeldBack::new(Stash::new(context.spill_config()))));
    if let Some(held_back) = &held_back {
        context.writer = Some(Arc::clone(held_back) as _);
    }
    for check in &plan.checks {
        unique_check::run(check, &context)?;
    }
    Prepared::new(&plan.stages[plan.last_stage()], &context)?.run(0, None)?;
    let mut outcomes = context.outcomes.take();
    let last = &mut outcomes[plan.last_stage()].report;
    if let Some(writer) = writer.filter(|_| plan.writes_in_turns) {
        spilljoin_platform::return_freed_memory();
        context.endpoint().in_turn(|| {
            if let Some(held_back) = &held_back {
                last.join.add_traffic(held_back.release(&*writer)?);
            }
            writer.await_written();
            Ok(())
        })?;
    }
    last.timeline.finished = context.seconds();
    Ok(outcomes)
}
