//! The report's account of each stage, with the rows that were expected beside those that came.

use serde::Serialize;
use spilljoin_frames::{JoinKind, Side, Sides};
use spilljoin_join::ScanStats;
use spilljoin_query::{Feed, LogicalStage, Origin};

use super::{ExchangeReport, KeyReport, SpillReport, StageOutcome, WorkerReport};
use crate::job::Job;
use crate::plan::{InputPlan, JoinMethod, PhysicalPlan};

/// One stage.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StageReport {
    /// Its number, from 1.
    pub stage: usize,
    /// What it does: `join`, `projection`, `aggregate`, `sort`, `top-n`, `window`, `union`, `values` or `buffer`.
    pub operator: &'static str,
    /// Its keys, its order or its window, as SQL, unless it is a join.
    pub detail: Option<String>,
    /// Present if it is a join.
    pub join: Option<StageJoinReport>,
    /// The most rows that it may give.
    pub limit: Option<u64>,
    /// The rows that it skips first.
    pub offset: u64,
    /// The stage's inputs. A join has the left and the right.
    pub inputs: Vec<FeedReport>,
    /// The rows that the planner expected of it.
    pub estimated_rows: Option<u64>,
    /// The rows that it gave.
    pub rows: u64,
    /// Its traffic to and from the disk.
    pub spill: SpillReport,
    /// Each worker's part in it, if there are several stages.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub workers: Vec<WorkerReport>,
}

/// What only a join has.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StageJoinReport {
    /// Its kind.
    pub how: JoinKind,
    /// What decides its matches, as SQL, if it is a query's.
    pub condition: Option<String>,
    /// How rows found their candidates.
    pub method: JoinMethod,
    /// The side that the first round built on.
    pub build: Side,
    /// Its traffic between workers.
    pub exchange: ExchangeReport,
    /// Each side's most frequent keys, most rows first, if details were asked for.
    pub hottest_keys: Option<Sides<Vec<KeyReport>>>,
}

/// The rows that go into a stage.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FeedReport {
    /// An input, or another stage.
    pub name: String,
    /// The number of the stage that gives the rows, unless a scan does.
    pub stage: Option<usize>,
    /// The filter that they must pass, as SQL, if it is a query's.
    pub filter: Option<String>,
    /// The later joins whose filters of build keys reach this scan.
    pub later_joins: Vec<usize>,
    /// The rows that were expected to pass the filter.
    pub estimated_rows: Option<u64>,
    /// The rows that did.
    pub rows: u64,
    /// The rows that the runtime filters of later joins dropped.
    pub rows_unwanted: u64,
    /// The rows that a runtime filter dropped before the input's filter was tested. They might have failed that too.
    pub rows_unfiltered: u64,
}

impl StageReport {
    pub(super) fn new(
        job: &Job,
        number: usize,
        plan: &PhysicalPlan,
        logical: &LogicalStage,
        outcome: &StageOutcome,
    ) -> Self {
        let stage = &plan.stages[number];
        let input = |((feed, input), scan): ((&Feed, &InputPlan), &ScanStats)| FeedReport {
            name: feed.name.clone(),
            stage: if let Origin::Stage(stage) = feed.origin { Some(stage + 1) } else { None },
            filter: feed.filter.clone(),
            later_joins: input.later_joins.iter().map(|later| later.stage + 1).collect(),
            estimated_rows: feed.rows,
            rows: scan.rows + scan.dropped_by_later_joins,
            rows_unwanted: scan.dropped_by_later_joins,
            rows_unfiltered: scan.dropped_before_filter,
        };
        Self {
            stage: number + 1,
            operator: stage.name,
            detail: logical.detail.clone().filter(|_| stage.join.is_none()),
            join: stage.join.as_ref().map(|join| StageJoinReport {
                how: join.kind,
                condition: logical.detail.clone(),
                method: join.method,
                build: join.build,
                exchange: ExchangeReport::new(Some(join), &outcome.workers),
                hottest_keys: job.details.then(|| Sides::from_fn(|side| outcome.stats.hottest(side))),
            }),
            limit: stage.limit.and_then(|limit| limit.rows),
            offset: stage.limit.map_or(0, |limit| limit.offset),
            inputs: logical.feeds.iter().zip(&stage.inputs).zip(&outcome.stats.scans).map(input).collect(),
            estimated_rows: logical.rows,
            rows: outcome.workers.iter().map(|worker| worker.rows_out).sum(),
            spill: SpillReport::of(&outcome.workers),
            workers: if plan.stages.len() > 1 { outcome.workers.clone() } else { Vec::new() },
        }
    }
}
