//! What every worker does: it runs the plan's stages in order.

use std::sync::Arc;
use std::time::Instant;

use spilljoin_codec::RowSink;
use spilljoin_formats::{Allowance, BlockWriter};
use timely::worker::Worker;

use super::context::WorkerContext;
use super::loan::Loan;
use super::resources::RunResources;
use super::sink::ResultSink;
use super::{hash_join, unique_check};
use crate::control::{Cancellation, Metrics};
use crate::error::Error;
use crate::exchange::Endpoint;
use crate::plan::{PhysicalPlan, Stage};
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
    let encoder = writer.map(|writer| RowSink::new(&resources.join_plan, writer, grants.sink)).transpose()?;
    let mut sink = ResultSink::new(plan.final_join()?.result, encoder, cancellation, metrics);
    let loan = Loan::new(grants, Allowance { row: plan.row_limits.usual, pages: grants.pages });
    let mut context = WorkerContext {
        plan,
        resources,
        metrics,
        endpoint: Endpoint::new(timely, &resources.network, cancellation, grants.window, plan.hot_key_bytes),
        loan: &loan,
        announced_row: plan.row_limits.usual,
        started: Instant::now(),
    };

    let mut outcome = WorkerOutcome::default();
    for stage in &plan.stages {
        let result = match stage {
            Stage::UniqueCheck(check) => unique_check::run(check, &mut context, &mut sink),
            Stage::HashJoin(join) => hash_join::run(join, &mut context, &mut sink, &mut outcome),
        };
        result.map_err(|error| sink.explain(error))?;
    }
    sink.finish(&mut outcome)?;
    outcome.report.bytes_sent = context.endpoint.bytes_sent();
    outcome.report.timeline.finished = context.seconds();
    Ok(outcome)
}
