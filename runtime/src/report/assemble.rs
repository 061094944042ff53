//! Puts the processes' outcomes together as one report.

use spilljoin_codec::JoinPlan;
use spilljoin_frames::{Side, Sides};

use super::hints::hints;
use super::{
    ExchangeReport, JoinStats, PlanReport, ProcessOutcome, Report, ResumeReport, RowsReport, SpillReport,
    Strategy, WorkerReport,
};
use crate::control::Control;
use crate::error::Error;
use crate::plan::{JoinStage, PhysicalPlan, Routing};

impl Report {
    /// Puts the processes' parts together, and gives any hints to `control`.
    pub fn new(
        plan: &PhysicalPlan,
        join_plan: &JoinPlan,
        outcomes: Vec<ProcessOutcome>,
        seconds: f64,
        control: &Control,
    ) -> Result<Self, Error> {
        Self::of_slices(plan, join_plan, outcomes, None, seconds, control)
    }

    /// The same. A resumable job has counted its rows itself, since the outcomes may lack some of its slices.
    pub(crate) fn of_slices(
        plan: &PhysicalPlan,
        join_plan: &JoinPlan,
        outcomes: Vec<ProcessOutcome>,
        resume: Option<(ResumeReport, RowsReport)>,
        seconds: f64,
        control: &Control,
    ) -> Result<Self, Error> {
        let join = plan.final_join()?;
        let (resume, rows) = resume.unzip();
        let rows = rows.unwrap_or_else(|| RowsReport::of(join, &outcomes));
        let mut processes = Vec::new();
        let mut workers = Vec::new();
        let mut stats = JoinStats::default();
        for outcome in outcomes {
            processes.push(outcome.process);
            workers.extend(outcome.workers);
            stats.merge(outcome.stats);
        }
        for hint in hints(join.kind, join_plan, &rows, &stats.scans) {
            control.note(hint);
        }
        let counts_keys = plan.inputs.iter().any(|input| input.counts_keys);
        Ok(Self {
            version: 1,
            seconds,
            plan: PlanReport::new(plan, join, join_plan),
            rows,
            spill: SpillReport {
                bytes_written: total(&workers, |worker| worker.join.spill_bytes_written),
                bytes_read: total(&workers, |worker| worker.join.spill_bytes_read),
            },
            exchange: ExchangeReport::new(join, &workers),
            hottest_keys: counts_keys.then(|| Sides::from_fn(|side| stats.hottest(side))),
            resume,
            processes,
            workers,
            notes: control.notes(),
        })
    }
}

fn total(workers: &[WorkerReport], counter: fn(&WorkerReport) -> u64) -> u64 {
    workers.iter().map(counter).sum()
}

impl PlanReport {
    fn new(plan: &PhysicalPlan, join: &JoinStage, join_plan: &JoinPlan) -> Self {
        Self {
            left: join_plan.table(Side::Left).name.clone(),
            right: join_plan.table(Side::Right).name.clone(),
            keys: join_plan
                .key_names()
                .iter()
                .map(|names| format!("{}={}", names.left, names.right))
                .collect(),
            columns: join_plan.output().schema.fields().iter().map(|field| field.name().clone()).collect(),
            how: join.kind,
            method: join.method,
            build: join.build,
            frame_size: plan.operator.frame_size,
            seed: plan.seed,
            policies: plan.operator.policies.clone(),
        }
    }
}

impl RowsReport {
    pub(crate) fn of(join: &JoinStage, outcomes: &[ProcessOutcome]) -> Self {
        let total = |counter| outcomes.iter().map(|outcome| total(&outcome.workers, counter)).sum::<u64>();
        let mut stats = JoinStats::default();
        outcomes.iter().for_each(|outcome| stats.merge(outcome.stats.clone()));
        let output = total(|worker| worker.rows_out);
        let left_alone = total(|worker| worker.rows_alone.left);
        let right_alone = total(|worker| worker.rows_alone.right);
        Self {
            left: total(|worker| worker.rows_scanned.left),
            right: total(|worker| worker.rows_scanned.right),
            output,
            pairs: output - left_alone - right_alone,
            left_alone,
            right_alone,
            matched: Sides::from_fn(|side| stats.matched(join, side)),
        }
    }
}

impl ExchangeReport {
    fn new(join: &JoinStage, workers: &[WorkerReport]) -> Self {
        Self {
            bytes_sent: total(workers, |worker| worker.bytes_sent),
            strategy: match join.routing {
                Routing::Broadcast => Strategy::Broadcast,
                Routing::Range => Strategy::Range,
                Routing::Hash | Routing::Skew => Strategy::Hash,
            },
            reason: join.routing_reason.clone(),
            hot_keys: total(workers, |worker| worker.hot_keys),
        }
    }
}
