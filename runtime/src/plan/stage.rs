//! One operator of a plan, with the way that each of its inputs reaches it.

use spilljoin_query::{Feed, Limit, Origin};
use spilljoin_scan::Reading;

use super::{JoinStage, RowSelection, StageId};

#[derive(Debug, Default)]
pub(crate) struct Stage {
    /// What the report calls its operator.
    pub name: &'static str,
    /// One for each feed of the logical stage, and then any further passes over those.
    pub inputs: Vec<InputPlan>,
    pub rows: RowProperties,
    pub limit: Option<Limit>,
    /// How many of its tables, sorters and stores may spill at once.
    pub holders: u64,
    /// Whether it may sort rows, and so holds a long row more often.
    pub sorts: bool,
    pub join: Option<JoinStage>,
}

/// The rows that go into a stage: one pass over an input of the job, or the result of another stage.
#[derive(Debug)]
pub(crate) struct InputPlan {
    pub origin: Origin,
    pub reading: Reading,
    pub rows: RowSelection,
    pub flow: Flow,
    /// The exchange that is open while the rows come.
    pub exchange: Option<Exchange>,
    /// About how many bytes the stage carries of them, over all nodes. Unknown for a pipe.
    pub estimated_bytes: Option<u64>,
    /// Whether each worker reads one stretch from start to end, so that row numbers follow the input's order.
    pub is_read_in_order: bool,
    /// For a scan: the later joins that would drop a row whose key they lack.
    pub later_joins: Vec<LaterJoin>,
}

/// When a stage reads an input.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Flow {
    /// The whole input is read before the stage gives a row. The input's pipeline ends here.
    Consumed,
    /// While the stage gives rows. The input's pipeline goes on through it.
    Streamed,
    /// Streamed, but the stages behind the input start only once its turn has come.
    Deferred,
}

/// What the workers send each other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Exchange {
    /// Rows, to the owners of their keys.
    Hash,
    /// Rows, as the join's routing says.
    Routed,
    /// No rows, but claims on a limit.
    Claims,
}

/// How a stage's rows are spread over the workers.
#[derive(Clone, Debug, Default)]
pub(crate) struct RowProperties {
    /// Rows that agree on these columns are at one worker.
    pub partitioned_by: Option<Vec<usize>>,
    /// Whether each worker's rows are in order, and follow those of the worker before it.
    pub is_ordered: bool,
}

/// A join whose probe key is some columns of a scan further down.
#[derive(Debug)]
pub(crate) struct LaterJoin {
    pub stage: StageId,
    /// The scan's column for each part of the key.
    pub columns: Vec<usize>,
}

impl InputPlan {
    /// All the rows of a feed, which stay where they are.
    pub fn new(feed: &Feed, flow: Flow) -> Self {
        Self {
            origin: feed.origin,
            reading: feed.reading.clone(),
            rows: RowSelection::All,
            flow,
            exchange: None,
            estimated_bytes: feed.bytes,
            is_read_in_order: false,
            later_joins: Vec::new(),
        }
    }

    /// The stage that gives the rows, unless a scan does.
    pub fn feeder(&self) -> Option<StageId> {
        if let Origin::Stage(stage) = self.origin { Some(stage) } else { None }
    }
}

impl RowProperties {
    /// Whether rows that agree on some columns are at one worker already.
    pub fn keep_together(&self, columns: &[Option<usize>]) -> bool {
        self.partitioned_by
            .as_ref()
            .is_some_and(|own| own.iter().all(|&column| columns.contains(&Some(column))))
    }

    /// The partitioning of a result, given the column that each of its own passes on.
    pub fn partitioning_as(&self, sources: &[Option<usize>]) -> Option<Vec<usize>> {
        let position = |&column: &usize| sources.iter().position(|&source| source == Some(column));
        self.partitioned_by.as_ref()?.iter().map(position).collect()
    }
}
