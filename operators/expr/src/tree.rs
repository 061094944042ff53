//! An expression whose names have been looked up, and whose every conversion is explicit.

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use spilljoin_frames::{Side, Sides};

use crate::types::Type;

/// A column of one of the inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnId {
    /// The input.
    pub side: Side,
    /// Its position there.
    pub index: usize,
}

/// An expression that is ready to be evaluated.
#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    pub(crate) node: Node,
    pub(crate) ty: Type,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Node {
    Column(ColumnId),
    /// An array of one value.
    Constant(ArrayRef),
    Call(Function, Vec<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Distinct,
    NotDistinct,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

/// A field of a date or a time, or a unit of an interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum TimeField {
    Century,
    Decade,
    Year,
    IsoYear,
    Quarter,
    Month,
    Week,
    Day,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    Hour,
    Minute,
    Second,
    Millisecond,
    Microsecond,
    Epoch,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Function {
    // These four evaluate an argument only for the rows that those before it leave open.
    And,
    Or,
    /// Conditions and results in turn, and then the result for all other rows.
    Case,
    Coalesce,

    Not,
    IsNull,
    Compare(Comparison),
    /// With the stored bytes of some constants, none of which is null.
    IsAmong(Arc<HashSet<Vec<u8>>>),
    Least,
    Greatest,

    /// From the input's own array to that of the type.
    Load,
    StructField(usize),
    JsonField(String),
    /// A JSON value as the text that CSV would have.
    JsonText,
    /// Bytes that are equal where nested values are, once those have this type.
    NestedBytes(DataType),
    /// A lenient one gives null for a value that does not fit. A decimal may have only so many digits.
    Cast {
        is_lenient: bool,
        digits: u8,
    },
    /// The same stored values as those of another type, such as nanoseconds as a whole number.
    Reinterpret,
    /// Makes the floats that SQL takes as equal the same: the zeros, and all NaNs.
    Canonical,

    Arithmetic(Arithmetic),
    Negate,
    Abs,
    Round {
        digits: i64,
    },
    /// A double that is safely above or below the sum of two, whatever rounding of so many bits has done.
    Bound {
        is_upper: bool,
        bits: u8,
    },

    Concat,
    Lower,
    Upper,
    Trim {
        start: bool,
        end: bool,
    },
    Length,
    Substring,
    StartsWith,
    Like {
        escape: Option<char>,
    },

    AddMonths(i32),
    Extract(TimeField),
    Truncate(TimeField),
}

impl Comparison {
    /// The one that holds with the operands swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Comparison::Less => Comparison::Greater,
            Comparison::AtMost => Comparison::AtLeast,
            Comparison::Greater => Comparison::Less,
            Comparison::AtLeast => Comparison::AtMost,
            symmetric => symmetric,
        }
    }

    pub fn is_ordering(self) -> bool {
        self != self.mirrored()
    }
}

impl Expr {
    pub(crate) fn call(function: Function, arguments: Vec<Expr>, ty: Type) -> Self {
        Self { node: Node::Call(function, arguments), ty }
    }

    /// True where all of these are, unless there are none.
    pub fn all(mut terms: Vec<Expr>) -> Option<Expr> {
        if terms.len() > 1 { Some(Self::call(Function::And, terms, Type::Boolean)) } else { terms.pop() }
    }

    pub(crate) fn arguments(&self) -> &[Expr] {
        if let Node::Call(_, arguments) = &self.node { arguments } else { &[] }
    }

    pub(crate) fn constant(&self) -> Option<&ArrayRef> {
        if let Node::Constant(value) = &self.node { Some(value) } else { None }
    }

    /// The columns that it reads, from left to right, with repeats.
    pub fn columns(&self) -> Vec<ColumnId> {
        match &self.node {
            Node::Column(column) => vec![*column],
            _ => self.arguments().iter().flat_map(Expr::columns).collect(),
        }
    }

    /// The first of those.
    pub fn first_column(&self) -> Option<ColumnId> {
        match &self.node {
            Node::Column(column) => Some(*column),
            _ => self.arguments().iter().find_map(Expr::first_column),
        }
    }

    pub(crate) fn sides(&self) -> Sides<bool> {
        let columns = self.columns();
        Sides::from_fn(|side| columns.iter().any(|column| column.side == side))
    }

    /// The side that it reads, if that is exactly one.
    pub(crate) fn only_side(&self) -> Option<Side> {
        let sides = self.sides();
        Side::BOTH.into_iter().find(|&side| sides[side] && !sides[side.other()])
    }

    /// Its nodes.
    pub(crate) fn size(&self) -> usize {
        1 + self.arguments().iter().map(Expr::size).sum::<usize>()
    }

    /// The column, if this only loads one and converts it in a way that keeps its order.
    pub(crate) fn as_column(&self) -> Option<ColumnId> {
        let keeps_order = |from: &Type| {
            from.is_numeric() && self.ty.is_numeric() || from.is_instant() && self.ty.is_instant()
        };
        match &self.node {
            Node::Column(column) => Some(*column),
            Node::Call(Function::Load | Function::Canonical, arguments) => arguments[0].as_column(),
            Node::Call(Function::Cast { is_lenient: false, .. }, arguments)
                if keeps_order(&arguments[0].ty) =>
            {
                arguments[0].as_column()
            }
            _ => None,
        }
    }
}
