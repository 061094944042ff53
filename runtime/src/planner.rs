//! Makes the plan for a job: first the terms that its nodes can all keep, and then each stage.

use spilljoin_frames::KeyHasher;
use spilljoin_query::{LogicalPlan, ScanSample};
use spilljoin_types::schema::Table;

use crate::error::Error;
use crate::job::Job;
use crate::operators::{Planning, operator_of};
use crate::plan::{
    MemoryGrants, MemoryModel, Needs, NetworkPlan, NodeResources, PhysicalPlan, RowSelection, Slice, Terms,
    too_little,
};

/// A random seed is below this, so that a reader that takes the report's numbers for doubles keeps it exact.
const SEED_BOUND: u64 = 1 << 53;

impl PhysicalPlan {
    /// Plans a job for these nodes, unless one of them has too little memory.
    pub fn new(job: &Job, logical: &LogicalPlan, nodes: &[NodeResources]) -> Result<Self, Error> {
        Self::for_slice(job, logical, nodes, None)
    }

    /// Plans one slice of a job, or else all of it. Every slice has the network of the whole job's plan.
    pub(crate) fn for_slice(
        job: &Job,
        logical: &LogicalPlan,
        nodes: &[NodeResources],
        slice: Option<Slice>,
    ) -> Result<Self, Error> {
        let nodes: Vec<_> = nodes.iter().map(|node| node.beside(&nodes[0])).collect();
        let models: Vec<_> = nodes.iter().map(|node| MemoryModel::new(job, node, nodes.len())).collect();
        // Timely needs the same number of workers in every process.
        let workers = models.iter().map(MemoryModel::workers).min().unwrap_or(1);
        let networks = models.iter().map(|model| model.network(workers));
        let network =
            networks.min_by_key(|network| network.window).unwrap_or(NetworkPlan::least(1, workers, 1));
        let grant = |(model, node): (&MemoryModel, _)| {
            model.grants(workers).ok_or_else(|| too_little(job, node, &nodes, workers))
        };
        let grants = models.iter().zip(&nodes).map(grant).collect::<Result<Vec<_>, _>>()?;
        let lowest = grants.iter().copied().fold(grants[0], MemoryGrants::min);
        let seed = job.seed.unwrap_or_else(|| fastrand::u64(..SEED_BOUND));
        let terms = Terms { network, slice, seed, grants: grants[0], lowest };
        Ok(Self { grants, ..Self::on_terms(job, logical, terms) })
    }

    /// The plan that every node makes of the same terms.
    pub(crate) fn on_terms(job: &Job, logical: &LogicalPlan, terms: Terms) -> Self {
        let step = terms.slice.map_or(0, |slice| slice.place(logical).0);
        let storing_stage = logical
            .steps
            .get(step)
            .filter(|_| terms.slice.is_some() && step + 1 < logical.steps.len())
            .map(|step| step.stage);
        let mut stages = Vec::new();
        for (id, stage) in logical.stages.iter().enumerate() {
            let rows = |position| {
                terms.slice.map_or(RowSelection::All, |slice| slice.rows_of_feed(logical, id, position))
            };
            stages.push(operator_of(&stage.operator).plan(&Planning {
                job,
                terms: &terms,
                logical: stage,
                earlier: &stages,
                has_several_stages: logical.stages.len() > 1,
                rows: (0..stage.feeds.len()).map(rows).collect(),
                has_stored: logical.steps.iter().take(step).any(|earlier| earlier.stage == id),
                stores: storing_stage == Some(id),
            }));
        }
        let hasher = KeyHasher::new(terms.seed, job.hash_bits);
        let mut plan = Self { terms, grants: Vec::new(), stages, hasher, storing_stage, stored: Vec::new() };
        plan.add_later_joins(logical);
        plan
    }

    /// A plan for what no terms change.
    fn on_any_terms(job: &Job, logical: &LogicalPlan) -> Self {
        let grants = MemoryGrants::default();
        let terms =
            Terms { network: NetworkPlan::least(1, 1, 1), slice: None, seed: 0, grants, lowest: grants };
        Self::on_terms(job, logical, terms)
    }
}

impl Needs {
    /// What a job needs of each worker.
    pub(crate) fn of_job(job: &Job, logical: &LogicalPlan) -> Self {
        Self::of(&PhysicalPlan::on_any_terms(job, logical).stages)
    }
}

