//! What every worker does: it runs the plan's stages in order.

use std::sync::Arc;
use std::time::Instant;

use spilljoin_formats::{Allowance, BlockWriter};
use spilljoin_hhj::Stash;
use timely::worker::Worker;

use super::context::WorkerContext;
use super::held_back::HeldBack;
use super::loan::Loan;
use super::resources::RunResources;
use super::sink::ResultSink;
use super::{hash_join, ordered_join, replicas, unique_check};
use crate::control::{Cancellation, Metrics};
use crate::error::Error;
use crate::exchange::Endpoint;
use crate::plan::{JoinStage, PhysicalPlan, Stage};
use crate::report::WorkerOutcome;

/// A worker that fails must never step again. Its peers then wait for it until they are told to stop.
pub(super) fn run(
    timely: &mut Worker,
    plan: &PhysicalPlan,
    resources: &RunResources,
    cancellation: &Cancellation,
    metrics: &Metrics,
    writer: Option<Arc<dyn BlockWriter>>,
) -> Result<WorkerOutcome, Error> {
    let grants = resources.grants;
    let loan = Loan::new(grants, Allowance { row: plan.row_limits.usual, pages: grants.pages });
    let mut context = WorkerContext {
        plan,
        resources,
        metrics,
        cancellation,
        endpoint: Endpoint::new(timely, &resources.network, cancellation, grants.window, plan.hot_key_bytes),
        loan: &loan,
        announced_row: plan.row_limits.usual,
        started: Instant::now(),
    };

    let must_wait = plan.writes_in_turns && context.endpoint.index() > 0;
    let held_back = must_wait.then(|| Arc::new(HeldBack::new(Stash::new(context.spill_config()))));
    let own_writer = held_back.clone().map(|held_back| held_back as _).or_else(|| writer.clone());
    let mut sink = ResultSink::new(plan.final_join()?, own_writer, &context)?;

    let mut outcome = WorkerOutcome::default();
    for stage in &plan.stages {
        let result = match stage {
            Stage::UniqueCheck(check) => unique_check::run(check, &mut context, &mut sink),
            Stage::Join(join) => run_join(join, &mut context, &mut sink, &mut outcome),
        };
        result.map_err(|error| sink.explain(error))?;
    }
    sink.finish(&mut context, &mut outcome)?;
    if let Some(writer) = writer.filter(|_| plan.writes_in_turns) {
        spilljoin_platform::return_freed_memory();
        context.endpoint.in_turn(|| {
            if let Some(held_back) = &held_back {
                outcome.report.join.add_traffic(held_back.release(&*writer)?);
            }
            writer.await_written();
            Ok(())
        })?;
    }
    outcome.report.bytes_sent = context.endpoint.bytes_sent();
    outcome.report.timeline.finished = context.seconds();
    Ok(outcome)
}

fn run_join(
    join: &JoinStage,
    context: &mut WorkerContext,
    sink: &mut ResultSink,
    outcome: &mut WorkerOutcome,
) -> Result<(), Error> {
    // Any checks of unique keys came before this stage.
    outcome.report.timeline.validated = context.seconds();
    let run = if join.method.sorts() { ordered_join::run } else { hash_join::run };
    run(join, context, sink, outcome)?;
    replicas::settle(context, sink, outcome)
}
