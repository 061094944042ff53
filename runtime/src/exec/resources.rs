//! What the workers of one process use together while they run a plan.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use spilljoin_codec::JoinPlan;
use spilljoin_formats::Allowance;
use spilljoin_hhj::SpillQuota;
use spilljoin_scan::{Portion, Share, Splits};

use super::open::{Node, OpenedNode};
use super::shared_tables::JoinSlot;
use crate::error::Error;
use crate::exchange::Network;
use crate::plan::{InputPlan, MemoryGrants, PayloadKind, PhysicalPlan};

pub(super) struct RunResources {
    /// One for each of the plan's inputs.
    pub inputs: Vec<InputQueue>,
    /// The result's columns.
    pub join_plan: Arc<JoinPlan>,
    /// Each worker's memory.
    pub grants: MemoryGrants,
    pub network: Arc<Network>,
    pub spill_dirs: Vec<PathBuf>,
    pub quota: Arc<SpillQuota>,
    /// One for each worker.
    pub joins: Vec<JoinSlot>,
}

/// This process's part of one of the plan's inputs, from which its workers take splits.
pub(super) struct InputQueue {
    /// One for all workers, or one for each.
    pub splits: Vec<Arc<Splits>>,
    /// How the input's rows are encoded.
    pub join_plan: Arc<JoinPlan>,
    /// For a build input: the keys that the workers have put into their Bloom filters.
    pub keys_in_filters: AtomicU64,
}

impl RunResources {
    pub fn new(
        plan: &PhysicalPlan,
        grants: MemoryGrants,
        network: Arc<Network>,
        opened: &OpenedNode,
        join_plan: &Arc<JoinPlan>,
    ) -> Result<Self, Error> {
        let quota = Arc::new(SpillQuota::new(opened.job.max_spill));
        quota.take(opened.inputs.left.spooled_bytes() + opened.inputs.right.spooled_bytes())?;
        let join = plan.final_join()?;
        let join_plan = &Arc::new(join_plan.for_stage(join.build, join.numbers_rows()));
        let queue = |input: &InputPlan| {
            let join_plan = match input.payload {
                PayloadKind::ResultColumns => Arc::clone(join_plan),
                PayloadKind::KeyText => Arc::new(join_plan.keys_as_text()),
                PayloadKind::Nothing => Arc::new(join_plan.keys_only()),
            };
            // A node reads all of the files that only it sees.
            let reader = if opened.is_shared[input.side] { opened.node } else { Node::ALONE };
            let share = Share {
                slice: input.rows.portion(),
                process: Portion { index: reader.index, count: reader.count },
                workers: plan.network.workers,
                allowance: grants.allowance(),
                limit: Allowance { row: plan.row_limits.longest, pages: grants.most_pages() },
            };
            let (files, request) = (&opened.inputs[input.side], join_plan.scan_request(input.side));
            let splits = if input.is_read_in_order {
                files.splits_in_order(&request, share)
            } else {
                vec![files.splits(request, share)]
            };
            InputQueue {
                splits: splits.into_iter().map(Arc::new).collect(),
                join_plan,
                keys_in_filters: 0.into(),
            }
        };
        Ok(Self {
            inputs: plan.inputs.iter().map(queue).collect(),
            join_plan: Arc::clone(join_plan),
            grants,
            network,
            spill_dirs: opened.spill_dirs.clone(),
            quota,
            joins: (0..plan.network.workers).map(|_| JoinSlot::default()).collect(),
        })
    }
}
