//! Makes the plan for a job.

use spilljoin_hhj::Policies;
use spilljoin_query::LogicalPlan;

use super::memory::{MemoryModel, too_little};
use super::{
    JoinStage, MemoryGrants, NetworkPlan, NodeResources, OperatorOptions, PhysicalPlan, RowLimits, Slice,
    StageShape,
};
use crate::error::Error;
use crate::job::Job;

/// A random seed is below this, so that a reader that takes the report's numbers for doubles keeps it exact.
const SEED_BOUND: u64 = 1 << 53;

/// Under any cap, a worker has room for so many bytes of hot keys and their partners.
const LEAST_HOT_KEY_BYTES: u64 = 64 << 10;

impl PhysicalPlan {
    /// Plans a job for these nodes, unless one of them has too little memory.
    pub fn new(job: &Job, logical: &LogicalPlan, nodes: &[NodeResources]) -> Result<Self, Error> {
        let mut plan = Self::for_shapes(job, &StageShape::all_of(logical), nodes, None)?;
        plan.add_later_joins(logical);
        Ok(plan)
    }

    /// The same, for one of its slices. All of them have the network of the whole job's plan.
    pub(crate) fn for_slice(
        job: &Job,
        logical: &LogicalPlan,
        nodes: &[NodeResources],
        slice: Slice,
    ) -> Result<Self, Error> {
        Self::for_shapes(job, &StageShape::all_of(logical), nodes, Some(slice))
    }

    fn for_shapes(
        job: &Job,
        shapes: &[StageShape],
        nodes: &[NodeResources],
        slice: Option<Slice>,
    ) -> Result<Self, Error> {
        let nodes: Vec<_> = nodes.iter().map(|node| node.beside(&nodes[0])).collect();
        let plan = Self::with_policies(job, shapes, &nodes, slice)?;
        let joins: Vec<_> = plan.joins().collect();
        let [&JoinStage { partitions: Some(partitions), .. }] = joins[..] else { return Ok(plan) };
        // A lone join lends its frames, but not the one that each partition keeps, so the grants change too.
        let policies = Policies { partitions: Some(partitions), ..job.policies.clone() };
        Self::with_policies(&Job { policies, ..job.clone() }, shapes, &nodes, slice)
    }

    fn with_policies(
        job: &Job,
        shapes: &[StageShape],
        nodes: &[NodeResources],
        slice: Option<Slice>,
    ) -> Result<Self, Error> {
        let models: Vec<_> = nodes.iter().map(|node| MemoryModel::new(job, node, nodes.len())).collect();
        // Timely needs the same number of workers in every process.
        let workers = models.iter().map(MemoryModel::workers).min().unwrap_or(1);
        let networks = models.iter().map(|model| model.network(workers));
        let network =
            networks.min_by_key(|network| network.window).unwrap_or(NetworkPlan::least(1, workers, 1));
        let grant = |(model, node): (&MemoryModel, _)| {
            model.grants(workers).ok_or_else(|| too_little(job, node, nodes, workers))
        };
        let grants = models.iter().zip(nodes).map(grant).collect::<Result<Vec<_>, _>>()?;
        let row_limits = RowLimits {
            usual: lowest(&grants, |grants| grants.usual_row),
            longest: lowest(&grants, |grants| grants.longest_row),
        };
        let mut plan = Self {
            network,
            slice,
            hot_key_bytes: lowest(&grants, |grants| grants.side_table).max(LEAST_HOT_KEY_BYTES),
            inputs: Vec::new(),
            checks: Vec::new(),
            stages: Vec::new(),
            grants,
            writes_in_turns: job.writes_in_turns(),
            row_limits,
            operator: OperatorOptions {
                frame_size: job.frame_size,
                has_fixed_frames: job.frames.is_some(),
                policies: job.policies.clone(),
                spill_compression: job.spill_compression,
                direct_io: job.direct_io,
            },
            seed: job.seed.unwrap_or_else(|| fastrand::u64(..SEED_BOUND)),
            hash_bits: job.hash_bits,
        };
        plan.add_stages(job, shapes);
        Ok(plan)
    }
}

