//! The plan: what every worker of a job does, as data.
//!
//! Whoever leads the job settles the [`Terms`] from every node's [`NodeResources`]. Only those are sent. The stages
//! follow from them and from the logical plan, so each node works out the same ones.

mod dealer;
mod demand;
mod join;
mod later_joins;
mod memory;
mod network;
mod resources;
mod slicing;
mod stage;

use serde::{Deserialize, Serialize};
use spilljoin_frames::KeyHasher;
use spilljoin_query::Origin;
use spilljoin_scan::{Catalog, Portion};

pub use self::dealer::{Deal, Dealer, ScanId};
pub(crate) use self::demand::Needs;
pub use self::join::JoinMethod;
pub(crate) use self::join::{JoinStage, Routing, Sharing, UniqueCheck};
pub(crate) use self::memory::{InferenceLimits, MemoryGrants, MemoryModel, frame_cost, too_little};
pub use self::network::NetworkPlan;
pub(crate) use self::network::{ASSEMBLY_BYTES, REDUCTION_FAN_IN};
pub use self::resources::NodeResources;
pub use self::slicing::StoredPart;
pub(crate) use self::slicing::{Cuts, RowSelection, STORED_EXTENSION, Slice, Slicing};
pub(crate) use self::stage::{Exchange, Flow, InputPlan, LaterJoin, RowProperties, Stage};
use crate::error::Error;

/// What the nodes of a job agree on, and the memory of one of them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Terms {
    /// The nodes, their workers, and the connections between them.
    pub network: NetworkPlan,
    /// What they do of a resumable job.
    pub(crate) slice: Option<Slice>,
    pub(crate) seed: u64,
    /// What each worker of this node may use.
    pub(crate) grants: MemoryGrants,
    /// The lowest grants of any node. A row or a filter may go to any of them.
    pub(crate) lowest: MemoryGrants,
}

/// What every worker of a job does, and with how much memory.
#[derive(Debug)]
pub struct PhysicalPlan {
    /// The terms of this node, or else of the first.
    pub terms: Terms,
    /// Whoever leads the job has those of every node.
    pub(crate) grants: Vec<MemoryGrants>,
    /// One for each stage of the logical plan.
    pub(crate) stages: Vec<Stage>,
    pub(crate) hasher: KeyHasher,
    /// The stage that stores the rows it takes in, if this is a slice of a step before a query's last.
    pub(crate) storing_stage: Option<StageId>,
    /// Whoever leads the job has the files of earlier steps that are read.
    pub(crate) stored: Vec<StoredPart>,
}

/// A position in [`PhysicalPlan::stages`].
pub(crate) type StageId = usize;

impl Terms {
    /// Whether they are those of one slice of a resumable job.
    pub fn is_slice(&self) -> bool {
        self.slice.is_some()
    }

    /// The workers of all nodes.
    pub(crate) fn peers(&self) -> usize {
        self.network.nodes * self.network.workers
    }
}

impl PhysicalPlan {
    /// What a node needs to make the same plan.
    pub fn terms_for(&self, node: usize) -> Terms {
        Terms { grants: self.grants[node], ..self.terms }
    }

    /// The files of an input that a node reads any part of.
    pub fn files_for(&self, node: usize, input: usize, catalog: &Catalog) -> Catalog {
        let process = Portion { index: node, count: self.terms.network.nodes };
        let passes = self.inputs().map(|(_, pass)| pass).filter(|pass| pass.origin == Origin::Input(input));
        let stretches: Vec<_> =
            passes.map(|input| process.of(input.rows.portion().of(0..catalog.length))).collect();
        catalog.touching(&stretches)
    }

    /// The files of earlier steps that a node reads.
    pub fn stored_for(&self, node: usize) -> Vec<StoredPart> {
        self.stored.iter().filter(|part| part.worker / self.terms.network.workers == node).cloned().collect()
    }

    /// A stage and all those that feed it, in their order.
    pub(crate) fn stages_behind(&self, last: StageId) -> Vec<StageId> {
        let mut is_behind = vec![false; last];
        is_behind.push(true);
        for id in (0..=last).rev() {
            if is_behind[id] {
                self.stages[id]
                    .inputs
                    .iter()
                    .filter_map(InputPlan::feeder)
                    .for_each(|feeder| is_behind[feeder] = true);
            }
        }
        (0..=last).filter(|&id| is_behind[id]).collect()
    }

    /// The inputs of all the stages that run.
    pub(crate) fn inputs(&self) -> impl Iterator<Item = (ScanId, &InputPlan)> {
        self.stages_behind(self.last_stage()).into_iter().flat_map(|id| {
            self.stages[id].inputs.iter().enumerate().map(move |(position, input)| ((id, position), input))
        })
    }

    /// The stage whose rows are the job's result, or are stored.
    pub(crate) fn last_stage(&self) -> StageId {
        self.storing_stage.unwrap_or(self.stages.len() - 1)
    }

    /// The only stage of a job that is one join.
    pub(crate) fn only_join(&self) -> Result<&JoinStage, Error> {
        self.stages[0].join.as_ref().ok_or_else(Error::plans_differ)
    }

    pub(crate) fn joins(&self) -> impl Iterator<Item = (StageId, &JoinStage)> {
        self.stages.iter().enumerate().filter_map(|(id, stage)| Some((id, stage.join.as_ref()?)))
    }

    /// The stage and the position of the input that is read last, and is a scan.
    pub(crate) fn last_scan(&self) -> Option<ScanId> {
        let mut stage = self.last_stage();
        loop {
            let inputs = self.stages[stage].inputs.iter().enumerate();
            let (position, input) = inputs.max_by_key(|(_, input)| input.flow != Flow::Consumed)?;
            match input.feeder() {
                Some(feeder) => stage = feeder,
                None => return Some((stage, position)),
            }
        }
    }
}
