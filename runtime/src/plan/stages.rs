//! Decides how each stage runs, once the workers and their memory are known.

use spilljoin_frames::{Side, Sides};
use spilljoin_hhj::Optimisation;
use spilljoin_hhj::partition_count::{DEFAULT_PARTITIONS, shapiro};
use spilljoin_query::Origin;

use super::planner::lowest;
use super::routing::RoutingFacts;
use super::{
    InputId, InputPlan, JoinMethod, JoinShape, JoinStage, PayloadKind, PhysicalPlan, ProjectionStage,
    Routing, RowSelection, Sharing, Stage, StageShape, UniqueCheck,
};
use crate::job::{Exchange, Job};

/// Shapiro's F for an input whose size is only estimated, and whose rows gain a header and a key. Too many
/// partitions cost little, and too few cost a whole round.
const ESTIMATE_FUDGE: f64 = 2.0;

/// A probe input with so much for each worker is read in enough pieces to keep them all busy.
const EVEN_PROBE_BYTES: u64 = 4 << 20;

impl PhysicalPlan {
    pub(super) fn add_stages(&mut self, job: &Job, shapes: &[StageShape]) {
        let joins = shapes.iter().filter(|shape| matches!(shape, StageShape::Join(_))).count();
        // Of several joins, a large one can count on about half of the frames.
        let frames = lowest(&self.grants, |grants| grants.frames as u64)
            / if joins > 1 && job.frames.is_none() { 2 } else { 1 };
        for shape in shapes {
            match *shape {
                StageShape::Join(shape) => {
                    self.add_unique_checks(job, shape);
                    self.add_join(job, shape, frames);
                }
                StageShape::Projection { origin, size, limit } => {
                    let input = self.add_input(self.whole_input(origin, Side::Left, size));
                    self.stages.push(Stage::Projection(ProjectionStage {
                        id: self.stages.len(),
                        input,
                        limit,
                    }));
                }
            }
        }
    }

    /// All the rows of one side of the next stage.
    fn whole_input(&self, origin: Origin, side: Side, estimated_bytes: Option<u64>) -> InputPlan {
        InputPlan {
            origin,
            stage: self.stages.len(),
            side,
            rows: RowSelection::All,
            payload: PayloadKind::ResultColumns,
            estimated_bytes,
            is_read_in_order: false,
            counts_keys: false,
            later_joins: Vec::new(),
        }
    }

    fn add_input(&mut self, input: InputPlan) -> InputId {
        self.inputs.push(input);
        self.inputs.len() - 1
    }

    /// The checks come before the join, so that a job which fails one has written no row. A resumable job
    /// has them in its first slice.
    fn add_unique_checks(&mut self, job: &Job, shape: JoinShape) {
        let Some(rule) = job.validate.filter(|_| self.slice.is_none_or(|slice| slice.number == 0)) else {
            return;
        };
        for side in Side::BOTH.into_iter().filter(|&side| rule.is_unique(side)) {
            let whole = self.whole_input(shape.origins[side], side, shape.sizes[side]);
            let input = self.add_input(InputPlan { payload: PayloadKind::KeyText, ..whole });
            self.checks.push(UniqueCheck { input, rule });
        }
    }

    /// It may expect so many frames in each worker.
    fn add_join(&mut self, job: &Job, shape: JoinShape, frames: u64) {
        let slice = self.slice;
        let result = slice.map_or(shape.kind.into(), |slice| slice.result(shape.kind));
        let is_extra = slice.is_some_and(|slice| slice.is_extra(shape.kind));
        let rows =
            Sides::from_fn(|side| slice.map_or(RowSelection::All, |slice| slice.rows_of(shape.kind, side)));
        let sizes = Sides::from_fn(|side| shape.sizes[side].map(|bytes| bytes / rows[side].parts() as u64));
        let shape = JoinShape { sizes, ..shape };
        let keeps_order = job.writes_in_order();
        let has_details = job.details && job.query.is_none();
        let inputs = Sides::from_fn(|side| {
            let is_written = !is_extra || result.preserves(side);
            self.add_input(InputPlan {
                rows: rows[side],
                payload: if is_written { PayloadKind::ResultColumns } else { PayloadKind::Nothing },
                // Of right rows with one as-of value, their order decides which is taken.
                is_read_in_order: keeps_order || shape.method == JoinMethod::AsOf && side == Side::Right,
                counts_keys: has_details,
                ..self.whole_input(shape.origins[side], side, sizes[side])
            })
        });
        let build = shape.build_side(job);
        let facts = RoutingFacts {
            requested: job.exchange,
            method: shape.method,
            has_keys: shape.has_keys,
            keeps_order: keeps_order && build == Side::Right,
            peers: (self.network.workers * self.grants.len()) as u64,
            can_share: !job.is_tuned
                && self.grants.len() == 1
                && !shape.method.sorts()
                && !shape.has_alternatives,
            settles_copies: !shape.equal_keys_match() && result.preserves(build),
            build_bytes: sizes[build],
            probe_bytes: sizes[build.other()],
            build_memory: shape.memory_for(build),
            join_memory: frames * job.frame_size,
        };
        let (routing, routing_reason) = facts.choose();
        // A repeated probe row costs little, unless each of its pairs is tested.
        let only_keys_matter =
            !shape.kind.has_pairs() && (build == Side::Right || shape.tests_pairs) && !has_details;
        // Filters can be merged only if they have one size.
        let filter_bytes = lowest(&self.grants, |grants| grants.filter);
        self.stages.push(Stage::Join(JoinStage {
            id: self.stages.len(),
            inputs,
            kind: shape.kind,
            method: shape.method,
            has_alternatives: shape.has_alternatives,
            direction: shape.direction,
            is_strict: shape.is_strict,
            keeps_order,
            result: if shape.equal_keys_match() { result } else { result.matching_each_pair() },
            build,
            build_memory: facts.build_memory,
            partitions: partitions(job, &facts, frames),
            routing,
            routing_reason,
            // A row's copies take several steps, and no scan can tell their keys.
            sharing: sharing(job, &facts, routing).filter(|_| !shape.has_alternatives),
            drops_repeated_keys: only_keys_matter && !job.is_tuned,
            filter_bytes: (shape.has_keys
                && !shape.has_alternatives
                && job.policies.uses(Optimisation::KeyFilter))
            .then_some(filter_bytes),
            counts_matches: has_details,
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

/// The first round's partitions, if the default would leave them too large for the next to hold in so many frames.
fn partitions(job: &Job, facts: &RoutingFacts, frames: u64) -> Option<usize> {
    // A job that starts again after a long row needs all the frames that it can borrow.
    if job.is_tuned || job.retry.with_one_worker || facts.method != JoinMethod::Hash {
        return None;
    }
    let share = facts.build_bytes? / facts.peers;
    let needed = 1 + shapiro((share / job.frame_size) as f64, frames as usize, ESTIMATE_FUDGE);
    Some(needed.min(frames as usize / 2)).filter(|&count| count > DEFAULT_PARTITIONS)
}
