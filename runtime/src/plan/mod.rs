//! The plan: what every worker of a job does, as data.
//!
//! It is made once, from the job and every node's [`NodeResources`], and is then sent to the nodes.
//! Making it opens no file and starts no thread.

mod memory;
mod planner;
mod resources;
mod routing;
mod stage;

use serde::{Deserialize, Serialize};
use spilljoin_frames::{KeyHasher, Side};
use spilljoin_hhj::{Policies, SpillCompression};

pub use self::memory::default_memory;
pub(crate) use self::memory::{InferenceLimits, MemoryGrants, most_memory};
pub use self::resources::NodeResources;
pub(crate) use self::routing::Routing;
pub(crate) use self::stage::{JoinStage, Sharing, Stage, UniqueCheck};
use crate::error::Error;

/// What every worker of a job does, and with how much memory.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PhysicalPlan {
    /// The workers in each process.
    pub workers: usize,
    pub(crate) inputs: Vec<InputPlan>,
    /// Every worker runs these in order.
    pub(crate) stages: Vec<Stage>,
    /// For each node, what each of its workers may use.
    pub(crate) grants: Vec<MemoryGrants>,
    pub(crate) row_limits: RowLimits,
    pub(crate) operator: OperatorOptions,
    pub(crate) seed: u64,
    hash_bits: u32,
}

/// A position in [`PhysicalPlan::inputs`].
pub(crate) type InputId = usize;

/// One pass over one of the job's inputs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct InputPlan {
    /// Which of the job's inputs is read.
    pub side: Side,
    pub payload: PayloadKind,
    /// About how many bytes of that input the join carries, over all nodes. Unknown for a pipe.
    pub estimated_bytes: Option<u64>,
    /// Whether the scan finds the most frequent keys, for the report.
    pub counts_keys: bool,
}

/// What a scanned row carries beside its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PayloadKind {
    /// Its columns of the result.
    ResultColumns,
    /// The key's text, so that an error can name it.
    KeyText,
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
    pub policies: Policies,
    pub spill_compression: SpillCompression,
    pub direct_io: bool,
}

impl PhysicalPlan {
    pub(crate) fn hasher(&self) -> KeyHasher {
        KeyHasher::new(self.seed, self.hash_bits)
    }

    /// The last stage, whose rows are the job's result.
    pub(crate) fn final_join(&self) -> Result<&JoinStage, Error> {
        match self.stages.last() {
            Some(Stage::HashJoin(join)) => Ok(join),
            _ => Err(Error::Bug("the plan does not end in a join".into())),
        }
    }
}
