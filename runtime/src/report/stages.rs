//! The report's account of each stage, with the rows that were expected beside those that came.

use serde::Serialize;
use spilljoin_frames::{JoinKind, Side};
use spilljoin_query::{LogicalStage, Origin};

use super::{ExchangeReport, SpillReport, StageOutcome, WorkerReport};
use crate::plan::{JoinMethod, PhysicalPlan, Stage};

/// One join or projection.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StageReport {
    /// Its number, from 1.
    pub stage: usize,
    /// Present if it is a join.
    pub join: Option<StageJoinReport>,
    /// The most rows that it may give.
    pub limit: Option<u64>,
    /// The left and the right, or the only one of a projection.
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
}

/// The rows that go into a stage.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FeedReport {
    /// An input, or another stage.
    pub name: String,
    /// That stage's number.
    pub stage: Option<usize>,
    /// The filter that they must pass, as SQL, if it is a query's.
    pub filter: Option<String>,
    /// The later joins whose filters of build keys reach this scan.
    pub later_joins: Vec<usize>,
    /// The rows that were expected to pass the filter.
    pub estimated_rows: Option<u64>,
    /// The rows that did.
    pub rows: u64,
    /// Those of them that the later joins' keys ruled out.
    pub rows_unwanted: u64,
    /// Those of them that some join's keys ruled out before the filter was asked. They might have failed it.
    pub rows_unfiltered: u64,
}

impl StageReport {
    pub(super) fn new(
        number: usize,
        plan: &PhysicalPlan,
        logical: &LogicalStage,
        outcome: &StageOutcome,
    ) -> Self {
        let stage = &plan.stages[number];
        let input = |((side, feed), input): ((Side, &spilljoin_query::Feed), usize)| {
            let scan = &outcome.stats.scans[side];
            FeedReport {
                name: feed.name.clone(),
                stage: if let Origin::Stage(stage) = feed.origin { Some(stage + 1) } else { None },
                filter: feed.filter.clone(),
                later_joins: plan.inputs[input].later_joins.iter().map(|later| later.stage + 1).collect(),
                estimated_rows: feed.rows,
                rows: scan.rows + scan.unwanted,
                rows_unwanted: scan.unwanted,
                rows_unfiltered: scan.unfiltered,
            }
        };
        Self {
            stage: number + 1,
            join: stage.as_join().map(|join| StageJoinReport {
                how: join.kind,
                condition: logical.condition.clone(),
                method: join.method,
                build: join.build,
                exchange: ExchangeReport::new(Some(join), &outcome.workers),
            }),
            limit: if let Stage::Projection(projection) = stage { projection.limit } else { None },
            inputs: logical.operator.feeds().into_iter().zip(stage.inputs()).map(input).collect(),
            estimated_rows: logical.rows,
            rows: outcome.workers.iter().map(|worker| worker.rows_out).sum(),
            spill: SpillReport::of(&outcome.workers),
            workers: if plan.stages.len() > 1 { outcome.workers.clone() } else { Vec::new() },
        }
    }
}
