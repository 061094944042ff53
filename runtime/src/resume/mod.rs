//! A job that is committed slice by slice, so that another run can go on where one has stopped.
//!
//! Whoever leads the job calls [`run_slices`] with a way to run one plan. `ledger` keeps track of the slices
//! in the output directory, in the forms that `stored` defines. `docs/resuming.md` describes them for users.

mod files;
mod identity;
mod ledger;
mod stored;

use std::path::Path;
use std::time::Instant;

use spilljoin_frames::{Returns, Side, Sides};
use spilljoin_join::JoinPlan;
use spilljoin_query::LogicalPlan;
use spilljoin_scan::Catalog;
use spilljoin_sink::check_outside_tables;
use spilljoin_storage::{Stores, is_remote};

use self::files::Files;
pub(crate) use self::files::{pending_path, staged_part};
use self::ledger::Ledger;
use self::stored::{Manifest, SliceRows};
use crate::control::Control;
use crate::error::Error;
use crate::job::Job;
use crate::plan::{
    Cuts, NodeResources, PhysicalPlan, RowSelection, STORED_EXTENSION, Slice, Slicing, StoredPart,
};
use crate::report::{ProcessOutcome, Report, ResumeReport, RowsReport, StageOutcome};

/// What the leader of a job knows once its nodes are prepared.
pub struct SlicedJob<'a> {
    /// It must be resumable.
    pub job: &'a Job,
    /// How its inputs' rows become the result.
    pub logical: &'a LogicalPlan,
    /// Of each input, one for each node that has files of its own.
    pub catalogs: Vec<Vec<&'a Catalog>>,
    /// One for each node.
    pub nodes: &'a [NodeResources],
    /// The leader's.
    pub stores: &'a Stores,
    /// When the job began.
    pub started: Instant,
}

/// Has a job read its inputs as it did for the slices that an earlier run has left.
pub fn recall_reading(job: &mut Job, control: &Control) {
    let stores = job.leader_stores(&control.cancelled);
    // Any failure is for the ledger to report when it is opened.
    let manifest =
        job.resume_dir().and_then(|dir| Ledger::peek(&Files(stores.for_output(dir).ok()?), dir).ok()?);
    let manifest = manifest.as_ref();
    job.retry.checking_quoting |= manifest.is_some_and(|manifest| manifest.checks_quoting);
    job.retry.sampling_all_rows |= manifest.is_some_and(|manifest| manifest.samples_all_rows);
    job.skips_spelled_partitions = manifest.is_some_and(|manifest| !manifest.has_spelled_partitions);
    for (number, input) in job.inputs.iter_mut().enumerate() {
        let mut snapshots = manifest.iter().flat_map(|manifest| &manifest.snapshots);
        input.pinned = snapshots.find(|(own, _)| *own == number).map(|&(_, id)| id);
    }
}

/// Runs the slices that are not finished, and commits the output. `run` must have every node run the plan.
pub fn run_slices<E: From<Error>>(
    sliced: &SlicedJob,
    control: &Control,
    mut run: impl FnMut(&PhysicalPlan) -> Result<Vec<ProcessOutcome>, E>,
) -> Result<Report, E> {
    let SlicedJob { job, logical, nodes, started, .. } = *sliced;
    let whole = PhysicalPlan::new(job, logical, nodes)?;
    let dir = job.resume_dir().ok_or_else(|| Error::Bug("the job is not resumable".into()))?;
    let mut ledger = open_ledger(dir, sliced, control)?;
    let unfinished = ledger.unfinished();
    let slices = ledger.slices();
    tracing::info!(slices, steps = ?logical.steps, "sliced");
    let resume = ResumeReport { slices, reused: slices - unfinished.len() };
    if resume.reused > 0 {
        control.note(format!(
            "{} of {slices} slices in {} are finished already",
            resume.reused,
            dir.display()
        ));
    }

    let mut outcomes: Vec<_> =
        (0..nodes.len()).map(|node| ProcessOutcome::idle(node, &nodes[node], &whole)).collect();
    let mut first_plan = None;
    let mut stored = ledger.stored_parts();
    // A slice's parts go to the disk while the next slice runs.
    let (finished, to_commit) = crossbeam_channel::bounded::<(Slice, SliceRows)>(0);
    let workers = nodes.len() * whole.terms.network.workers;
    std::thread::scope(|scope| {
        let commit_all =
            || to_commit.into_iter().try_for_each(|(slice, rows)| ledger.commit(slice, workers, rows));
        let committer = std::thread::Builder::new().name("commit".into()).spawn_scoped(scope, commit_all);
        let committer = committer.map_err(|error| Error::Spawn(error.to_string()))?;
        for slice in unfinished {
            let mut plan = PhysicalPlan::for_slice(job, logical, nodes, Some(slice))?;
            plan.stored = stored_parts(&plan, logical, slice, &stored);
            let mut ran = run(&plan)?;
            if let Some(parts) = stored.get_mut(slice.number) {
                *parts = (0..workers).map(|worker| slice.part_name(worker, STORED_EXTENSION)).collect();
            }
            let rows = if job.query.is_some() {
                count_result(&plan, &ran)
            } else {
                count_rows(&plan, slice, &mut ran)?
            };
            outcomes.iter_mut().zip(ran).for_each(|(total, outcome)| total.add(outcome));
            first_plan.get_or_insert(plan);
            if finished.send((slice, rows)).is_err() {
                break;
            }
        }
        drop(finished);
        let committed = committer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        Ok::<_, E>(committed?)
    })?;
    if control.is_cancelled() {
        return Err(Error::Cancelled.into());
    }

    let rows = ledger.finish()?.into();
    // A slice of a query may run only some of its stages.
    let plan = first_plan.filter(|_| job.query.is_none()).unwrap_or(whole);
    let seconds = started.elapsed().as_secs_f64();
    Ok(Report::of_slices(job, &plan, logical, outcomes, Some((resume, rows)), seconds, control))
}

