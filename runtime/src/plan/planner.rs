//! Makes the plan for a job.

use spilljoin_codec::JoinPlan;
use spilljoin_frames::{Side, Sides};
use spilljoin_hhj::partition_count::{DEFAULT_PARTITIONS, shapiro};
use spilljoin_hhj::{Optimisation, Policies};

use super::memory::MemoryModel;
use super::routing::RoutingFacts;
use super::{
    InputId, InputPlan, JoinMethod, JoinShape, JoinStage, MemoryGrants, NetworkPlan, NodeResources,
    OperatorOptions, PayloadKind, PhysicalPlan, Routing, RowLimits, RowSelection, Sharing, Slice, Stage,
    UniqueCheck,
};
use crate::error::Error;
use crate::job::{Exchange, Job};

/// A random seed is below this, so that a reader that takes the report's numbers for doubles keeps it exact.
const SEED_BOUND: u64 = 1 << 53;

/// Shapiro's F for an input whose size is only estimated, and whose rows gain a header and a key. Too many
/// partitions cost little, and too few cost a whole round.
const ESTIMATE_FUDGE: f64 = 2.0;

/// Under any cap, a worker has room for so many bytes of hot keys and their partners.
const LEAST_HOT_KEY_BYTES: u64 = 64 << 10;

/// A probe input with so much for each worker is read in enough pieces to keep them all busy.
const EVEN_PROBE_BYTES: u64 = 4 << 20;

impl NodeResources {
    /// Fails if this node's memory is too small for its part of a job on so many nodes.
    pub(crate) fn check(&self, job: &Job, nodes: usize) -> Result<(), Error> {
        let model = MemoryModel::new(job, self, nodes);
        model.grants(model.workers()).map(drop)
    }
}

impl PhysicalPlan {
    /// Plans a job for these nodes, unless one of them has too little memory.
    pub fn new(job: &Job, join_plan: &JoinPlan, nodes: &[NodeResources]) -> Result<Self, Error> {
        Self::for_shape(job, JoinShape::of(join_plan), nodes, None)
    }

    /// The same, for one of its slices. All of them have the network of the whole job's plan.
    pub(crate) fn for_slice(
        job: &Job,
        join_plan: &JoinPlan,
        nodes: &[NodeResources],
        slice: Slice,
    ) -> Result<Self, Error> {
        Self::for_shape(job, JoinShape::of(join_plan), nodes, Some(slice))
    }

    fn for_shape(
        job: &Job,
        shape: JoinShape,
        nodes: &[NodeResources],
        slice: Option<Slice>,
    ) -> Result<Self, Error> {
        let nodes: Vec<_> = nodes.iter().map(|node| node.beside(&nodes[0])).collect();
        let plan = Self::with_policies(job, shape, &nodes, slice)?;
        let Some(partitions) = plan.partitions_for_input(job)? else { return Ok(plan) };
        // Each partition keeps a frame that the join cannot lend, so the grants change too.
        let policies = Policies { partitions: Some(partitions), ..job.policies.clone() };
        Self::with_policies(&Job { policies, ..job.clone() }, shape, &nodes, slice)
    }

    /// The first round's partitions, if the default would leave them too large for the next to hold.
    fn partitions_for_input(&self, job: &Job) -> Result<Option<usize>, Error> {
        // A job that starts again after a long row needs all the frames that it can borrow.
        if job.is_tuned || job.retry.with_one_worker || self.final_join()?.method != JoinMethod::Hash {
            return Ok(None);
        }
        let Some(bytes) = self.inputs[self.final_join()?.build_input()].estimated_bytes else {
            return Ok(None);
        };
        let share = bytes / (self.network.workers * self.grants.len()) as u64;
        let memory = lowest(&self.grants, |grants| grants.frames as u64) as usize;
        let needed = 1 + shapiro((share / job.frame_size) as f64, memory, ESTIMATE_FUDGE);
        Ok(Some(needed.min(memory / 2)).filter(|&count| count > DEFAULT_PARTITIONS))
    }

