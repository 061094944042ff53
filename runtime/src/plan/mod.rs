//! The plan: what every worker of a job does, as data.
//!
//! It is made once, from the job and every node's [`NodeResources`], and is then sent to the nodes.
//! Making it opens no file and starts no thread.

mod footprint;
mod later_joins;
mod memory;
mod network;
mod planner;
mod resources;
mod routing;
mod shape;
mod slicing;
mod stage;
mod stages;

use serde::{Deserialize, Serialize};
use spilljoin_frames::{KeyHasher, Side};
use spilljoin_hhj::{Policies, SpillCompression};
use spilljoin_query::Origin;
use spilljoin_scan::{Catalog, Portion};

pub(crate) use self::footprint::Footprint;
pub(crate) use self::memory::InferenceLimits;
pub use self::memory::MemoryGrants;
pub use self::network::NetworkPlan;
pub(crate) use self::network::{ASSEMBLY_BYTES, REDUCTION_FAN_IN};
pub use self::resources::NodeResources;
pub(crate) use self::routing::Routing;
pub use self::shape::JoinMethod;
pub(crate) use self::shape::{JoinShape, StageShape};
pub(crate) use self::slicing::{Cuts, RowSelection, Slice, Slicing};
pub(crate) use self::stage::{JoinStage, ProjectionStage, Sharing, Stage, UniqueCheck};
use crate::error::Error;

/// What every worker of a job does, and with how much memory.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PhysicalPlan {
    /// The nodes, their workers, and the connections between them.
    pub network: NetworkPlan,
    /// What it does of a resumable job.
    pub(crate) slice: Option<Slice>,
    pub(crate) inputs: Vec<InputPlan>,
    /// Every worker runs these first.
    pub(crate) checks: Vec<UniqueCheck>,
    /// One for each stage of the logical plan.
    pub(crate) stages: Vec<Stage>,
    /// For each node, what each of its workers may use. A node is sent only its own.
    #[serde(skip)]
    grants: Vec<MemoryGrants>,
    /// What every worker has for the hot keys of one input, with their partners.
    pub(crate) hot_key_bytes: u64,
    /// Whether a worker's blocks of output must follow all those of the workers before it.
    pub(crate) writes_in_turns: bool,
    pub(crate) row_limits: RowLimits,
    pub(crate) operator: OperatorOptions,
    pub(crate) seed: u64,
    hash_bits: u32,
}

/// A position in [`PhysicalPlan::inputs`].
pub(crate) type InputId = usize;

/// A position in [`PhysicalPlan::stages`].
pub(crate) type StageId = usize;

/// The rows that go into one side of a stage: one pass over an input of the job, or the result of another stage.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct InputPlan {
    pub origin: Origin,
    pub stage: StageId,
    pub side: Side,
    pub rows: RowSelection,
    pub payload: PayloadKind,
    /// About how many bytes of that input the join carries, over all nodes. Unknown for a pipe.
    pub estimated_bytes: Option<u64>,
    /// Whether each worker reads one stretch from start to end, so that row numbers follow the input's order.
    pub is_read_in_order: bool,
    /// Whether the scan finds the most frequent keys, for the report.
    pub counts_keys: bool,
    /// For a scan: the later joins that would drop a row whose key they lack.
    pub later_joins: Vec<LaterJoin>,
}

/// A join whose probe key is some columns of a scan further down.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct LaterJoin {
    pub stage: StageId,
    /// The scan's column for each part of the key.
    pub columns: Vec<usize>,
}

/// What a scanned row carries beside its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PayloadKind {
    /// Its columns of the result.
    ResultColumns,
    /// The key's text, so that an error can name it.
    KeyText,
    /// Nothing, since the row only shows that its key exists.
    Nothing,
}

/// Row lengths in bytes. A row may go to any node, so these are the lowest of all the nodes' limits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct RowLimits {
    /// Every worker has room for such a row from the start.
    pub usual: u64,
    /// Every worker can make room for such a row, once it is announced.
    pub longest: u64,
}

/// How each worker's hybrid hash join is set up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct OperatorOptions {
    pub frame_size: u64,
    /// Whether each join has all the frames that are granted, as under `--frames`. Otherwise they share them.
    pub has_fixed_frames: bool,
    pub policies: Policies,
    pub spill_compression: SpillCompression,
    pub direct_io: bool,
}

impl PhysicalPlan {
    /// What each worker of a node may use.
    pub fn grants(&self, node: usize) -> MemoryGrants {
        self.grants[node]
    }

    /// Whether it is one slice of a resumable job.
    pub fn is_slice(&self) -> bool {
        self.slice.is_some()
    }

    /// Those of an input's files that a node reads any part of.
    pub fn files_for(&self, node: usize, input: usize, catalog: &Catalog) -> Catalog {
        let process = Portion { index: node, count: self.network.nodes };
        let passes = self.inputs.iter().filter(|pass| pass.origin == Origin::Input(input));
        let stretches: Vec<_> =
            passes.map(|input| process.of(input.rows.portion().of(0..catalog.length))).collect();
        catalog.touching(&stretches)
    }

    pub(crate) fn hasher(&self) -> KeyHasher {
        KeyHasher::new(self.seed, self.hash_bits)
    }

    /// The stage whose rows are the job's result.
    pub(crate) fn last_stage(&self) -> StageId {
        self.stages.len() - 1
    }

    /// The last stage, for a job that is one join.
    pub(crate) fn final_join(&self) -> Result<&JoinStage, Error> {
        self.stages
            .last()
            .and_then(Stage::as_join)
            .ok_or_else(|| Error::Bug("the plan does not end in a join".into()))
    }

    pub(crate) fn joins(&self) -> impl Iterator<Item = &JoinStage> {
        self.stages.iter().filter_map(Stage::as_join)
    }

    /// The stage that feeds an input, unless a scan does.
    pub(crate) fn feeder(&self, input: InputId) -> Option<&Stage> {
        if let Origin::Stage(stage) = self.inputs[input].origin { Some(&self.stages[stage]) } else { None }
    }

    /// All the joins whose rows reach an input.
    pub(crate) fn joins_behind(&self, input: InputId) -> Vec<&JoinStage> {
        match self.feeder(input) {
            None => Vec::new(),
            Some(Stage::Projection(projection)) => self.joins_behind(projection.input),
            Some(Stage::Join(join)) => {
                [vec![join], self.joins_behind(join.inputs.left), self.joins_behind(join.inputs.right)]
                    .concat()
            }
        }
    }

    /// The join that is built from the pipeline which goes through a stage, unless that ends in the output.
    pub(crate) fn end_of_pipeline(&self, stage: StageId) -> Option<&JoinStage> {
        let input = self.inputs.iter().position(|input| input.origin == Origin::Stage(stage))?;
        let next = self.inputs[input].stage;
        self.stages[next]
            .as_join()
            .filter(|join| join.build_input() == input)
            .or_else(|| self.end_of_pipeline(next))
    }

    /// The scan whose rows stream through to the last stage.
    pub(crate) fn last_scan(&self) -> InputId {
        let mut input = self.stages[self.last_stage()].streamed_input();
        while let Some(stage) = self.feeder(input) {
            input = stage.streamed_input();
        }
        input
    }
}
