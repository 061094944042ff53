//! What is known of a column's values in a part of a file, without reading it.

use arrow_array::ArrayRef;

/// What statistics or a folder's name tell.
#[derive(Clone, Debug)]
pub struct ColumnBounds {
    /// Two values, between which all others lie but NaN.
    pub extremes: Option<ArrayRef>,
    /// Whether every row has the first of those, which may then be null.
    pub is_constant: bool,
    /// False if no row is null.
    pub may_have_nulls: bool,
    /// False if every row is.
    pub may_have_values: bool,
}
