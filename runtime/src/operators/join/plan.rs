//! Decides how a join runs, once the workers and their memory are known.

use std::sync::Arc;

use spilljoin_frames::{Returns, Side, Sides};
use spilljoin_hhj::Optimisation;
use spilljoin_hhj::partition_count::{DEFAULT_PARTITIONS, shapiro};
use spilljoin_query::JoinOperator;

use super::routing::RoutingFacts;
use crate::job::{Exchange, Job};
use crate::operators::Planning;
use crate::plan::{
    self, Flow, InputPlan, JoinMethod, JoinStage, Routing, RowProperties, Sharing, Stage, UniqueCheck,
};

/// About what a value takes, where only a count of bytes is known.
const VALUE_BYTES: u64 = 8;
/// What a row gains from its ordered key and its place in a block.
const SORTED_ROW_BYTES: u64 = 96;
/// Shapiro's F for an input whose size is only estimated, and whose rows gain a header and a key. Too many
/// partitions cost little, and too few cost a whole round.
const ESTIMATE_FUDGE: f64 = 2.0;

/// A probe input with so much for each worker is read in enough pieces to keep them all busy.
const EVEN_PROBE_BYTES: u64 = 4 << 20;

pub(super) fn stage(operator: &JoinOperator, planning: &Planning) -> Stage {
    let Planning { job, terms, logical, .. } = *planning;
    let method = JoinMethod::of(&operator.plan);
    let rows = Sides::from_fn(|side| planning.rows[side.position()]);
    let sizes = Sides::from_fn(|side| {
        logical.feeds[side.position()].bytes.map(|bytes| bytes / rows[side].parts() as u64)
    });
    let mut join = join_stage(operator, planning, sizes);

    let input = |side: Side| InputPlan {
        reading: join.plans[side].reading(side),
        rows: rows[side],
        exchange: Some(plan::Exchange::Routed),
        estimated_bytes: sizes[side],
        // Of right rows with one as-of value, their order decides which is taken.
        is_read_in_order: join.keeps_order || method == JoinMethod::AsOf && side == Side::Right,
        ..InputPlan::new(
            &logical.feeds[side.position()],
            if side == join.build { Flow::Consumed } else { Flow::Streamed },
        )
    };
    let mut inputs = Vec::from(Side::BOTH.map(input));
    // A resumable job has its checks in its first slice.
    if let Some(rule) = job.validate.filter(|_| terms.slice.is_none_or(|slice| slice.number == 0)) {
        let plan = Arc::new(operator.plan.for_stage(join.build, join.numbers_rows()).keys_as_text());
        for side in Side::BOTH.into_iter().filter(|&side| rule.is_unique(side)) {
            join.checks.push(UniqueCheck { input: inputs.len(), side, plan: Arc::clone(&plan), rule });
            let whole = InputPlan::new(&logical.feeds[side.position()], Flow::Consumed);
            inputs.push(InputPlan {
                reading: plan.reading(side),
                exchange: Some(plan::Exchange::Hash),
                ..whole
            });
        }
    }
    Stage {
        name: "join",
        inputs,
        rows: RowProperties { partitioned_by: None, is_ordered: join.keeps_order },
        limit: None,
        holders: 1,
        sorts: operator.plan.tests_pairs() || method.sorts(),
        join: Some(join),
    }
}