    fn with_policies(
        job: &Job,
        shape: JoinShape,
        nodes: &[NodeResources],
        slice: Option<Slice>,
    ) -> Result<Self, Error> {
        let models: Vec<_> = nodes.iter().map(|node| MemoryModel::new(job, node, nodes.len())).collect();
        // Timely needs the same number of workers in every process.
        let workers = models.iter().map(MemoryModel::workers).min().unwrap_or(1);
        let networks = models.iter().map(|model| model.network(workers));
        let network = networks.min_by_key(|network| network.window).unwrap_or(NetworkPlan::least(1, workers));
        let grants = models.iter().map(|model| model.grants(workers)).collect::<Result<Vec<_>, _>>()?;
        let row_limits = RowLimits {
            usual: lowest(&grants, |grants| grants.usual_row),
            longest: lowest(&grants, |grants| grants.longest_row),
        };
        let mut plan = Self {
            network,
            slice,
            hot_key_bytes: lowest(&grants, |grants| grants.side_table).max(LEAST_HOT_KEY_BYTES),
            inputs: Vec::new(),
            stages: Vec::new(),
            grants,
            writes_in_turns: job.writes_in_turns(),
            row_limits,
            operator: OperatorOptions {
                frame_size: job.frame_size,
                policies: job.policies.clone(),
                spill_compression: job.spill_compression,
                direct_io: job.direct_io,
            },
            seed: job.seed.unwrap_or_else(|| fastrand::u64(..SEED_BOUND)),
            hash_bits: job.hash_bits,
        };
        plan.add_unique_checks(job, shape.sizes);
        plan.add_join(job, shape);
        Ok(plan)
    }

    fn add_input(&mut self, input: InputPlan) -> InputId {
        self.inputs.push(input);
        self.inputs.len() - 1
    }

    /// The checks come before the join, so that a job which fails one has written no row. A resumable job
    /// has them in its first slice.
    fn add_unique_checks(&mut self, job: &Job, sizes: Sides<Option<u64>>) {
        let Some(rule) = job.validate.filter(|_| self.slice.is_none_or(|slice| slice.number == 0)) else {
            return;
        };
        for side in Side::BOTH.into_iter().filter(|&side| rule.is_unique(side)) {
            let input = self.add_input(InputPlan {
                side,
                rows: RowSelection::All,
                payload: PayloadKind::KeyText,
                estimated_bytes: sizes[side],
                is_read_in_order: false,
                counts_keys: false,
            });
            self.stages.push(Stage::UniqueCheck(UniqueCheck { input, rule }));
        }
    }

    fn add_join(&mut self, job: &Job, shape: JoinShape) {
        let slice = self.slice;
        let result = slice.map_or(job.kind.into(), |slice| slice.result(job.kind));
        let is_extra = slice.is_some_and(|slice| slice.is_extra(job.kind));
        let rows =
            Sides::from_fn(|side| slice.map_or(RowSelection::All, |slice| slice.rows_of(job.kind, side)));
        let sizes = Sides::from_fn(|side| shape.sizes[side].map(|bytes| bytes / rows[side].parts() as u64));
        let shape = JoinShape { sizes, ..shape };
        let keeps_order = job.writes_in_order();
        let inputs = Sides::from_fn(|side| {
            let is_written = !is_extra || result.preserves(side);
            self.add_input(InputPlan {
                side,
                rows: rows[side],
                payload: if is_written { PayloadKind::ResultColumns } else { PayloadKind::Nothing },
                estimated_bytes: sizes[side],
                // Of right rows with one as-of value, their order decides which is taken.
                is_read_in_order: keeps_order || shape.method == JoinMethod::AsOf && side == Side::Right,
                counts_keys: job.details,
            })
        });
        let build = job.build.unwrap_or_else(|| build_side(job, shape));
        let facts = RoutingFacts {
            requested: job.exchange,
            method: shape.method,
            has_keys: shape.has_keys,
            keeps_order: keeps_order && build == Side::Right,
            peers: (self.network.workers * self.grants.len()) as u64,
            can_share: !job.is_tuned && self.grants.len() == 1 && !shape.method.sorts(),
            build_bytes: sizes[build],
            probe_bytes: sizes[build.other()],
            build_memory: shape.memory_for(build),
            join_memory: lowest(&self.grants, |grants| grants.frames as u64) * job.frame_size,
        };
        let (routing, routing_reason) = facts.choose();
        let only_keys_matter =
            !job.kind.has_pairs() && build == Side::Right && shape.equal_keys_match() && !job.details;
        // Filters can be merged only if they have one size.
        let filter_bytes = lowest(&self.grants, |grants| grants.filter);
        self.stages.push(Stage::Join(JoinStage {
            inputs,
            kind: job.kind,
            method: shape.method,
            direction: job.as_of.direction.unwrap_or_default(),
            is_strict: job.as_of.is_strict,
            keeps_order,
            result: if shape.equal_keys_match() { result } else { result.matching_each_pair() },
            build,
            routing,
            routing_reason,
            sharing: sharing(job, &facts, routing),
            drops_repeated_keys: only_keys_matter && !job.is_tuned,
            filter_bytes: (shape.has_keys && job.policies.uses(Optimisation::KeyFilter))
                .then_some(filter_bytes),
            counts_matches: job.details,
        }));
    }
}

