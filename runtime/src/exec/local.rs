//! A job in this process alone.

use std::sync::Arc;
use std::time::Instant;

use spilljoin_formats::BatchStream;
use spilljoin_frames::{Side, Sides};
use spilljoin_sink::{BatchChannel, Target};

use super::open::{Node, OpenedNode, Visibility};
use crate::control::{Control, Progress};
use crate::error::Error;
use crate::exchange::Network;
use crate::job::Job;
use crate::plan::PhysicalPlan;
use crate::report::Report;
use crate::resume::{SlicedJob, recall_quoting, run_slices};

/// The Arrow batches that a program exchanges with its job.
#[derive(Default)]
pub struct Handover {
    /// In place of an input's files. The job's path then only names it.
    pub inputs: Sides<Option<BatchStream>>,
    /// For a job whose destination is the caller.
    pub output: Option<Arc<BatchChannel>>,
}

/// Runs a job on worker threads, and commits its output.
///
/// If a row is too long for any of several workers, or a file turns out to quote otherwise than its start
/// showed, the job starts again, provided that nothing has left the process and no input was a pipe.
pub fn run(job: &Job, control: &Arc<Control>) -> Result<Report, Error> {
    run_with(job, Handover::default(), control)
}

/// The same, with rows that the calling program gives or takes.
pub fn run_with(job: &Job, mut handover: Handover, control: &Arc<Control>) -> Result<Report, Error> {
    job.check()?;
    let started = Instant::now();
    let mut job = job.clone();
    recall_quoting(&mut job);
    loop {
        let mut repeatable = false;
        match attempt(&job, &mut handover, control, started, &mut repeatable) {
            Err(error) if repeatable && job.retry.add(error.retry()) => {
                tracing::warn!("starting over, because of {error}");
                spilljoin_platform::return_freed_memory();
                control.set_progress(Progress::default());
            }
            result => return result,
        }
    }
}

/// Runs the job once. If that fails, `repeatable` tells whether it could run again.
fn attempt(
    job: &Job,
    handover: &mut Handover,
    control: &Arc<Control>,
    started: Instant,
    repeatable: &mut bool,
) -> Result<Report, Error> {
    let visibility =
        Sides::from_fn(|side| handover.inputs[side].take().map_or(Visibility::Shared, Visibility::Batches));
    let is_file = |side: Side| matches!(visibility[side], Visibility::Shared) && !job.inputs[side].is_pipe();
    *repeatable = Side::BOTH.into_iter().all(is_file);
    let opened = OpenedNode::open(job, Node::ALONE, visibility, control)?;
    let is_piped = opened.is_piped();
    let tables = opened.tables();
    let catalogs = job.resumable.map(|_| opened.catalogs()).transpose()?;
    let node = opened.prepare(tables)?;
    let join_plan = node.join_plan();
    let plan = PhysicalPlan::new(job, &join_plan, &[node.resources()])?;
    let network = Arc::new(Network::alone(plan.network));
    if let Some(catalogs) = &catalogs {
        let catalogs = Sides::from_fn(|side| vec![&catalogs[side]]);
        let sliced = SlicedJob { job, join_plan: &join_plan, catalogs, nodes: &[node.resources()], started };
        return run_slices(&sliced, control, |plan| {
            Ok(vec![node.run_slice(plan, plan.grants(0), &network, false)?])
        });
    }

    let open = |destination| {
        Target::open(destination, &join_plan.output(), 0..plan.network.workers, node.scratch_dir())
    };
    let mut target = job.output.as_ref().map(open).transpose()?;
    if let Some(channel) = &handover.output {
        channel.announce(&join_plan.output())?;
    }
    let outcome = node.run(&plan, plan.grants(0), &network, |worker| match &handover.output {
        Some(channel) => Some(Arc::clone(channel) as _),
        None => Some(target.as_ref()?.file(worker) as _),
    });
    *repeatable = false;
    if outcome.is_err() {
        let has_written = target.as_ref().is_some_and(Target::abandon);
        let has_handed_over = handover.output.as_ref().is_some_and(|channel| channel.has_sent_rows());
        *repeatable = !has_written && !has_handed_over && !is_piped;
    }
    let outcome = outcome?;
    if let Some(target) = &mut target {
        target.finish()?;
        if control.is_cancelled() {
            return Err(Error::Cancelled);
        }
        target.clear()?;
        target.publish()?;
        target.seal()?;
    }
    Report::new(&plan, &join_plan, vec![outcome], started.elapsed().as_secs_f64(), control)
}
