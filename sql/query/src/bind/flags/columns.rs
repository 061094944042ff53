//! The columns of the result of `join`, and their names.

use std::collections::HashSet;
use std::sync::Arc;

use spilljoin_frames::{JoinKind, Side, Sides};
use spilljoin_join::JoinColumn;
use spilljoin_types::Error;
use spilljoin_types::schema::{Table, find_name, number_repeats};

use super::lists::Selected;

/// The left's columns, then the right's without the shared keys, under unique names.
pub(super) fn candidates(
    tables: &Sides<Arc<Table>>,
    shared: &[Sides<usize>],
    kind: JoinKind,
    suffix: &str,
) -> Vec<JoinColumn> {
    let twin = |column| shared.iter().find(|key| key.left == column).map(|key| key.right);
    let left = tables.left.columns.iter().enumerate();
    let mut all: Vec<_> = left
        .map(|(column, c)| JoinColumn { name: c.name.clone(), side: Side::Left, column, twin: twin(column) })
        .collect();
    if kind.has_pairs() {
        let left_names: HashSet<_> = tables.left.columns.iter().map(|column| column.name.as_str()).collect();
        let right = tables.right.columns.iter().enumerate();
        let right: Vec<_> =
            right.filter(|(column, _)| shared.iter().all(|key| key.right != *column)).collect();
        // A right column whose own name is free keeps it, even if it looks like a suffixed one.
        let mut taken: HashSet<_> =
            all.iter().map(|c| &c.name).chain(right.iter().map(|c| &c.1.name)).cloned().collect();
        for (column, c) in right {
            let mut name = c.name.clone();
            while left_names.contains(c.name.as_str()) && !taken.insert(name.clone()) {
                name.push_str(suffix);
            }
            all.push(JoinColumn { name, side: Side::Right, column, twin: None });
        }
    }
    all
}

/// The candidates that `--select` names.
pub(super) fn select(
    tables: &Sides<Arc<Table>>,
    candidates: &[JoinColumn],
    wanted: &[Selected],
) -> Result<Vec<JoinColumn>, Error> {
    let result = format!("the join of {} and {}", tables.left.name, tables.right.name);
    let names: Vec<_> = candidates.iter().map(|candidate| candidate.name.as_str()).collect();
    let mut chosen = Vec::new();
    for Selected { name, new_name } in wanted {
        let candidate = &candidates[find_name(&result, &names, name)?];
        let table = &tables[candidate.side];
        if table.columns[candidate.column].repeated {
            return Err(Error::AmbiguousColumn { table: table.name.clone(), name: name.clone() });
        }
        chosen.push(JoinColumn {
            name: new_name.as_ref().unwrap_or(&candidate.name).clone(),
            ..candidate.clone()
        });
    }
    let names: Vec<_> = chosen.iter().map(|candidate| candidate.name.clone()).collect();
    for (candidate, (name, _)) in chosen.iter_mut().zip(number_repeats(&names)) {
        candidate.name = name;
    }
    Ok(chosen)
}
