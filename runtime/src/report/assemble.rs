//! Puts the processes' outcomes together as one report.

use spilljoin_frames::{Side, Sides};
use spilljoin_hhj::Policies;
use spilljoin_query::LogicalPlan;
use spilljoin_types::without_secrets;

use super::hints::hints;
use super::{
    ExchangeReport, PlanReport, ProcessOutcome, Report, ResumeReport, RowsReport, SpillReport, StageOutcome,
    StageReport, Strategy, Timeline, WorkerReport,
};
use crate::control::Control;
use crate::job::Job;
use crate::plan::{JoinStage, NodeResources, PhysicalPlan, Routing};

impl Report {
    /// Puts the processes' parts together, and gives any hints to `control`.
    pub fn new(
        job: &Job,
        plan: &PhysicalPlan,
        logical: &LogicalPlan,
        outcomes: Vec<ProcessOutcome>,
        seconds: f64,
        control: &Control,
    ) -> Self {
        Self::of_slices(job, plan, logical, outcomes, None, seconds, control)
    }

    /// The report of a job that has only been planned.
    pub fn of_plan(
        job: &Job,
        plan: &PhysicalPlan,
        logical: &LogicalPlan,
        nodes: &[NodeResources],
        control: &Control,
    ) -> Self {
        let outcomes =
            nodes.iter().enumerate().map(|(node, resources)| ProcessOutcome::idle(node, resources, plan));
        Self::new(job, plan, logical, outcomes.collect(), 0.0, control)
    }

    /// A resumable job has counted its rows itself, since the outcomes may lack some of its slices.
    pub(crate) fn of_slices(
        job: &Job,
        plan: &PhysicalPlan,
        logical: &LogicalPlan,
        outcomes: Vec<ProcessOutcome>,
        resume: Option<(ResumeReport, RowsReport)>,
        seconds: f64,
        control: &Control,
    ) -> Self {
        let stages: Vec<_> =
            (0..plan.stages.len()).map(|stage| StageOutcome::merged(&outcomes, stage)).collect();
        let (main_stage, last_join) =
            plan.joins().last().map_or((plan.last_stage(), None), |(id, join)| (id, Some(join)));
        let main = &stages[main_stage];
        let workers = whole_workers(&stages);
        let (resume, rows) = resume.unzip();
        let output = total(&workers, |worker| worker.rows_out);
        let counted = |output| RowsReport { output, ..RowsReport::of(last_join, main) };
        let rows = match rows {
            Some(rows) if job.query.is_none() => rows,
            stored => counted(stored.map_or(output, |rows| rows.output)),
        };
        for (id, join) in plan.joins() {
            let own_rows = RowsReport::of(Some(join), &stages[id]);
            let rows = if job.query.is_some() { &own_rows } else { &rows };
            hints(job, plan, (id, join), rows, &stages).into_iter().for_each(|note| control.note(note));
        }
        let counts_keys = last_join.is_some_and(|join| join.counts_matches);
        let stage = |(number, stage)| StageReport::new(job, number, plan, stage, &stages[number]);
        Self {
            version: 1,
            seconds,
            query: job.query.as_ref().map(|query| without_secrets(query.sql())),
            plan: PlanReport::new(job, plan, last_join.map_or(0, |_| main_stage), logical),
            stages: logical.stages.iter().enumerate().map(stage).collect(),
            rows,
            spill: SpillReport::of(&workers),
            exchange: ExchangeReport::new(last_join, &workers),
            transfers: Default::default(),
            hottest_keys: counts_keys.then(|| Sides::from_fn(|side| main.stats.hottest(side))),
            resume,
            processes: outcomes.into_iter().map(|outcome| outcome.process).collect(),
            workers,
            notes: control.notes(),
        }
    }
}

fn total(workers: &[WorkerReport], counter: fn(&WorkerReport) -> u64) -> u64 {
    workers.iter().map(counter).sum()
}

/// Each worker's stages as one. Its result is that of the last, and it has built once its last table is.
fn whole_workers(stages: &[StageOutcome]) -> Vec<WorkerReport> {
    let Some((last, earlier)) = stages.split_last() else { return Vec::new() };
    let whole = |(index, own): (usize, &WorkerReport)| {
        let mut whole = own.clone();
        let mut timeline = own.timeline;
        for part in earlier.iter().map(|stage| &stage.workers[index]) {
            whole.add(part.clone());
            timeline =
                Timeline { validated: 0.0, built: timeline.built.max(part.timeline.built), ..timeline };
        }
        WorkerReport { rows_out: own.rows_out, rows_alone: own.rows_alone, timeline, ..whole }
    };
    last.workers.iter().enumerate().map(whole).collect()
}

impl PlanReport {
    /// The sides are the inputs of one stage.
    fn new(job: &Job, plan: &PhysicalPlan, stage: usize, logical: &LogicalPlan) -> Self {
        let join = plan.stages[stage].join.as_ref();
        let name = |side: Side| {
            logical.stages[stage].feeds.get(side.position()).map(|feed| feed.name.clone()).unwrap_or_default()
        };
        let keys = join.map_or(&[][..], |join| join.plans.left.key_names());
        Self {
            left: name(Side::Left),
            right: name(Side::Right),
            keys: keys.iter().map(|names| format!("{}={}", names.left, names.right)).collect(),
            columns: logical.output().schema.fields().iter().map(|field| field.name().clone()).collect(),
            how: join.map(|join| join.kind).unwrap_or_default(),
            method: join.map(|join| join.method).unwrap_or_default(),
            build: join.map_or(Side::Right, |join| join.build),
            frame_size: job.frame_size,
            seed: plan.terms.seed,
            policies: Policies {
                partitions: job
                    .policies
                    .partitions
                    .or(join.filter(|_| plan.stages.len() == 1).and_then(|join| join.partitions)),
                ..job.policies.clone()
            },
        }
    }
}

impl RowsReport {
    pub(crate) fn of(join: Option<&JoinStage>, stage: &StageOutcome) -> Self {
        let total = |counter| total(&stage.workers, counter);
        let output = total(|worker| worker.rows_out);
        let left_alone = total(|worker| worker.rows_alone.left);
        let right_alone = total(|worker| worker.rows_alone.right);
        Self {
            left: total(|worker| worker.rows_scanned.left),
            right: total(|worker| worker.rows_scanned.right),
            output,
            pairs: join.map_or(0, |_| output - left_alone - right_alone),
            left_alone,
            right_alone,
            matched: Sides::from_fn(|side| stage.stats.matched(join?, side)),
        }
    }
}

impl SpillReport {
    pub(super) fn of(workers: &[WorkerReport]) -> Self {
        Self {
            bytes_written: total(workers, |worker| worker.join.spill_bytes_written),
            bytes_read: total(workers, |worker| worker.join.spill_bytes_read),
        }
    }
}

impl ExchangeReport {
    pub(super) fn new(join: Option<&JoinStage>, workers: &[WorkerReport]) -> Self {
        Self {
            bytes_sent: total(workers, |worker| worker.bytes_sent),
            strategy: match join.map(|join| join.routing) {
                Some(Routing::Broadcast) => Strategy::Broadcast,
                Some(Routing::Range) => Strategy::Range,
                Some(Routing::Hash | Routing::Skew) | None => Strategy::Hash,
            },
            reason: join.map_or("there is no join", |join| &join.routing_reason).into(),
            hot_keys: total(workers, |worker| worker.hot_keys),
        }
    }
}
