//! What a user should hear about a join whose keys matched less than they may have expected.

use spilljoin_frames::{JoinKind, Side, Sides};
use spilljoin_join::{KeySample, ScanStats, mismatch_hint, unicode_hint};

use super::{RowsReport, StageOutcome};
use crate::job::Job;
use crate::plan::{JoinStage, PhysicalPlan, StageId};

/// Up to one row in so many counts as few.
const FEW: u64 = 20;

/// The hints for one join, which has given these `rows`. `stages` are the outcomes of all the plan's stages.
pub(super) fn hints(
    job: &Job,
    plan: &PhysicalPlan,
    (id, join): (StageId, &JoinStage),
    rows: &RowsReport,
    stages: &[StageOutcome],
) -> Vec<String> {
    let (is_query, join_plan) = (job.query.is_some(), &join.plans.left);
    // Under a condition, few matches say nothing about the keys. In a join, the flags are only for those of --on.
    if !join_plan.has_only_keys() || !is_query && (job.on.is_empty() || join_plan.has_computed_keys()) {
        return Vec::new();
    }
    let matched = match join.kind {
        JoinKind::Semi => rows.output,
        JoinKind::Anti => rows.left - rows.output,
        _ => rows.pairs,
    };
    let scans = &Sides::from_fn(|side| &stages[id].stats.scans[side.position()]);
    let mut offered = Sides { left: rows.left, right: rows.right };
    let mut samples = Sides::from_fn(|side| &scans[side].sample);
    if let Some((dropped, sample)) = dropped_earlier(plan, id, stages) {
        offered[join.build.other()] += dropped;
        samples[join.build.other()] = sample;
    }
    let fewer_rows = offered.left.min(offered.right);
    let few_matched = matched * FEW <= fewer_rows;
    let mismatch = || mismatch_hint(&job.keys, samples).filter(|_| few_matched);
    let spelling = unicode_hint(&job.keys, samples).or_else(mismatch);
    let mut hints: Vec<_> = spelling.into_iter().chain(null_hint(scans).filter(|_| !is_query)).collect();
    // A query that looks for rows without a partner may well find that all are.
    if matched == 0 && fewer_rows > 0 && hints.is_empty() && (!is_query || join.kind.has_pairs()) {
        hints.extend(examples(scans));
    }
    if let Some(first) = hints.first_mut().filter(|_| few_matched) {
        *first = format!("{} rows matched; {first}", if matched == 0 { "no" } else { "few" });
    }
    let place = if is_query { format!("stage {}: ", id + 1) } else { String::new() };
    hints.into_iter().map(|hint| format!("{place}{hint}")).collect()
}

/// The probe rows that a join's filter dropped at the scan of an earlier stage, and the first keys there.
fn dropped_earlier<'a>(
    plan: &PhysicalPlan,
    join: StageId,
    stages: &'a [StageOutcome],
) -> Option<(u64, &'a KeySample)> {
    plan.stages.iter().zip(stages).find_map(|(stage, outcome)| {
        stage.inputs.iter().zip(&outcome.stats.scans).find_map(|(input, scan)| {
            let position = input.later_joins.iter().position(|later| later.stage == join)?;
            let stats = scan.later_joins.get(position)?;
            Some((stats.rows_dropped, &stats.sample))
        })
    })
}

fn null_hint(scans: &Sides<&ScanStats>) -> Option<String> {
    Side::BOTH.into_iter().find_map(|side| {
        let rows = scans[side].null_keys.rows_shared_with(&scans[side.other()].null_keys);
        (rows * FEW > scans[side].rows).then(|| {
            format!("about {rows} {side} row(s) lack a partner only because part of their key is null; --nulls-equal would match them")
        })
    })
}

fn examples(scans: &Sides<&ScanStats>) -> Option<String> {
    let left = scans.left.sample.example.as_ref()?;
    let right = scans.right.sample.example.as_ref()?;
    // Keys that look the same and did not match are null.
    (left != right).then(|| format!("a left key is {left:?}, and a right key is {right:?}"))
}
