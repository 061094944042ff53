//! How a resumable job is cut into slices, each of which is a join or a query of its own.
//!
//! The cut depends only on the inputs and the kind of join, so any number of nodes can go on with it.

use serde::{Deserialize, Serialize};
use spilljoin_frames::{JoinKind, Preserved, Returns, Side, Sides};
use spilljoin_join::KeySlice;
use spilljoin_query::{Cut, LogicalPlan};
use spilljoin_scan::{Catalog, Portion};

use crate::job::Job;

/// A side is read again for each stretch of the other only if that is at least so many times as large.
const SMALL_SIDE_RATIO: u64 = 4;
/// By default, those readings together are at most one part in so many of the larger side.
const REREADING_PARTS: u64 = 20;
/// And a stretch has so many bytes, so that starting and committing it cost little.
const STRETCH_BYTES: u64 = 64 << 20;
/// But there are never fewer or more than these.
const DEFAULT_STRETCHES: std::ops::RangeInclusive<u64> = 3..=64;
/// Each slice by key reads both inputs, so there are few by default.
const DEFAULT_KEY_SLICES: usize = 3;

/// The cut. It is stored with the job, so its names and their meanings must stay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "by", rename_all = "lowercase")]
pub(crate) enum Slicing {
    /// Each slice joins one stretch of a side with all of the other. If the other side is preserved, no
    /// stretch can tell which of its rows have no partner, and the last slice gives only those.
    Position { side: Side, slices: usize },
    /// Each slice joins the rows of some keys.
    Key { slices: usize },
    /// The slices of a query's steps, one step after the other.
    Steps { slices: usize },
}

/// What the files end with in which a step stores rows for a later one.
pub(crate) const STORED_EXTENSION: &str = "rows";

/// One such file, for a worker to read.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredPart {
    /// The stage that stored the rows, and now takes them in.
    pub(crate) stage: usize,
    /// Among those of all nodes.
    pub(crate) worker: usize,
    pub(crate) name: String,
}

/// One slice, as one launcher runs it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Slice {
    pub slicing: Slicing,
    pub number: usize,
    /// The job's, for its keys.
    pub seed: u64,
    /// Keeps the names of this run's parts apart from those of any other run.
    pub token: u64,
}

/// The rows of an input that take part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum RowSelection {
    All,
    Stretch(Portion),
    Keys(KeySlice),
}

impl RowSelection {
    /// The selected rows are about one part in so many of the input.
    pub fn parts(self) -> usize {
        if let RowSelection::Keys(keys) = self { keys.portion.count } else { self.portion().count }
    }

    /// Whether it has the rows with a key, where that is what selects them.
    #[inline]
    pub fn has_key(self, key: &[u8]) -> bool {
        if let RowSelection::Keys(keys) = self { keys.has(Some(key)) } else { true }
    }

    /// The part of the input that is read.
    pub fn portion(self) -> Portion {
        if let RowSelection::Stretch(portion) = self { portion } else { Portion::ALL }
    }
}

/// The cuts that leave a join's result as it is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cuts {
    pub by_key: bool,
    pub of_right_side: bool,
}

impl Cuts {
    pub fn of(job: &Job, has_keys: bool) -> Self {
        // Without pairs, the stretches of a right side would give no rows.
        let needs_whole_right = !job.kind.has_pairs() || job.is_as_of() || job.keeps_order;
        Self { by_key: has_keys && !job.keeps_order, of_right_side: !needs_whole_right }
    }
}

impl Slicing {
    /// `sizes` has the bytes that the join carries of each side.
    pub fn choose(
        kind: JoinKind,
        cuts: Cuts,
        sizes: Sides<u64>,
        catalogs: Sides<&Catalog>,
        asked: Option<usize>,
    ) -> Self {
        let must_be_left = !cuts.by_key && !cuts.of_right_side;
        let side = if sizes.left >= sizes.right || must_be_left { Side::Left } else { Side::Right };
        let large = sizes[side];
        let small = sizes[side.other()].max(1);
        let by_key = Slicing::Key { slices: asked.unwrap_or(DEFAULT_KEY_SLICES) };
        if cuts.by_key && (large / small < SMALL_SIDE_RATIO || side == Side::Right && !cuts.of_right_side) {
            return by_key;
        }
        let pieces = catalogs[side].length.div_ceil(catalogs[side].longest_piece.max(1));
        let extra = extra_slices(kind, side);
        let (fewest, most) = DEFAULT_STRETCHES.into_inner();
        let worthwhile = (large / small / REREADING_PARTS).min(large / STRETCH_BYTES).clamp(fewest, most);
        let stretches = match asked {
            Some(slices) => slices - extra,
            None => worthwhile.min(pieces.max(fewest)) as usize,
        };
        // One slice by key is the whole join, whatever that is.
        if stretches == 0 || cuts.by_key && pieces < stretches as u64 {
            return by_key;
        }
        Slicing::Position { side, slices: stretches + extra }
    }

    pub fn slices(self) -> usize {
        let (Slicing::Position { slices, .. } | Slicing::Key { slices } | Slicing::Steps { slices }) = self;
        slices
    }

