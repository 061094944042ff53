//! How a join runs.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spilljoin_frames::{JoinKind, Returns, Side, Sides};
use spilljoin_join::JoinPlan;

use crate::cardinality::Cardinality;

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

/// How rows are sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Routing {
    Hash,
    /// By hash, but hot keys are spread.
    Skew,
    Broadcast,
    /// By ranges of the build side's values, for a join by order that has no key.
    Range,
}

/// Fails the job if an input has a key more than once.
#[derive(Debug)]
pub(crate) struct UniqueCheck {
    /// Its position among the stage's inputs.
    pub input: usize,
    pub side: Side,
    /// Its rows carry their keys as text, so that the error can name one.
    pub plan: Arc<JoinPlan>,
    /// The rule that asks for the check, which the error names.
    pub rule: Cardinality,
}

/// A join of two inputs, with an exchange before it for each.
#[derive(Debug)]
pub(crate) struct JoinStage {
    /// How each side's rows are encoded.
    pub plans: Sides<Arc<JoinPlan>>,
    /// The checks come before the join, so that a job which fails one has written no row.
    pub checks: Vec<UniqueCheck>,
    pub kind: JoinKind,
    pub method: JoinMethod,
    /// Whether the scans copy each row for the alternatives of an `or`.
    pub has_alternatives: bool,
    /// Whether the result is written in the order of the left input.
    pub keeps_order: bool,
    /// The rows that are written: those of the kind, unless this is a slice that gives only some.
    pub result: Returns,
    pub build: Side,
    /// About how much memory one worker's build rows take, unless they depend on a pipe.
    pub build_memory: Option<u64>,
    /// The first round's partitions, if the build side's size asks for more than the default.
    pub partitions: Option<usize>,
    pub routing: Routing,
    /// Why that routing was chosen, for the report.
    pub routing_reason: String,
    /// Which tables a worker may probe in place, if they turn out to hold every build row.
    pub sharing: Option<Sharing>,
    /// Whether a right row only shows that its key and its operands exist, so that a second one with those is dropped.
    pub drops_repeated_keys: bool,
    /// The size of the filter of build keys that the probe scans use, unless it is switched off.
    pub filter_bytes: Option<u64>,
    /// Whether the report tells how many rows of each side have a partner.
    pub counts_matches: bool,
}

/// The tables that together have every build row, as one worker sees them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sharing {
    /// Its own has them all.
    OwnTable,
    /// Each worker of its process has those of its own keys.
    AllTables {
        /// Whether a key may have several build rows. A small probe input could then make most of the
        /// result at the one worker that read it.
        with_repeated_keys: bool,
    },
}

impl JoinStage {
    /// The rows that the operator hands on: those of the result, and any that are only counted.
    pub fn returns(&self) -> Returns {
        match self.method {
            _ if !self.counts_matches => self.result,
            // The right rows that no left row could take are not even kept.
            JoinMethod::AsOf => self.result.preserving_both_sides().without_preserving(Side::Right),
            _ => self.result.preserving_both_sides(),
        }
    }

    /// Whether, if a side's rows are copied, no one worker can tell which of them have a match.
    pub fn settles_replicas_of(&self, side: Side) -> bool {
        let returns = self.returns();
        let may_be_copied = match self.routing {
            Routing::Hash => false,
            Routing::Skew if self.method.sorts() => side == self.build,
            Routing::Skew | Routing::Broadcast | Routing::Range => true,
        };
        !returns.equal_keys_match()
            && returns.preserves(side)
            && (may_be_copied || self.has_alternatives)
            && self.method != JoinMethod::AsOf
    }

    /// Whether rows carry their numbers.
    pub fn numbers_rows(&self) -> bool {
        self.keeps_order || Side::BOTH.into_iter().any(|side| self.settles_replicas_of(side))
    }
}
