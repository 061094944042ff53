//! What a user should hear about a join whose keys matched less than they may have expected.

use spilljoin_formats::{Layout, Seen, mismatch_hint, unicode_hint};
use spilljoin_frames::{JoinKind, Side, Sides};

use crate::RowsReport;

/// One row in so many is few, and more than that is many.
const FEW: u64 = 20;

pub(crate) fn hints(kind: JoinKind, layout: &Layout, rows: &RowsReport, seen: &Sides<Seen>) -> Vec<String> {
    let matched = match kind {
        JoinKind::Semi => rows.output,
        JoinKind::Anti => rows.left - rows.output,
        _ => rows.pairs,
    };
    let fewer_rows = rows.left.min(rows.right);
    let samples = Sides::from_fn(|side| &seen[side].sample);
    let mismatch = || mismatch_hint(layout, samples).filter(|_| matched * FEW <= fewer_rows);
    let spelling = unicode_hint(layout, samples).or_else(mismatch);
    let mut hints: Vec<_> = spelling.into_iter().chain(null_hint(seen)).collect();
    if matched == 0 && fewer_rows > 0 && hints.is_empty() {
        hints.push(examples(seen).unwrap_or_else(|| "check that --on names the right columns".into()));
    }
    if let Some(first) = hints.first_mut().filter(|_| matched * FEW <= fewer_rows) {
        *first = format!("{} rows matched; {first}", if matched == 0 { "no" } else { "few" });
    }
    hints
}

fn null_hint(seen: &Sides<Seen>) -> Option<String> {
    Side::BOTH.into_iter().find_map(|side| {
        let rows = seen[side].null_keys.rows_shared_with(&seen[side.other()].null_keys);
        (rows * FEW > seen[side].rows).then(|| {
            format!("about {rows} {side} row(s) lack a partner only because part of their key is null; --nulls-equal would match them")
        })
    })
}

fn examples(seen: &Sides<Seen>) -> Option<String> {
    let left = seen.left.example_key.as_ref()?;
    let right = seen.right.example_key.as_ref()?;
    Some(format!("a left key is {left:?}, and a right key is {right:?}"))
}