/// The lowest value of one grant over all nodes.
pub(super) fn lowest(nodes: &[MemoryGrants], grant: fn(&MemoryGrants) -> u64) -> u64 {
    nodes.iter().map(grant).min().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use spilljoin_frames::{Side, Sides};

    use super::*;
    use crate::cardinality::Cardinality;
    use crate::job::{Exchange, KeyList};
    use crate::plan::{JoinShape, PayloadKind, Routing};

    const MIB: u64 = 1 << 20;

    fn job() -> Job {
        Job::new("l.csv", "r.csv", vec![KeyList::parse("k")])
    }

    /// The inputs' sizes and the nodes' caps are in MiB.
    fn plan(job: &Job, left: Option<u64>, right: Option<u64>, caps: &[u64]) -> PhysicalPlan {
        let sizes = Sides { left: left.map(|size| size * MIB), right: right.map(|size| size * MIB) };
        let nodes: Vec<_> = caps.iter().map(|cap| NodeResources::with_cap(cap * MIB)).collect();
        PhysicalPlan::for_shapes(job, &[StageShape::Join(JoinShape::of_sizes(sizes))], &nodes, None).unwrap()
    }

    #[test]
    fn the_smaller_side_builds_and_a_pipe_counts_as_the_larger() {
        let build = |job: &Job, left, right| plan(job, left, right, &[256]).final_join().unwrap().build;
        assert_eq!(build(&job(), Some(1), Some(2)), Side::Left);
        assert_eq!(build(&job(), Some(2), Some(1)), Side::Right);
        assert_eq!(build(&job(), Some(1000), None), Side::Left);
        assert_eq!(build(&job(), None, None), Side::Right);
        assert_eq!(build(&Job { build: Some(Side::Right), ..job() }, Some(1), Some(2)), Side::Right);
    }

    #[test]
    fn a_build_side_is_broadcast_only_if_its_copies_pay_and_fit() {
        let routing = |job: &Job, left, right| plan(job, left, right, &[256]).final_join().unwrap().routing;
        assert_eq!(routing(&job(), Some(1), Some(16)), Routing::Broadcast);
        assert_eq!(routing(&job(), Some(1), Some(15)), Routing::Skew);
        assert_eq!(routing(&job(), Some(100), Some(100_000)), Routing::Skew);
        assert_eq!(routing(&job(), Some(1), None), Routing::Skew);
        assert_eq!(routing(&job(), Some(4), Some(100)), Routing::Skew);
        assert_eq!(routing(&Job { is_tuned: true, ..job() }, Some(4), Some(100)), Routing::Broadcast);
        assert_eq!(routing(&Job { workers: Some(1), ..job() }, Some(1), Some(16)), Routing::Hash);
        assert_eq!(routing(&Job { exchange: Exchange::Hash, ..job() }, Some(1), Some(16)), Routing::Hash);
        assert_eq!(routing(&Job { exchange: Exchange::Broadcast, ..job() }, None, None), Routing::Broadcast);
    }

    #[test]
    fn each_side_that_must_be_unique_is_checked_before_the_join_in_a_pass_of_its_own() {
        let cases = [
            (None, &[][..]),
            (Some(Cardinality::OneToMany), &[Side::Left]),
            (Some(Cardinality::ManyToOne), &[Side::Right]),
            (Some(Cardinality::OneToOne), &[Side::Left, Side::Right]),
        ];
        for (validate, checked) in cases {
            let plan = plan(&Job { validate, ..job() }, Some(1), Some(2), &[256]);
            assert_eq!(plan.checks.len(), checked.len());
            assert_eq!(plan.inputs.len(), checked.len() + 2);
            for (check, &side) in plan.checks.iter().zip(checked) {
                assert_eq!(plan.inputs[check.input].side, side);
                assert_eq!(plan.inputs[check.input].payload, PayloadKind::KeyText);
            }
            for side in Side::BOTH {
                let input = &plan.inputs[plan.final_join().unwrap().inputs[side]];
                assert_eq!(input.side, side);
                assert_eq!(input.payload, PayloadKind::ResultColumns);
            }
        }
    }

    #[test]
    fn the_smallest_node_sets_what_all_must_share_and_each_keeps_its_own_frames() {
        let plan = plan(&job(), Some(1), Some(2), &[1024, 64]);
        let [large, small] = plan.grants[..] else { panic!("{:?}", plan.grants) };
        assert_eq!(plan.network.workers, 2);
        assert_eq!(plan.row_limits, RowLimits { usual: small.usual_row, longest: small.longest_row });
        assert_eq!(plan.final_join().unwrap().filter_bytes, Some(small.filter));
        assert!(large.frames > 10 * small.frames);
    }

    #[test]
    fn the_first_round_is_sized_for_a_large_input_unless_the_operator_is_tuned() {
        let partitions = |job: &Job, size| plan(job, size, size, &[64]).operator.policies.partitions;
        let frames = plan(&job(), None, None, &[64]).grants[0].frames;
        assert_eq!(partitions(&job(), Some(50)), None);
        assert_eq!(partitions(&job(), None), None);
        assert!(partitions(&job(), Some(500)).is_some_and(|count| (30..frames / 2).contains(&count)));
        assert_eq!(partitions(&job(), Some(1 << 20)), Some(frames / 2));
        assert_eq!(partitions(&Job { is_tuned: true, ..job() }, Some(500)), None);
    }

    #[test]
    fn a_plan_reaches_a_node_unchanged_but_for_the_other_nodes_grants() {
        let job = Job { validate: Some(Cardinality::OneToOne), details: true, ..job() };
        let sent = plan(&job, Some(1), None, &[128, 256]);
        let received: PhysicalPlan = serde_json::from_str(&serde_json::to_string(&sent).unwrap()).unwrap();
        assert_eq!(received, PhysicalPlan { grants: Vec::new(), ..sent });
    }
}
