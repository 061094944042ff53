//! Names a column of an input.

use spilljoin_frames::Side;

/// A column of one of the inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnId {
    /// The input.
    pub side: Side,
    /// Its position there.
    pub index: usize,
}
