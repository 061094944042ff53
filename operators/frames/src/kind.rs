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
    /// The pairs, and the left rows that have no partner.
    Left,
    /// The pairs, and the right rows that have no partner.
    Right,
    /// The pairs, and the rows of both sides that have no partner.
    Full,
    /// Each left row that has a partner, once.
    Semi,
    /// Each left row that has no partner.
    Anti,
}

/// Which rows of one side a join returns on their own, outside any pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alone {
    /// None of them.
    Never,
    /// Those that have a partner.
    Matched,
    /// Those that have none.
    Unmatched,
}

impl Alone {
    /// Whether a row is returned, given whether it has a partner.
    #[inline]
    pub fn returns(self, matched: bool) -> bool {
        self == if matched { Alone::Matched } else { Alone::Unmatched }
    }
}

impl JoinKind {
    /// Whether the result has pairs of rows, and so the columns of both sides.
    pub fn has_pairs(self) -> bool {
        !matches!(self, JoinKind::Semi | JoinKind::Anti)
    }

    /// Which rows of a side the result has on their own.
    pub fn alone(self, side: Side) -> Alone {
        match (self, side) {
            (JoinKind::Full, _) | (JoinKind::Right, Side::Right) => Alone::Unmatched,
            (JoinKind::Left | JoinKind::Anti, Side::Left) => Alone::Unmatched,
            (JoinKind::Semi, Side::Left) => Alone::Matched,
            _ => Alone::Never,
        }
    }
}

/// What a join operator hands on. It may be more than the result has, so that it can be counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Returns {
    pairs: bool,
    alone: Sides<Alone>,
}

impl From<JoinKind> for Returns {
    fn from(kind: JoinKind) -> Self {
        Self { pairs: kind.has_pairs(), alone: Sides::from_fn(|side| kind.alone(side)) }
    }
}

impl Returns {
    /// The same, and enough lone rows of either side to tell how many have a partner.
    pub fn settling_both_sides(self) -> Self {
        let settled =
            |side| if self.alone[side] == Alone::Never { Alone::Unmatched } else { self.alone[side] };
        Self { alone: Sides::from_fn(settled), ..self }
    }

    /// Whether it hands on pairs.
    pub fn has_pairs(self) -> bool {
        self.pairs
    }

    /// Which rows of a side it hands on alone.
    pub fn alone(self, side: Side) -> Alone {
        self.alone[side]
    }
}
