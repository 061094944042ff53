//! What is known of a column's values in a part of a file, without reading it.

use std::fmt::Debug;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::DataType;

use crate::arrays::convert;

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
    /// A filter of the values, if the file has one.
    pub filter: Option<Arc<dyn ValueFilter>>,
}

impl ColumnBounds {
    /// Those of a column that has one value, or null, in every row. The array has that twice.
    pub fn constant(twice: ArrayRef) -> Self {
        let is_null = twice.logical_null_count() > 0;
        Self {
            extremes: Some(twice),
            is_constant: true,
            may_have_nulls: is_null,
            may_have_values: !is_null,
            filter: None,
        }
    }

    /// The same, once the column has been converted to a type.
    pub fn with_type(self, data_type: &DataType) -> Self {
        Self { extremes: self.extremes.and_then(|both| convert(&both, data_type).ok()), ..self }
    }
}

/// Tells of single values that a column lacks them. Its first use may read from the file.
pub trait ValueFilter: Debug {
    /// False only if the column has integers, and not this one.
    fn may_have_integer(&self, integer: i64) -> bool;

    /// False only if the column has text, and not this one.
    fn may_have_text(&self, text: &str) -> bool;
}
