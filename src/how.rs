//! The kinds of join.

use spilljoin_frames::JoinKind;

/// Which rows a join returns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum How {
    /// Every pair of rows with equal keys.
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

impl How {
    pub(crate) fn kind(self) -> JoinKind {
        match self {
            How::Inner => JoinKind::Inner,
            How::Left => JoinKind::Left,
            How::Right => JoinKind::Right,
            How::Full => JoinKind::Full,
            How::Semi => JoinKind::Semi,
            How::Anti => JoinKind::Anti,
        }
    }
}
