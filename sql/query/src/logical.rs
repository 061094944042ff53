//! The logical plan: a tree of joins and projections, whatever the nodes and their memory.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spilljoin_codec::{JoinPlan, Projected, Projection};
use spilljoin_expr::Expr;
use spilljoin_formats::OutputSpec;
use spilljoin_frames::{Side, Sides};
use spilljoin_hhj::Direction;
use spilljoin_scan::ScanRequest;
use spilljoin_types::schema::Table;

/// What a job computes.
#[derive(Clone, Debug)]
pub struct LogicalPlan {
    /// Each comes after those that feed it, so the last gives the result.
    pub stages: Vec<LogicalStage>,
}

/// One join or projection.
#[derive(Clone, Debug)]
pub struct LogicalStage {
    /// What it does.
    pub operator: Operator,
    /// The rows that it is expected to give, if there is an estimate.
    pub rows: Option<u64>,
    /// What decides its matches, as SQL.
    pub condition: Option<String>,
}

/// What a stage does.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Operator {
    Join(JoinOperator),
    Projection(ProjectionOperator),
}

/// A join of two feeds.
#[derive(Clone, Debug)]
pub struct JoinOperator {
    /// Its inputs.
    pub feeds: Sides<Feed>,
    /// How their rows become its result.
    pub plan: Arc<JoinPlan>,
    /// The side that the order of the joins counts on being built, if it has chosen one.
    pub build: Option<Side>,
    /// For an as-of join: where it looks.
    pub direction: Direction,
    /// For an as-of join: whether it passes over an equal value.
    pub is_strict: bool,
    /// For the anti join of `not in`: the test that a left row's key is not null. Once the right side has a row,
    /// only those that pass it are returned. Once it has a null key, none are.
    pub not_in: Option<Expr>,
}

/// A filter, new columns and a limit, for one feed.
#[derive(Clone, Debug)]
pub struct ProjectionOperator {
    /// Its input.
    pub feed: Feed,
    /// How that one's rows become its result.
    pub projection: Arc<Projection>,
    /// The most rows that all workers together give.
    pub limit: Option<u64>,
}

/// The rows that go into a stage.
#[derive(Clone, Debug)]
pub struct Feed {
    /// Where they come from.
    pub origin: Origin,
    /// What the report calls them.
    pub name: String,
    /// Their filter, as SQL.
    pub filter: Option<String>,
    /// How many are expected to pass it, if there is an estimate.
    pub rows: Option<u64>,
    /// About how many bytes the stage carries of them, unless they depend on a pipe.
    pub bytes: Option<u64>,
}

/// Where rows come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    /// A scan of the job's input with this number.
    Input(usize),
    /// The stage with this number.
    Stage(usize),
}

impl LogicalPlan {
    /// That of a join of a job's two inputs.
    pub fn of_join(plan: JoinPlan, direction: Direction, is_strict: bool) -> Self {
        let feeds = Sides::from_fn(|side| Feed {
            origin: Origin::Input(side.position()),
            name: plan.table(side).name.clone(),
            filter: None,
            rows: None,
            bytes: plan.carried_bytes(side),
        });
        let join =
            JoinOperator { feeds, plan: Arc::new(plan), build: None, direction, is_strict, not_in: None };
        Self { stages: vec![LogicalStage { operator: Operator::Join(join), rows: None, condition: None }] }
    }

    /// The result, for a sink to write.
    pub fn output(&self) -> OutputSpec {
        self.stages[self.stages.len() - 1].operator.output()
    }

    /// The memory that the descriptions of its columns take, beyond one for each column of an input.
    pub fn listing_bytes(&self) -> u64 {
        const COLUMN_BYTES: u64 = 2048;
        let columns = |stage: &LogicalStage| {
            let feeds = stage.operator.feeds().into_iter();
            feeds.map(|(side, _)| stage.operator.table(side).columns.len() as u64).sum::<u64>()
        };
        let projections = self.stages.iter().filter_map(|stage| match &stage.operator {
            Operator::Projection(operator) => Some(&operator.projection.columns),
            Operator::Join(_) => None,
        });
        let computed =
            projections.flatten().filter(|(_, values)| matches!(values, Projected::Computed(_))).count();
        COLUMN_BYTES * (self.stages.iter().skip(1).map(columns).sum::<u64>() + computed as u64)
    }

    /// What a user should hear about how its keys and its expressions read text.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        self.stages.iter().flat_map(|stage| match &stage.operator {
            Operator::Join(join) => join.plan.notes(),
            Operator::Projection(operator) => operator.projection.notes(),
        })
    }

    /// What each scan reads, and of which input.
    pub fn scans(&self) -> impl Iterator<Item = (usize, ScanRequest)> {
        self.stages.iter().flat_map(|stage| {
            stage.operator.feeds().into_iter().filter_map(|(side, feed)| match feed.origin {
                Origin::Input(input) => Some((input, stage.operator.scan_request(side))),
                Origin::Stage(_) => None,
            })
        })
    }
}

impl Operator {
    /// Its inputs. A projection has only a left one.
    pub fn feeds(&self) -> Vec<(Side, &Feed)> {
        match self {
            Operator::Join(join) => Side::BOTH.map(|side| (side, &join.feeds[side])).into(),
            Operator::Projection(projection) => vec![(Side::Left, &projection.feed)],
        }
    }

    /// The columns of one of them.
    pub fn table(&self, side: Side) -> &Table {
        match self {
            Operator::Join(join) => join.plan.table(side),
            Operator::Projection(operator) => &operator.projection.table,
        }
    }

    /// What it reads of one of them.
    pub fn scan_request(&self, side: Side) -> ScanRequest {
        match self {
            Operator::Join(join) => join.plan.scan_request(side),
            Operator::Projection(operator) => operator.projection.scan_request(),
        }
    }

    /// Its result.
    pub fn output(&self) -> OutputSpec {
        match self {
            Operator::Join(join) => join.plan.output(),
            Operator::Projection(operator) => operator.projection.output(),
        }
    }

    /// The join, if it is one.
    pub fn as_join(&self) -> Option<&JoinOperator> {
        if let Operator::Join(join) = self { Some(join) } else { None }
    }
}
