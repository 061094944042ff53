//! What the planner needs to know of a join, once its inputs' columns are known.

use serde::{Deserialize, Serialize};
use spilljoin_codec::JoinPlan;
use spilljoin_frames::{Side, Sides};

/// About what a value takes, where only a count of bytes is known.
const VALUE_BYTES: u64 = 8;
/// What a row gains from its ordered key and its place in a block.
const SORTED_ROW_BYTES: u64 = 96;

/// How a row finds its candidates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum JoinMethod {
    /// By its key, in a hybrid hash join.
    #[default]
    Hash,
    /// It meets every row of the other side, in a hash join on the empty key.
    NestedLoop,
    /// By inequalities, among sorted rows with its key.
    Range,
    /// By its as-of value, among sorted rows with its key.
    AsOf,
}

impl JoinMethod {
    /// The method of a join.
    pub(crate) fn of(join_plan: &JoinPlan) -> Self {
        match join_plan.as_of_distances() {
            Some(_) => JoinMethod::AsOf,
            None if join_plan.has_ranges() => JoinMethod::Range,
            None if join_plan.has_keys() => JoinMethod::Hash,
            None => JoinMethod::NestedLoop,
        }
    }

    pub(crate) fn sorts(self) -> bool {
        matches!(self, JoinMethod::Range | JoinMethod::AsOf)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct JoinShape {
    /// The bytes that the join carries of each side, unless that is a pipe.
    pub sizes: Sides<Option<u64>>,
    /// The columns that it reads of each.
    pub widths: Sides<usize>,
    pub method: JoinMethod,
    pub has_keys: bool,
    pub tests_pairs: bool,
}

impl JoinShape {
    pub fn of(join_plan: &JoinPlan) -> Self {
        Self {
            sizes: Sides::from_fn(|side| join_plan.carried_bytes(side)),
            widths: Sides::from_fn(|side| join_plan.needed(side).len()),
            method: JoinMethod::of(join_plan),
            has_keys: join_plan.has_keys(),
            tests_pairs: join_plan.tests_pairs(),
        }
    }

    /// That of an equi-join of inputs with these sizes.
    #[cfg(test)]
    pub fn of_sizes(sizes: Sides<Option<u64>>) -> Self {
        Self {
            sizes,
            widths: Sides::from_fn(|_| 4),
            method: JoinMethod::Hash,
            has_keys: true,
            tests_pairs: false,
        }
    }

    pub fn equal_keys_match(&self) -> bool {
        !self.tests_pairs && !self.method.sorts()
    }

    /// About how much memory a side takes as the build side, with room for error.
    pub fn memory_for(&self, side: Side) -> Option<u64> {
        let bytes = self.sizes[side]?;
        let rows = bytes / (VALUE_BYTES * self.widths[side].max(1) as u64);
        Some(if self.method.sorts() {
            bytes.saturating_add(rows.saturating_mul(SORTED_ROW_BYTES))
        } else {
            bytes.saturating_mul(2)
        })
    }
}
