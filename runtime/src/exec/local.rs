//! A job in this process alone.

use std::sync::Arc;
use std::time::Instant;

use spilljoin_formats::BatchSource;
use spilljoin_sink::{BatchChannel, Target};

use super::dealing::Dealing;
use super::open::{Node, OpenedNode, Visibility};
use super::sampling::merge_samples;
use crate::control::{Control, Progress};
use crate::error::Error;
use crate::exchange::Network;
use crate::job::{Job, Source};
use crate::plan::PhysicalPlan;
use crate::report::Report;
use crate::resume::{SlicedJob, recall_reading, run_slices};

/// The Arrow batches that a program exchanges with its job.
#[derive(Default)]
pub struct Handover {
    /// In place of the files of the input with the same number. The job's path then only names it.
    pub inputs: Vec<Option<BatchSource>>,
    /// For a job whose destination is the caller.
    pub output: Option<Arc<BatchChannel>>,
}

/// Runs a job on worker threads, and commits its output.
///
/// If a row is too long for any of several workers, or a file turns out to quote otherwise or to have other types than its start
/// showed, the job starts again, provided that nothing has left the process and no input was a pipe.
pub fn run(job: &Job, control: &Arc<Control>) -> Result<Report, Error> {
    run_with(job, Handover::default(), control)
}

/// Like [`run`], with rows that the calling program gives or takes.
pub fn run_with(job: &Job, mut handover: Handover, control: &Arc<Control>) -> Result<Report, Error> {
    job.check()?;
    let started = Instant::now();
    let mut job = job.clone();

    job.guesses_types = job.can_start_over() && handover.inputs.iter().all(Option::is_none);
    loop {
        recall_reading(&mut job, control);
        let mut next = NextAttempt::default();
        let error = match attempt(&job, &mut handover, control, started, &mut next) {
            // Whatever was waiting for a server has failed in its own words.
            Err(_) if control.is_cancelled() => return Err(Error::Cancelled),
            Err(Error::OutdatedSnapshots) => continue,
            Err(error) if next.is_possible => error,
            result => return result,
        };
        job.guesses_types &= !next.must_not_guess;
        if !job.retry.add(error.retry()) && !next.must_not_guess {
            return Err(error);
        }
        tracing::warn!("starting over, because of {error}");
        spilljoin_platform::return_freed_memory();
        control.set_progress(Progress::default());
    }
}

/// What an attempt that has failed knows of the next.
#[derive(Default)]
struct NextAttempt {
    is_possible: bool,
    /// Whether the failure may have come from guessing an input's columns.
    must_not_guess: bool,
}

/// Runs the job once.
fn attempt(
    job: &Job,
    handover: &mut Handover,
    control: &Arc<Control>,
    started: Instant,
    next: &mut NextAttempt,
) -> Result<Report, Error> {
    let stream = |input: usize| BatchSource::take(handover.inputs.get_mut(input)?);
    let visibility = (0..job.inputs.len())
        .map(stream)
        .map(|stream| stream.map_or(Visibility::Shared, Visibility::Batches));
    let visibility: Vec<_> = visibility.collect();
    let lasts = |(visibility, input): (&Visibility, &Source)| match visibility {
        Visibility::Batches(batches) => matches!(batches, BatchSource::Table(_)),
        _ => !input.is_pipe(),
    };
    next.is_possible = visibility.iter().zip(&job.inputs).all(lasts);
    let opened = OpenedNode::open(job, Node::ALONE, visibility, control)?;
    let is_piped = opened.is_piped();
    next.must_not_guess = opened.has_guessed();
    let tables = opened.tables();
    let catalogs = job.resumable.map(|_| opened.catalogs()).transpose()?;
    let samples = merge_samples(vec![opened.samples(&tables)?]);
    let node = opened.prepare(tables, &samples)?;
    let logical = node.logical_plan();
    let plan = PhysicalPlan::new(job, logical, &[node.resources()])?;
    let with_transfers = |report| Report { transfers: node.stores().transfers(), ..report };
    if job.only_plans {
        return Ok(Report::of_plan(job, &plan, logical, &[node.resources()], control));
    }
    let network = Arc::new(Network::alone(plan.terms.network));
    if let Some(catalogs) = &catalogs {
        let catalogs = catalogs.iter().map(|catalog| vec![catalog]).collect();
        let sliced =
            SlicedJob { job, logical, catalogs, nodes: &[node.resources()], stores: node.stores(), started };
        let run = |plan: &PhysicalPlan| {
            node.run_slice(plan.terms, &network, Dealing::none(), plan.stored_for(0), false)
                .map(|outcome| vec![outcome])
        };
        return run_slices(&sliced, control, run).map(with_transfers);
    }

    let open = |destination| {
        Target::open(
            node.stores(),
            destination,
            logical.output(),
            0..plan.terms.network.workers,
            node.scratch_dir(),
        )
    };
    let mut target = job.output.as_ref().map(open).transpose()?;
    if let Some(channel) = &handover.output {
        channel.announce(logical.output())?;
    }
    let outcome = node.run(plan.terms, &network, Dealing::none(), |worker| match &handover.output {
        Some(channel) => Some(Arc::clone(channel) as _),
        None => Some(target.as_ref()?.writer(worker)),
    });
    // A failure of the disk owes nothing to a guess. Any other stands only if the guess does.
    let needs_guess = outcome.as_ref().map_or_else(|error| !error.is_local(), |_| true);
    let confirmed = if needs_guess { node.opened.confirm_guesses() } else { Ok(()) };
    next.must_not_guess = confirmed.is_err();
    let outcome = confirmed.and(outcome);
    next.is_possible = false;
    if outcome.is_err() {
        let has_written = target.as_ref().is_some_and(Target::abandon);
        let has_handed_over = handover.output.as_ref().is_some_and(|channel| channel.has_sent_rows());
        next.is_possible = !has_written && !has_handed_over && !is_piped;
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
    Ok(with_transfers(Report::new(
        job,
        &plan,
        logical,
        vec![outcome],
        started.elapsed().as_secs_f64(),
        control,
    )))
}
