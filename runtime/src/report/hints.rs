//! What a user should hear about a join whose keys matched less than they may have expected.

use spilljoin_codec::{JoinPlan, ScanStats, mismatch_hint, unicode_hint};
use spilljoin_frames::{JoinKind, Side, Sides};

use super::{RowsReport, StageOutcome};
use crate::plan::JoinStage;

/// Up to one row in so many counts as few.
const FEW: u64 = 20;

pub(super) fn hints(
    kind: JoinKind,
    join_plan: &JoinPlan,
    rows: &RowsReport,
    scans: &Sides<ScanStats>,
) -> Vec<String> {
    // Under a condition, few matches say nothing about the keys.
    if !join_plan.has_only_key_columns() {
        return Vec::new();
    }
    let matched = match kind {
        JoinKind::Semi => rows.output,
        JoinKind::Anti => rows.left - rows.output,
        _ => rows.pairs,
    };
    let fewer_rows = rows.left.min(rows.right);
    let few_matched = matched * FEW <= fewer_rows;
    let samples = Sides::from_fn(|side| &scans[side].sample);
    let mismatch = || mismatch_hint(join_plan, samples).filter(|_| few_matched);
    let spelling = unicode_hint(join_plan, samples).or_else(mismatch);
    let mut hints: Vec<_> = spelling.into_iter().chain(null_hint(scans)).collect();
    if matched == 0 && fewer_rows > 0 && hints.is_empty() {
        hints.push(examples(scans).unwrap_or_else(|| "check that --on names the right columns".into()));
    }
    if let Some(first) = hints.first_mut().filter(|_| few_matched) {
        *first = format!("{} rows matched; {first}", if matched == 0 { "no" } else { "few" });
    }
    hints
}

/// In a query, filters often leave few matches, so only a join of columns that has no pair at all is remarkable.
pub(super) fn hint_for_stage(join: &JoinStage, stage: &StageOutcome) -> Option<String> {
    let rows = RowsReport::of(Some(join), stage);
    let has_no_pair = join.kind.has_pairs() && rows.pairs == 0 && rows.left.min(rows.right) > 0;
    let has_columns = stage.stats.scans.left.example_key.as_ref().is_some_and(|key| !key.is_empty());
    let examples = examples(&stage.stats.scans).filter(|_| has_no_pair && has_columns)?;
    Some(format!("stage {}: no rows matched; {examples}", join.id + 1))
}

fn null_hint(scans: &Sides<ScanStats>) -> Option<String> {
    Side::BOTH.into_iter().find_map(|side| {
        let rows = scans[side].null_keys.rows_shared_with(&scans[side.other()].null_keys);
        (rows * FEW > scans[side].rows).then(|| {
            format!("about {rows} {side} row(s) lack a partner only because part of their key is null; --nulls-equal would match them")
        })
    })
}

fn examples(scans: &Sides<ScanStats>) -> Option<String> {
    let left = scans.left.example_key.as_ref()?;
    let right = scans.right.example_key.as_ref()?;
    Some(format!("a left key is {left:?}, and a right key is {right:?}"))
}
