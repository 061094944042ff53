//! The steps of a plan.
//!
//! A *pipeline* is a scan and the stages that its rows stream through, up to the build side of a join or to the
//! output. One runs at a time, once the joins that it probes have been built.

use serde::{Deserialize, Serialize};
use spilljoin_frames::{JoinKind, Returns, Side, Sides};

use spilljoin_hhj::Direction;

use super::{InputId, JoinMethod, Routing, StageId};
use crate::cardinality::Cardinality;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Stage {
    Join(JoinStage),
    Projection(ProjectionStage),
}

/// Filters rows and computes columns, where they are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ProjectionStage {
    pub id: StageId,
    pub input: InputId,
    pub limit: Option<u64>,
}

/// Fails the job if an input has a key more than once.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct UniqueCheck {
    pub input: InputId,
    /// The rule that asks for the check, which the error names.
    pub rule: Cardinality,
}

/// A join of two inputs, with an exchange before it for each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct JoinStage {
    pub id: StageId,
    pub inputs: Sides<InputId>,
    pub kind: JoinKind,
    pub method: JoinMethod,
    /// Whether the scans copy each row for the alternatives of an `or`.
    pub has_alternatives: bool,
    /// For an as-of join: where it looks, and whether it passes over an equal value.
    pub direction: Direction,
    pub is_strict: bool,
    /// Whether the result is written in the order of the left input.
    pub keeps_order: bool,
    /// The rows that are written: those of the kind, unless this is a slice that gives only some.
    pub result: Returns,
    pub build: Side,
    /// About how much memory all build rows would take together, unless they depend on a pipe.
    pub build_memory: Option<u64>,
    /// Those of the first round, if the build side's size asks for more than the default.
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
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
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

impl Stage {
    pub fn as_join(&self) -> Option<&JoinStage> {
        if let Stage::Join(join) = self { Some(join) } else { None }
    }

    pub fn inputs(&self) -> Vec<InputId> {
        match self {
            Stage::Join(join) => vec![join.inputs.left, join.inputs.right],
            Stage::Projection(projection) => vec![projection.input],
        }
    }

    /// The input whose pipeline goes on through it.
    pub fn streamed_input(&self) -> InputId {
        match self {
            Stage::Join(join) => join.probe_input(),
            Stage::Projection(projection) => projection.input,
        }
    }
}

impl JoinStage {
    pub fn build_input(&self) -> InputId {
        self.inputs[self.build]
    }

    pub fn probe_input(&self) -> InputId {
        self.inputs[self.build.other()]
    }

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
        !returns.equal_keys_match()
            && returns.preserves(side)
            && (self.routing != Routing::Hash || self.has_alternatives)
            && self.method != JoinMethod::AsOf
    }

    /// Whether rows carry their numbers.
    pub fn numbers_rows(&self) -> bool {
        self.keeps_order || Side::BOTH.into_iter().any(|side| self.settles_replicas_of(side))
    }
}
