//! What the planner needs to know of each stage, once its inputs' columns are known.

use serde::{Deserialize, Serialize};
use spilljoin_codec::JoinPlan;
use spilljoin_frames::{JoinKind, Side, Sides};
use spilljoin_hhj::Direction;
use spilljoin_query::{JoinOperator, LogicalPlan, Operator, Origin};

use crate::job::Job;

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
            None if join_plan.hashes_rows() => JoinMethod::Hash,
            None => JoinMethod::NestedLoop,
        }
    }

    pub(crate) fn sorts(self) -> bool {
        matches!(self, JoinMethod::Range | JoinMethod::AsOf)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum StageShape {
    Join(JoinShape),
    Projection { origin: Origin, size: Option<u64>, limit: Option<u64> },
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct JoinShape {
    pub origins: Sides<Origin>,
    /// The bytes that the join carries of each side, unless that depends on a pipe.
    pub sizes: Sides<Option<u64>>,
    /// The columns that it reads of each.
    pub widths: Sides<usize>,
    /// The side that the order of a query's joins counts on being built.
    pub planned_build: Option<Side>,
    pub kind: JoinKind,
    pub method: JoinMethod,
    pub direction: Direction,
    pub is_strict: bool,
    pub has_keys: bool,
    pub has_alternatives: bool,
    pub tests_pairs: bool,
    pub is_not_in: bool,
}

impl StageShape {
    pub fn all_of(logical: &LogicalPlan) -> Vec<Self> {
        let shape = |operator: &Operator| match operator {
            Operator::Join(join) => StageShape::Join(JoinShape::of(join)),
            Operator::Projection(projection) => StageShape::Projection {
                origin: projection.feed.origin,
                size: projection.feed.bytes,
                limit: projection.limit,
            },
        };
        logical.stages.iter().map(|stage| shape(&stage.operator)).collect()
    }
}

impl JoinShape {
    fn of(join: &JoinOperator) -> Self {
        let JoinOperator { feeds, plan, build, direction, is_strict, not_in } = join;
        Self {
            origins: Sides::from_fn(|side| feeds[side].origin),
            sizes: Sides::from_fn(|side| feeds[side].bytes),
            widths: Sides::from_fn(|side| plan.needed(side).len()),
            planned_build: *build,
            kind: plan.kind(),
            method: JoinMethod::of(plan),
            direction: *direction,
            is_strict: *is_strict,
            has_keys: plan.hashes_rows(),
            has_alternatives: plan.has_alternatives(),
            tests_pairs: plan.tests_pairs(),
            is_not_in: not_in.is_some(),
        }
    }

    /// That of an inner equi-join of two inputs with these sizes.
    #[cfg(test)]
    pub fn of_sizes(sizes: Sides<Option<u64>>) -> Self {
        Self {
            origins: Sides::from_fn(|side| Origin::Input(side.position())),
            sizes,
            widths: Sides::from_fn(|_| 4),
            planned_build: None,
            kind: JoinKind::Inner,
            method: JoinMethod::Hash,
            direction: Direction::default(),
            is_strict: false,
            has_keys: true,
            has_alternatives: false,
            tests_pairs: false,
            is_not_in: false,
        }
    }

    /// The planned side or else the smaller, unless only the right will do. A pipe is taken for the larger. If that
    /// is wrong, role reversal makes up for it.
    pub fn build_side(&self, job: &Job) -> Side {
        let size = |side: Side| self.sizes[side].unwrap_or(u64::MAX);
        // A left row of a semi or anti join can stop at its first partner only if it is a probe row.
        let stops_early = self.method == JoinMethod::Range && !self.kind.has_pairs();
        let must_be_right =
            job.writes_in_order() || self.method == JoinMethod::AsOf || stops_early || self.is_not_in;
        let smaller = if size(Side::Left) < size(Side::Right) { Side::Left } else { Side::Right };
        job.build.unwrap_or(if must_be_right { Side::Right } else { self.planned_build.unwrap_or(smaller) })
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
