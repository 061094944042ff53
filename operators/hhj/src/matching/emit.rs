//! The last step of matching: handing pairs and the rows of a preserved side to the output.

use spilljoin_frames::row::Flag;
use spilljoin_frames::{Returns, Row, Side, Sides};

use super::Candidates;
use crate::output::OUTPUT_BATCH;
use crate::{Halted, Output};

/// A match that waits to be emitted.
pub(super) struct Pair<'a> {
    /// The build row's position. A view of it could not be held while other build rows are marked.
    pub build: usize,
    /// The probe row's payload.
    pub probe: &'a [u8],
}

/// Emits `pairs`, and empties it.
pub(super) fn emit_pairs(
    candidates: &impl Candidates,
    build_side: Side,
    pairs: &mut Vec<Pair>,
    output: &mut dyn Output,
) -> Result<(), Halted> {
    if pairs.is_empty() {
        return Ok(());
    }
    let mut build = vec![&[][..]; pairs.len()];
    for (payload, pair) in build.iter_mut().zip(pairs.iter()) {
        *payload = candidates.row(pair.build).payload();
    }
    let probe = pairs.iter().map(|pair| pair.probe).collect();
    pairs.clear();
    let sides = Sides::oriented(build_side, build, probe);
    output.pairs(&sides.left, &sides.right)
}

/// Emits those of `rows` that the join preserves. Each has met all its candidates, and comes with whether
/// a match was found that its flag does not show.
pub(super) fn emit_preserved<'a>(
    returns: Returns,
    side: Side,
    rows: impl Iterator<Item = (Row<'a>, bool)>,
    output: &mut dyn Output,
) -> Result<(), Halted> {
    let preserved = returns.preserved(side);
    let mut batch = Vec::with_capacity(rows.size_hint().0.min(OUTPUT_BATCH));
    let reports_replicas = !returns.equal_keys_match() && returns.preserves(side);
    let mut replicas = Vec::new();
    for (row, found) in rows {
        let matched = found || row.is(Flag::Matched);
        if reports_replicas && matched && row.is(Flag::Replica) {
            replicas.push(row.payload());
            if replicas.len() == OUTPUT_BATCH {
                output.matched_replicas(side, &replicas)?;
                replicas.clear();
            }
        }
        if preserved.returns(matched) && row.is_original() {
            batch.push(row.payload());
            if batch.len() == OUTPUT_BATCH {
                output.preserved(side, &batch)?;
                batch.clear();
            }
        }
    }
    if !replicas.is_empty() {
        output.matched_replicas(side, &replicas)?;
    }
    if batch.is_empty() { Ok(()) } else { output.preserved(side, &batch) }
}

/// Emits what the join preserves of rows that have no candidates left to meet.
/// Each counts as unmatched, unless it was marked earlier.
pub fn emit_unmatched<'a>(
    returns: Returns,
    side: Side,
    rows: impl Iterator<Item = Row<'a>>,
    output: &mut dyn Output,
) -> Result<(), Halted> {
    emit_preserved(returns, side, rows.map(|row| (row, false)), output)
}