fn sharing(job: &Job, facts: &RoutingFacts, routing: Routing) -> Option<Sharing> {
    // A step is written in order only if its rows are left ones.
    let would_break_order = job.writes_in_order() && !facts.keeps_order;
    // Each probe row of a nested loop is so much work that they are dealt out one by one.
    let is_dealt = facts.method == JoinMethod::NestedLoop && facts.peers > 1 && !facts.keeps_order;
    if job.is_tuned && !facts.method.sorts() || would_break_order || is_dealt {
        None
    } else if routing == Routing::Broadcast || facts.peers == 1 {
        Some(Sharing::OwnTable)
    } else if job.exchange != Exchange::Auto || !facts.can_share {
        None
    } else {
        let is_even = facts.probe_bytes.is_some_and(|bytes| bytes >= facts.peers * EVEN_PROBE_BYTES);
        Some(Sharing::AllTables { with_repeated_keys: is_even || facts.keeps_order })
    }
}

/// The lowest value of one grant over all nodes.
fn lowest(nodes: &[MemoryGrants], grant: fn(&MemoryGrants) -> u64) -> u64 {
    nodes.iter().map(grant).min().unwrap_or(0)
}

/// The smaller side, unless only the right will do. A pipe is taken for the larger. If that is wrong, role
/// reversal makes up for it.
fn build_side(job: &Job, shape: JoinShape) -> Side {
    let size = |side: Side| shape.sizes[side].unwrap_or(u64::MAX);
    // A left row of a semi or anti join can stop at its first partner only if it is a probe row.
    let stops_early = shape.method == JoinMethod::Range && !job.kind.has_pairs();
    let must_be_right = job.writes_in_order() || shape.method == JoinMethod::AsOf || stops_early;
    if size(Side::Left) < size(Side::Right) && !must_be_right { Side::Left } else { Side::Right }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cardinality::Cardinality;
    use crate::job::KeyList;

    const MIB: u64 = 1 << 20;

    fn job() -> Job {
        Job::new("l.csv", "r.csv", vec![KeyList::parse("k")])
    }

    /// The inputs' sizes and the nodes' caps are in MiB.
    fn plan(job: &Job, left: Option<u64>, right: Option<u64>, caps: &[u64]) -> PhysicalPlan {
        let sizes = Sides { left: left.map(|size| size * MIB), right: right.map(|size| size * MIB) };
        let nodes: Vec<_> = caps.iter().map(|cap| NodeResources::with_cap(cap * MIB)).collect();
        PhysicalPlan::for_shape(job, JoinShape::of_sizes(sizes), &nodes, None).unwrap()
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
            assert_eq!(plan.stages.len(), checked.len() + 1);
            assert_eq!(plan.inputs.len(), checked.len() + 2);
            for (stage, &side) in plan.stages.iter().zip(checked) {
                let Stage::UniqueCheck(check) = stage else { panic!("{stage:?}") };
                assert_eq!(plan.inputs[check.input].side, side);
                assert_eq!(plan.inputs[check.input].payload, PayloadKind::KeyText);
            }
            for side in Side::BOTH {
                let input = plan.inputs[plan.final_join().unwrap().inputs[side]];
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