    /// The slices of each step.
    pub fn slices_of_steps(self, logical: &LogicalPlan) -> Vec<usize> {
        if let Slicing::Steps { slices } = self {
            logical.slices_of_steps(Some(slices))
        } else {
            vec![self.slices()]
        }
    }
}

/// The slices after the stretches of a side.
fn extra_slices(kind: JoinKind, side: Side) -> usize {
    usize::from(kind.preserved(side.other()) != Preserved::Never)
}

impl Slice {
    /// Whether it gives only the rows of the side that is not cut.
    pub fn is_extra(self, kind: JoinKind) -> bool {
        matches!(self.slicing, Slicing::Position { side, slices } if self.number + extra_slices(kind, side) >= slices)
    }

    pub fn rows_of(self, kind: JoinKind, of: Side) -> RowSelection {
        let portion = |count| Portion { index: self.number, count };
        match self.slicing {
            Slicing::Key { slices } => {
                RowSelection::Keys(KeySlice { portion: portion(slices), seed: self.seed })
            }
            Slicing::Steps { .. } => RowSelection::All,
            Slicing::Position { side, .. } if side != of || self.is_extra(kind) => RowSelection::All,
            Slicing::Position { side, slices } => {
                RowSelection::Stretch(portion(slices - extra_slices(kind, side)))
            }
        }
    }

    /// The number of its step, and its place among that step's slices. A join is one step.
    pub fn place(self, logical: &LogicalPlan) -> (usize, Portion) {
        let (mut step, mut index) = (0, self.number);
        let counts = self.slicing.slices_of_steps(logical);
        while step + 1 < counts.len() && index >= counts[step] {
            (step, index) = (step + 1, index - counts[step]);
        }
        (step, Portion { index, count: counts[step] })
    }

    /// The rows that it takes of one feed of a stage.
    pub fn rows_of_feed(self, logical: &LogicalPlan, stage: usize, position: usize) -> RowSelection {
        let (step, portion) = self.place(logical);
        match (logical.steps.get(step), logical.stages[stage].operator.as_join()) {
            (None, Some(join)) => self.rows_of(join.plan.kind(), Side::BOTH[position]),
            (Some(step), _) if portion.count > 1 && step.cuts.contains(&Cut::Position(stage, position)) => {
                RowSelection::Stretch(portion)
            }
            (Some(step), _) if portion.count > 1 && step.cuts.contains(&Cut::Key(stage)) => {
                RowSelection::Keys(KeySlice { portion, seed: self.seed })
            }
            _ => RowSelection::All,
        }
    }

    /// Its part of the result.
    pub fn result(self, kind: JoinKind) -> Returns {
        let whole = Returns::from(kind);
        match self.slicing {
            Slicing::Key { .. } | Slicing::Steps { .. } => whole,
            Slicing::Position { side, .. } if self.is_extra(kind) => {
                whole.without_pairs().without_preserving(side)
            }
            Slicing::Position { side, .. } => whole.without_preserving(side.other()),
        }
    }

    /// The name of one worker's part file.
    pub fn part_name(self, worker: usize, extension: &str) -> String {
        format!("part-{:05}-{worker:05}-{:016x}.{extension}", self.number, self.token)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The sizes are in MiB, and the files can be cut into so many pieces.
    fn choose(kind: JoinKind, left: u64, right: u64, pieces: u64, asked: Option<usize>) -> Slicing {
        let mut catalog = Catalog::default();
        catalog.length = pieces * 1000;
        catalog.longest_piece = 1000;
        Slicing::choose(
            kind,
            Cuts { by_key: true, of_right_side: kind.has_pairs() },
            Sides { left: left << 20, right: right << 20 },
            Sides::from_fn(|_| &catalog),
            asked,
        )
    }

    #[test]
    fn a_large_side_is_cut_by_position_if_the_other_is_small_and_it_has_the_pieces() {
        let position = |side, slices| Slicing::Position { side, slices };
        assert_eq!(choose(JoinKind::Inner, 100, 1, 50, None), position(Side::Left, 3));
        assert_eq!(choose(JoinKind::Inner, 1, 1 << 20, 5000, None), position(Side::Right, 64));
        assert_eq!(choose(JoinKind::Inner, 1, 1 << 20, 7, None), position(Side::Right, 7));
        assert_eq!(choose(JoinKind::Full, 100, 1, 50, None), position(Side::Left, 4));
        assert_eq!(choose(JoinKind::Full, 100, 1, 50, Some(9)), position(Side::Left, 9));
        assert_eq!(choose(JoinKind::Anti, 100, 1, 50, None), position(Side::Left, 3));
    }

    #[test]
    fn any_other_job_is_cut_by_key() {
        let by_default = Slicing::Key { slices: DEFAULT_KEY_SLICES };
        assert_eq!(choose(JoinKind::Inner, 100, 50, 50, None), by_default);
        assert_eq!(choose(JoinKind::Inner, 100, 1, 1, None), by_default);
        assert_eq!(choose(JoinKind::Semi, 1, 100, 50, None), by_default);
        assert_eq!(choose(JoinKind::Inner, 100, 1, 5, Some(9)), Slicing::Key { slices: 9 });
        assert_eq!(choose(JoinKind::Full, 100, 1, 50, Some(1)), Slicing::Key { slices: 1 });
    }
}
