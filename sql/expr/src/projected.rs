//! A column of a result: one that is passed on as it is, or one that is computed.

use arrow_array::ArrayRef;
use arrow_buffer::BooleanBuffer;
use spilljoin_frames::Side;

use crate::error::Fault;
use crate::eval::Columns;
use crate::tree::{ColumnId, Expr};

/// Where a column's values come from.
#[derive(Clone, Debug, PartialEq)]
pub enum Projected {
    /// The input's column with this index. It keeps its type and its spelling, which no expression would.
    Column(usize),
    /// An expression on the input's columns.
    Computed(Expr),
}

impl Projected {
    /// The indexes of the columns that it reads.
    pub fn columns(&self) -> Vec<usize> {
        match self {
            Projected::Column(index) => vec![*index],
            Projected::Computed(value) => value.columns().into_iter().map(|column| column.index).collect(),
        }
    }

    /// The same, with each column replaced by another of its type.
    pub fn with_columns(&self, replace: &impl Fn(usize) -> usize) -> Self {
        match self {
            Projected::Column(index) => Projected::Column(replace(*index)),
            Projected::Computed(value) => Projected::Computed(value.with_indexes(replace)),
        }
    }

    /// The column that it passes on, if it does.
    pub fn as_column(&self) -> Option<usize> {
        if let Projected::Column(index) = self { Some(*index) } else { None }
    }

    /// The expression, if it has one.
    pub fn as_computed(&self) -> Option<&Expr> {
        if let Projected::Computed(value) = self { Some(value) } else { None }
    }

    /// The values of the `open` rows, as a table's column holds them. Any other row's mean nothing.
    pub fn evaluate(&self, columns: &dyn Columns, open: &BooleanBuffer) -> Result<ArrayRef, Fault> {
        match self {
            &Projected::Column(index) => Ok(columns.column(ColumnId { side: Side::Left, index })),
            Projected::Computed(value) => value.evaluate_column(columns, open),
        }
    }
}

impl Expr {
    /// The same expression on one table, with each column's index replaced by that of another column of its type.
    pub fn with_indexes(&self, replace: &impl Fn(usize) -> usize) -> Expr {
        self.with_columns(&|column| ColumnId { side: Side::Left, index: replace(column.index) })
    }
}