impl Job {
    /// What it computes, and for a resumable query in which steps. The tables must cover the files of all nodes, and a
    /// query needs a sample of each scan.
    pub fn logical_plan(&self, tables: &[Table], samples: &[ScanSample]) -> Result<LogicalPlan, Error> {
        let logical = self.undivided_plan(tables, samples)?;
        if self.query.is_none() || self.resumable.is_none() {
            return Ok(logical);
        }
        let plan = PhysicalPlan::on_any_terms(self, &logical);
        let is_selective = |stage: usize| {
            let (own, probe) = (
                &logical.stages[stage],
                plan.stages[stage].join.as_ref().map_or(0, |join| join.build.other().position()),
            );
            own.rows.zip(own.feeds[probe].rows).is_none_or(|(joined, probed)| joined <= probed / 2)
        };
        let is_sifted = |stage| {
            let behind = plan.stages_behind(stage);
            let inputs = behind.iter().flat_map(|&id| &plan.stages[id].inputs);
            inputs
                .flat_map(|input| &input.later_joins)
                .any(|later| !behind.contains(&later.stage) && is_selective(later.stage))
        };
        Ok(logical.clone().in_steps(&is_sifted))
    }
}

#[cfg(test)]
mod tests {
    use spilljoin_frames::Side;
    use spilljoin_types::schema::{Column, ColumnType};

    use super::*;
    use crate::cardinality::Cardinality;
    use crate::job::{Exchange, KeyList};
    use crate::plan::{Routing, frame_cost};

    const MIB: u64 = 1 << 20;

    fn job() -> Job {
        Job::new("l.csv", "r.csv", vec![KeyList::parse("k")])
    }

    /// The inputs' sizes and the nodes' caps are in MiB.
    fn plan(job: &Job, left: Option<u64>, right: Option<u64>, caps: &[u64]) -> PhysicalPlan {
        let table = Table {
            columns: vec![Column::new(
                "k".into(),
                ColumnType::Typed(arrow_schema::Field::new("k", arrow_schema::DataType::Int64, true)),
            )],
            format: Some(spilljoin_formats::Format::ARROW.for_table()),
            ..Table::empty("t".into())
        };
        let mut logical = job.logical_plan(&[table.clone(), table], &[]).unwrap();
        logical.stages[0]
            .feeds
            .iter_mut()
            .zip([left, right])
            .for_each(|(feed, size)| feed.bytes = size.map(|size| size * MIB));
        let nodes: Vec<_> = caps.iter().map(|cap| NodeResources::with_cap(cap * MIB)).collect();
        PhysicalPlan::new(job, &logical, &nodes).unwrap()
    }

    #[test]
    fn the_smaller_side_builds_and_a_pipe_counts_as_the_larger() {
        let build = |job: &Job, left, right| plan(job, left, right, &[256]).only_join().unwrap().build;
        assert_eq!(build(&job(), Some(1), Some(2)), Side::Left);
        assert_eq!(build(&job(), Some(2), Some(1)), Side::Right);
        assert_eq!(build(&job(), Some(1000), None), Side::Left);
        assert_eq!(build(&job(), None, None), Side::Right);
        assert_eq!(build(&Job { build: Some(Side::Right), ..job() }, Some(1), Some(2)), Side::Right);
    }

    #[test]
    fn a_build_side_is_broadcast_only_if_its_copies_pay_and_fit() {
        let routing = |job: &Job, left, right| plan(job, left, right, &[256]).only_join().unwrap().routing;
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
            let checks = &plan.only_join().unwrap().checks;
            assert_eq!(Vec::from_iter(checks.iter().map(|check| check.side)), checked);
            assert_eq!(plan.stages[0].inputs.len(), checked.len() + 2);
        }
    }

    #[test]
    fn the_smallest_node_sets_what_all_must_share_and_each_keeps_its_own_pool() {
        let plan = plan(&job(), Some(1), Some(2), &[1024, 64]);
        let [large, small] = plan.grants[..] else { panic!("{:?}", plan.grants) };
        assert_eq!(plan.terms.network.workers, 2);
        assert_eq!(
            (plan.terms.lowest.usual_row, plan.terms.lowest.longest_row),
            (small.usual_row, small.longest_row)
        );
        assert_eq!(plan.only_join().unwrap().filter_bytes, Some(small.filter));
        assert!(large.pool > 10 * small.pool);
    }

    #[test]
    fn the_first_round_is_sized_for_a_large_input_unless_the_operator_is_tuned() {
        let partitions = |job: &Job, size| plan(job, size, size, &[64]).only_join().unwrap().partitions;
        let grants = plan(&job(), None, None, &[64]).grants[0];
        let frames = ((grants.least + grants.pool) / frame_cost(job().frame_size)) as usize;
        assert_eq!(partitions(&job(), Some(50)), None);
        assert_eq!(partitions(&job(), None), None);
        assert!(partitions(&job(), Some(500)).is_some_and(|count| (30..frames / 2).contains(&count)));
        assert_eq!(partitions(&job(), Some(1 << 20)), Some(frames / 2));
        assert_eq!(partitions(&Job { is_tuned: true, ..job() }, Some(500)), None);
    }
}
