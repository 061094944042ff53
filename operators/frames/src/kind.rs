//! The two sides of a join, and which rows each kind of join returns.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray, VariantNames};

/// One of the two inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Side {
    /// The first input.
    Left,
    /// The second input.
    Right,
}

impl Side {
    /// Left, then right.
    pub const BOTH: [Side; 2] = [Side::Left, Side::Right];

    /// Its input's number among those of a join.
    pub fn position(self) -> usize {
        self as usize
    }

    /// The opposite side.
    pub fn other(self) -> Side {
        match self {
            Side::Left => Side::Right,
            Side::Right => Side::Left,
        }
    }
}

/// One value for each side.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sides<T> {
    /// The left input's.
    pub left: T,
    /// The right input's.
    pub right: T,
}

impl<T> Sides<T> {
    /// Makes each side's value, the left's first.
    pub fn from_fn(mut make: impl FnMut(Side) -> T) -> Self {
        Self { left: make(Side::Left), right: make(Side::Right) }
    }

    /// Makes each side's value, and stops at the first error.
    pub fn try_from_fn<E>(mut make: impl FnMut(Side) -> Result<T, E>) -> Result<Self, E> {
        Ok(Self { left: make(Side::Left)?, right: make(Side::Right)? })
    }

    /// Gives `this` to `side` and `other` to the opposite side.
    pub fn oriented(side: Side, this: T, other: T) -> Self {
        match side {
            Side::Left => Self { left: this, right: other },
            Side::Right => Self { left: other, right: this },
        }
    }
}

impl<T> Index<Side> for Sides<T> {
    type Output = T;

    fn index(&self, side: Side) -> &T {
        match side {
            Side::Left => &self.left,
            Side::Right => &self.right,
        }
    }
}

impl<T> IndexMut<Side> for Sides<T> {
    fn index_mut(&mut self, side: Side) -> &mut T {
        match side {
            Side::Left => &mut self.left,
            Side::Right => &mut self.right,
        }
    }
}

/// Which rows a join returns.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    VariantArray,
    VariantNames,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum JoinKind {
    /// Every pair of rows with equal keys.
    #[default]
    Inner,
    /// The pairs, and the left rows that have no match.
    Left,
    /// The pairs, and the right rows that have no match.
    Right,
    /// The pairs, and the rows of both sides that have no match.
    Full,
    /// Each left row that has a match, once.
    Semi,
    /// Each left row that has no match.
    Anti,
}

/// Which rows of one side a join returns on their own, outside any pair.
///
/// A side with any such rows is a *preserved side*: the outer side of an outer join, or the left side of a
/// semi or anti join.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Preserved {
    /// None of them.
    Never,
    /// Those that have a match.
    Matched,
    /// Those that have none.
    Unmatched,
}

impl Preserved {
    /// Whether a row is returned, given whether it has a match.
    #[inline]
    pub fn returns(self, matched: bool) -> bool {
        self == if matched { Preserved::Matched } else { Preserved::Unmatched }
    }
}

impl JoinKind {
    /// Whether the result has pairs of rows, and so the columns of both sides.
    pub fn has_pairs(self) -> bool {
        !matches!(self, JoinKind::Semi | JoinKind::Anti)
    }

    /// Which rows of a side the result has outside any pair.
    pub fn preserved(self, side: Side) -> Preserved {
        match (self, side) {
            (JoinKind::Full, _) | (JoinKind::Right, Side::Right) => Preserved::Unmatched,
            (JoinKind::Left | JoinKind::Anti, Side::Left) => Preserved::Unmatched,
            (JoinKind::Semi, Side::Left) => Preserved::Matched,
            _ => Preserved::Never,
        }
    }
}

/// What a join operator emits. It may be more than the result has, so that the rest can be counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Returns {
    pairs: bool,
    preserved: Sides<Preserved>,
    equal_keys_match: bool,
}

impl From<JoinKind> for Returns {
    fn from(kind: JoinKind) -> Self {
        Self {
            pairs: kind.has_pairs(),
            preserved: Sides::from_fn(|side| kind.preserved(side)),
            equal_keys_match: true,
        }
    }
}

impl Returns {
    /// The same, with both sides preserved, so that the matched rows of each can be counted.
    pub fn preserving_both_sides(self) -> Self {
        let preserved = Sides::from_fn(|side| match self.preserved[side] {
            Preserved::Never => Preserved::Unmatched,
            preserved => preserved,
        });
        Self { preserved, ..self }
    }

    /// The same, with no rows of a side outside a pair.
    pub fn without_preserving(mut self, side: Side) -> Self {
        self.preserved[side] = Preserved::Never;
        self
    }

    /// The same, with no pairs.
    pub fn without_pairs(self) -> Self {
        Self { pairs: false, ..self }
    }

    /// The same, without the shortcuts that [`Returns::equal_keys_match`] allows.
    pub fn matching_each_pair(self) -> Self {
        Self { equal_keys_match: false, ..self }
    }

    /// Whether it emits pairs.
    pub fn has_pairs(self) -> bool {
        self.pairs
    }

    /// Which rows of a side it emits outside any pair.
    pub fn preserved(self, side: Side) -> Preserved {
        self.preserved[side]
    }

    /// Whether it emits any rows of a side outside a pair, and so must know which of them have a match.
    pub fn preserves(self, side: Side) -> bool {
        self.preserved[side] != Preserved::Never
    }

    /// Whether any two rows with equal keys are a match, so that one row can stand for all with its key.
    ///
    /// These shortcuts depend on it:
    ///
    /// - All the build rows of a key are marked or counted in one step.
    /// - A set of the build keys takes the place of the build rows.
    /// - A hot key of a join without pairs is sent only one of its build rows.
    /// - The exchange sends key-only rows in place of rows.
    /// - Where a row has been copied to several workers, the one that has the original decides by itself whether
    ///   the row has a match.
    pub fn equal_keys_match(self) -> bool {
        self.equal_keys_match
    }
}
