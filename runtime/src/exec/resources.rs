//! What the workers of one process use together while they run a plan.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use spilljoin_codec::JoinPlan;
use spilljoin_formats::Allowance;
use spilljoin_hhj::SpillQuota;
use spilljoin_query::{LogicalPlan, Origin};
use spilljoin_scan::{Input, Portion, Share, Splits};

use super::open::{Node, OpenedNode};
use super::shared_tables::JoinSlot;
use crate::error::Error;
use crate::exchange::{Network, Quota};
use crate::plan::{InputId, InputPlan, MemoryGrants, PayloadKind, PhysicalPlan, Stage};

pub(super) struct RunResources {
    /// One for each of the plan's inputs.
    pub inputs: Vec<InputQueue>,
    pub logical: Arc<LogicalPlan>,
    /// Each worker's memory.
    pub grants: MemoryGrants,
    pub network: Arc<Network>,
    pub spill_dirs: Vec<PathBuf>,
    pub quota: Arc<SpillQuota>,
    /// For each stage: a slot for each worker, and the rows that are left under any limit.
    pub joins: Vec<Vec<JoinSlot>>,
    pub limits: Vec<Option<Quota>>,
}

/// This process's part of one of the plan's inputs, from which its workers take splits.
pub(super) struct InputQueue {
    /// One for all workers, or one for each. There are none if another stage gives the rows.
    pub splits: Vec<Arc<Splits>>,
    /// About how many bytes they have, unless that is unknown.
    pub bytes: Option<u64>,
    /// How the input's rows are encoded, if it is a join's.
    join_plan: Option<Arc<JoinPlan>>,
    /// For a build input: the keys that the workers have put into their filters.
    pub keys_in_filters: AtomicU64,
}

impl RunResources {
    pub fn new(
        plan: &PhysicalPlan,
        grants: MemoryGrants,
        network: Arc<Network>,
        opened: &OpenedNode,
        logical: &Arc<LogicalPlan>,
    ) -> Result<Self, Error> {
        if logical.stages.len() != plan.stages.len() {
            return Err(Error::plans_differ());
        }
        let quota = Arc::new(SpillQuota::new(opened.job.max_spill).sharing(opened.stores.disk_bytes()));
        quota.take(opened.inputs.iter().map(Input::spooled_bytes).sum())?;
        let limit =
            |stage: &Stage| if let Stage::Projection(projection) = stage { projection.limit } else { None };
        let slots = |_| (0..plan.network.workers).map(|_| JoinSlot::default()).collect();
        Ok(Self {
            inputs: plan
                .inputs
                .iter()
                .map(|input| InputQueue::new(input, plan, grants, opened, logical))
                .collect(),
            logical: Arc::clone(logical),
            grants,
            network,
            spill_dirs: opened.spill_dirs.clone(),
            quota,
            joins: plan.stages.iter().map(slots).collect(),
            limits: plan.stages.iter().map(|stage| limit(stage).map(Quota::new)).collect(),
        })
    }

    /// How the rows of a join's input are encoded.
    pub fn join_plan(&self, input: InputId) -> Result<Arc<JoinPlan>, Error> {
        self.inputs[input].join_plan.clone().ok_or_else(Error::plans_differ)
    }
}

impl InputQueue {
    fn new(
        input: &InputPlan,
        plan: &PhysicalPlan,
        grants: MemoryGrants,
        opened: &OpenedNode,
        logical: &LogicalPlan,
    ) -> Self {
        let operator = &logical.stages[input.stage].operator;
        let join_plan =
            plan.stages[input.stage].as_join().zip(operator.as_join()).map(|(stage, operator)| {
                let whole = operator.plan.for_stage(stage.build, stage.numbers_rows());
                Arc::new(match input.payload {
                    PayloadKind::ResultColumns => whole,
                    PayloadKind::KeyText => whole.keys_as_text(),
                    PayloadKind::Nothing => whole.keys_only(),
                })
            });
        let mut queue = Self { splits: Vec::new(), bytes: None, join_plan, keys_in_filters: 0.into() };
        let Origin::Input(source) = input.origin else { return queue };
        // A node reads all of the files that only it sees.
        let reader = if opened.is_shared[source] { opened.node } else { Node::ALONE };
        let share = Share {
            slice: input.rows.portion(),
            process: Portion { index: reader.index, count: reader.count },
            workers: plan.network.workers,
            allowance: grants.allowance(),
            limit: Allowance { row: plan.row_limits.longest, pages: grants.most_pages() },
        };
        let request = match &queue.join_plan {
            Some(join_plan) => join_plan.scan_request(input.side),
            None => operator.scan_request(input.side),
        };
        let parts = (input.rows.parts() * opened.node.count) as u64;
        queue.bytes = request.table.bytes_of(&request.columns).map(|bytes| bytes / parts);
        let files = &opened.inputs[source];
        let splits = if input.is_read_in_order {
            files.splits_in_order(&request, share)
        } else {
            vec![files.splits(request, share)]
        };
        queue.splits = splits.into_iter().map(Arc::new).collect();
        queue
    }
}
