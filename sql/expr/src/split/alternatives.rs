//! The `or`s of a condition whose branches have keys, as in `l.id = r.id or l.name = r.name`.
//!
//! Each branch is an *alternative*, and gives a row a hash. Two rows can satisfy an `or` only if they have the same hash
//! in one of its alternatives.

use arrow_buffer::BooleanBuffer;
use spilljoin_frames::{Side, Sides};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{EqualKey, SplitCondition};
use crate::cells::StoredCells;
use crate::error::Fault;
use crate::eval::Columns;
use crate::tree::{Expr, Function, Node};

/// A row carries a hash for each alternative, so a longer `or` is only tested.
const MOST_ALTERNATIVES: usize = 16;
/// A row may be copied for each way to choose one alternative of every `or`. This allows `not in` on four columns.
const MOST_COMBINATIONS: usize = 81;

/// One branch of an `or`, as far as a hash can tell it.
#[derive(Clone, Debug)]
pub struct Alternative {
    keys: Vec<EqualKey>,
    own_terms: Sides<Option<Expr>>,
}

/// The alternatives of each of some `or`s, which must all be true.
#[derive(Clone, Debug, Default)]
pub struct Disjunctions(pub Vec<Vec<Alternative>>);

impl Disjunctions {
    pub(crate) fn among(terms: &[Expr]) -> Self {
        let mut found = Self::default();
        for alternatives in terms.iter().filter_map(alternatives_of) {
            let combinations: usize = found.0.iter().map(Vec::len).product();
            if combinations * alternatives.len() <= MOST_COMBINATIONS {
                found.0.push(alternatives);
            }
        }
        found
    }

    /// The alternatives of all the `or`s.
    pub fn alternatives(&self) -> impl Iterator<Item = &Alternative> {
        self.0.iter().flatten()
    }
}

/// A branch that says nothing of keys or of one row would need every pair, so its `or` has no alternatives.
fn alternatives_of(term: &Expr) -> Option<Vec<Alternative>> {
    if let Node::Call(Function::Not, negated) = &term.node {
        return alternatives_of(&negated[0].opposite()?);
    }
    let branches = Some(term.branches()).filter(|branches| branches.len() <= MOST_ALTERNATIVES)?;
    let alternative = |branch| {
        let SplitCondition { keys, mut own_terms, .. } = SplitCondition::of(branch);
        let own_terms = Sides::from_fn(|side| Expr::all(std::mem::take(&mut own_terms[side])));
        (!keys.is_empty() || own_terms != Sides::default()).then_some(Alternative { keys, own_terms })
    };
    let alternatives: Vec<_> = branches.into_iter().map(alternative).collect::<Option<_>>()?;
    alternatives.iter().any(|alternative| !alternative.keys.is_empty()).then_some(alternatives)
}

impl Alternative {
    /// Each row's hash, or zero if the row cannot satisfy this alternative.
    pub fn hashes(&self, side: Side, columns: &dyn Columns, open: &BooleanBuffer) -> Result<Vec<u64>, Fault> {
        let open =
            self.own_terms[side].as_ref().map_or(Ok(open.clone()), |test| test.select(columns, open))?;
        let mut hashes: Vec<_> = open.iter().map(u64::from).collect();
        for key in &self.keys {
            let cells = StoredCells::new(&key.values[side].evaluate(columns, &open)?)?;
            for (row, hash) in hashes.iter_mut().enumerate().filter(|(_, hash)| **hash != 0) {
                *hash = match cells.get(row) {
                    Some(cell) => xxh3_64_with_seed(cell, *hash) | 1,
                    None if key.nulls_equal => xxh3_64_with_seed(&[], !*hash) | 1,
                    None => 0,
                };
            }
        }
        Ok(hashes)
    }
}