/// `sizes` has the bytes that the join carries of each side, unless that depends on a pipe.
fn join_stage(operator: &JoinOperator, planning: &Planning, sizes: Sides<Option<u64>>) -> JoinStage {
    let (job, terms, plan) = (planning.job, planning.terms, &*operator.plan);
    let (kind, method) = (plan.kind(), JoinMethod::of(plan));
    let result = terms.slice.map_or(Returns::from(kind), |slice| slice.result(kind));
    let equal_keys_match = !plan.tests_pairs() && !method.sorts();
    let build = build_side(operator, job, sizes);
    let is_alone = terms.network.nodes == 1;
    // Of several stages, a large join can count on about half of the pool.
    let is_shared = planning.has_several_stages && job.frames.is_none();
    let pool =
        if job.frames.is_some() { 0 } else { terms.lowest.pool.saturating_sub(terms.lowest.more_sink) };
    let frames =
        (terms.lowest.least + pool) / plan::frame_cost(job.frame_size) / if is_shared { 2 } else { 1 };
    let facts = RoutingFacts {
        requested: job.exchange,
        method,
        has_keys: plan.hashes_rows(),
        keeps_order: job.writes_in_order() && build == Side::Right,
        peers: terms.peers() as u64,
        can_share: !job.is_tuned && is_alone && !method.sorts() && !plan.has_alternatives(),
        settles_copies: !equal_keys_match && result.preserves(build),
        build_bytes: sizes[build],
        probe_bytes: sizes[build.other()],
        build_memory: sizes[build].map(|bytes| memory_for(bytes, plan.needed(build).len(), method)),
        join_memory: frames * job.frame_size,
    };
    let (routing, routing_reason) = facts.choose();
    let has_details = job.details && job.query.is_none();
    // A repeated probe row costs little, unless each of its pairs is tested.
    let only_keys_matter = !kind.has_pairs() && (build == Side::Right || plan.tests_pairs()) && !has_details;
    let has_filter =
        plan.hashes_rows() && !plan.has_alternatives() && job.policies.uses(Optimisation::KeyFilter);
    let mut join = JoinStage {
        plans: Sides::from_fn(|_| Arc::clone(&operator.plan)),
        checks: Vec::new(),
        kind,
        method,
        has_alternatives: plan.has_alternatives(),
        keeps_order: job.writes_in_order(),
        result: if equal_keys_match { result } else { result.matching_each_pair() },
        build,
        build_memory: facts
            .build_memory
            .map(|bytes| bytes / if routing == Routing::Broadcast { 1 } else { facts.peers }),
        partitions: partitions(job, &facts, frames),
        routing,
        routing_reason,
        // A row's copies take several steps, and no scan can tell their keys.
        sharing: sharing(job, &facts, routing).filter(|_| !plan.has_alternatives()),
        drops_repeated_keys: only_keys_matter && !job.is_tuned,
        // Filters can be merged only if they have one size.
        filter_bytes: has_filter.then_some(terms.lowest.filter),
        counts_matches: has_details,
    };
    let whole = Arc::new(plan.for_stage(build, join.numbers_rows()));
    let is_extra = terms.slice.is_some_and(|slice| slice.is_extra(kind));
    join.plans = Sides::from_fn(|side| {
        if is_extra && !result.preserves(side) { Arc::new(whole.keys_only()) } else { Arc::clone(&whole) }
    });
    join
}

/// The planned side or else the smaller, unless only the right will do. A pipe is taken for the larger. If that is wrong,
/// role reversal makes up for it.
fn build_side(operator: &JoinOperator, job: &Job, sizes: Sides<Option<u64>>) -> Side {
    let method = JoinMethod::of(&operator.plan);
    // A left row of a semi or anti join can stop at its first partner only if it is a probe row.
    let stops_early = method == JoinMethod::Range && !operator.plan.kind().has_pairs();
    let must_be_right =
        job.writes_in_order() || method == JoinMethod::AsOf || stops_early || operator.not_in.is_some();
    let size = |side: Side| sizes[side].unwrap_or(u64::MAX);
    let smaller = if size(Side::Left) < size(Side::Right) { Side::Left } else { Side::Right };
    job.build.unwrap_or(if must_be_right { Side::Right } else { operator.build.unwrap_or(smaller) })
}

/// About how much memory a build side with so many bytes and columns takes, with room for error.
fn memory_for(bytes: u64, columns: usize, method: JoinMethod) -> u64 {
    let rows = bytes / (VALUE_BYTES * columns.max(1) as u64);
    bytes.saturating_add(if method.sorts() { rows.saturating_mul(SORTED_ROW_BYTES) } else { bytes })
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
    // A job that starts again after a long row needs all the frames that it can give up.
    if job.is_tuned || job.retry.with_one_worker || facts.method != JoinMethod::Hash {
        return None;
    }
    let share = facts.build_bytes? / facts.peers;
    let needed = 1 + shapiro((share / job.frame_size) as f64, frames as usize, ESTIMATE_FUDGE);
    Some(needed.min(frames as usize / 2)).filter(|&count| count > DEFAULT_PARTITIONS)
}
