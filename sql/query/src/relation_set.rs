//! Sets of a query's base relations. A base relation is a scan, or a step that computes columns.

use std::ops::{BitOr, BitOrAssign};

const WORDS: usize = 12;

/// One bit for each base relation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct RelationSet([u64; WORDS]);

impl RelationSet {
    /// The most base relations in one query.
    pub const CAPACITY: usize = 64 * WORDS;
    pub const EMPTY: Self = Self([0; WORDS]);

    /// The set of the one base relation with this number.
    pub fn only(number: usize) -> Self {
        let mut set = Self::EMPTY;
        set.0[number / 64] = 1 << (number % 64);
        set
    }

    pub fn is_empty(self) -> bool {
        self == Self::EMPTY
    }

    pub fn without(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & !other.0[word]))
    }

    pub fn is_within(self, other: Self) -> bool {
        self.without(other).is_empty()
    }

    /// Whether it has a relation, and all of its relations are among the other's.
    pub fn is_part_of(self, other: Self) -> bool {
        !self.is_empty() && self.is_within(other)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.without(other) != self
    }
}

impl BitOr for RelationSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }
}

impl BitOrAssign for RelationSet {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}