fn open_ledger(dir: &Path, sliced: &SlicedJob, control: &Control) -> Result<Ledger, Error> {
    let SlicedJob { job, logical, catalogs, stores, .. } = sliced;
    let store = stores.for_output(dir)?;
    if is_remote(dir) {
        check_outside_tables(&*store, dir)?;
    }
    let asked = job.resumable.and_then(|resumable| resumable.slices);
    let (identity, slicing) = match &job.query {
        Some(query) => {
            let slices = logical.slices_of_steps(asked).iter().sum();
            (identity::of_query(job, query, logical, catalogs), Slicing::Steps { slices })
        }
        None => {
            let join = logical.stages[0].operator.as_join().ok_or_else(Error::plans_differ)?;
            let identity = identity::of_join(job, join, logical.output().options, catalogs);
            (identity, slice_join(job, &join.plan, catalogs, asked))
        }
    };
    // Nodes that have tables of their own may each be at another version.
    let snapshot = |(number, own): (usize, &Vec<&Catalog>)| match own[..] {
        [shared] => Some((number, shared.snapshot()?.1)),
        _ => None,
    };
    let fresh = Manifest {
        identity,
        slicing,
        seed: fastrand::u64(..),
        checks_quoting: job.retry.checking_quoting,
        has_spelled_partitions: !job.skips_spelled_partitions,
        samples_all_rows: job.retry.sampling_all_rows,
        snapshots: catalogs.iter().enumerate().filter_map(snapshot).collect(),
    };
    // A query may need more slices than were asked for, or have a use for fewer.
    let is_pinned = job.inputs.iter().any(|input| input.pinned.is_some());
    let asked = asked.map(|_| slicing.slices());
    Ledger::open(Files(store), dir, (fresh, is_pinned), asked, logical, |note| control.note(note))
}

fn slice_join(job: &Job, join_plan: &JoinPlan, catalogs: &[Vec<&Catalog>], asked: Option<usize>) -> Slicing {
    let sizes = Sides::from_fn(|side| join_plan.carried_bytes(side).unwrap_or(0));
    let no_files = Catalog::default();
    let largest = |side: Side| catalogs[side.position()].iter().copied().max_by_key(|catalog| catalog.length);
    let catalogs = Sides::from_fn(|side| largest(side).unwrap_or(&no_files));
    Slicing::choose(job.kind, Cuts::of(job, join_plan.has_keys()), sizes, catalogs, asked)
}

/// The files of earlier steps that a slice reads, dealt to its workers in turn. `stored` has each slice's.
fn stored_parts(
    plan: &PhysicalPlan,
    logical: &LogicalPlan,
    slice: Slice,
    stored: &[Vec<String>],
) -> Vec<StoredPart> {
    let running = plan.stages_behind(plan.last_stage());
    let counts = slice.slicing.slices_of_steps(logical);
    let stages = logical
        .steps
        .iter()
        .zip(counts)
        .take(slice.place(logical).0)
        .flat_map(|(step, count)| vec![step.stage; count]);
    let read = stages.zip(stored).filter(|(stage, _)| running.contains(stage));
    let parts = read.flat_map(|(stage, names)| names.iter().map(move |name| (stage, name.clone())));
    parts
        .zip((0..plan.terms.peers()).cycle())
        .map(|((stage, name), worker)| StoredPart { stage, worker, name })
        .collect()
}

fn count_result(plan: &PhysicalPlan, outcomes: &[ProcessOutcome]) -> SliceRows {
    let last = StageOutcome::merged(outcomes, plan.stages.len() - 1);
    SliceRows::of_query(last.workers.iter().map(|worker| worker.rows_out).sum())
}

/// What a slice adds to the job's counts. A side that several slices read is counted by one of them.
fn count_rows(
    plan: &PhysicalPlan,
    slice: Slice,
    outcomes: &mut [ProcessOutcome],
) -> Result<SliceRows, Error> {
    let join = plan.only_join()?;
    let mut rows = RowsReport::of(Some(join), &StageOutcome::merged(outcomes, 0));
    for (side, read) in [(Side::Left, &mut rows.left), (Side::Right, &mut rows.right)] {
        let selection = slice.rows_of(join.kind, side);
        let is_repeated = slice.number > 0 && !matches!(selection, RowSelection::Stretch(_));
        if is_repeated {
            *read = 0;
        }
        if selection != RowSelection::All {
            continue;
        }
        if is_repeated {
            outcomes.iter_mut().for_each(|outcome| outcome.forget_frequent_keys(side));
        }
        // Only the extra slice sees all the partners of the side that is not cut.
        let is_counted_elsewhere = slice.is_extra(join.kind) || Returns::from(join.kind).preserves(side);
        if !join.result.preserves(side) {
            rows.matched[side] = is_counted_elsewhere.then_some(0);
        }
    }
    Ok(rows.into())
}
