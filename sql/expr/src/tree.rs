//! An expression whose names have been looked up, and whose every conversion is explicit.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::DataType;
use foldhash::HashSet;
use spilljoin_frames::{Side, Sides};
use spilljoin_types::KeyForm;
use spilljoin_types::parse::Spelling;
use spilljoin_types::schema::TextSample;

pub use crate::column_id::ColumnId;
use crate::kernel::Kernel;
use crate::types::Type;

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

/// What the binder knows of a column, beyond its type.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ColumnFacts {
    pub sample: TextSample,
    /// The rank of each of its values, if it is an ordered category.
    pub ranks: Option<Arc<HashMap<String, i64>>>,
}

/// A conversion to another type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Cast {
    pub reason: CastReason,
    pub size: Size,
    /// How the value is spelled, if it is text.
    pub spelling: Spelling,
}

/// Why a value is converted, which decides what becomes of one that does not fit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CastReason {
    /// The user wrote `cast`.
    Explicit,
    /// The user wrote `try_cast`, which gives null for such a value.
    Lenient,
    /// The value meets one of that type.
    Implicit,
    /// The value is text, and its column has that kind.
    Kind,
    /// The value is a computed number that an output needs a type for. It must not lose a digit of its whole part.
    Output,
}

/// What the name of a type says, beyond the type that its values are held in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Size {
    Any,
    /// A decimal has so many digits in all.
    Precision(u8),
    /// An integer that may pass 64 bits has so many, and perhaps a sign.
    Bits {
        bits: u8,
        is_signed: bool,
    },
    /// A timestamp has so many digits after the seconds.
    Fraction(u8),
}

/// One end of the band around a value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct BandEnd {
    pub is_upper: bool,
    /// The bits of the narrowest float that the band's difference is rounded to.
    pub bits: u8,
    /// Whether a difference that is NaN lies in the band.
    pub takes_nan: bool,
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
    /// True for a count of at most one row, or a null. Any other count is an error.
    IsSingleRow,
    Compare(Comparison),
    /// With the stored bytes of some constants, none of which is null.
    IsAmong(Arc<HashSet<Vec<u8>>>),

    /// From the input's own array to that of the type.
    Load(Arc<ColumnFacts>),
    StructField(usize),
    JsonField(String),
    /// A JSON value as the text that CSV would have.
    JsonText,
    /// The same, but a number gets the decimal mark with which the strings beside it are read.
    JsonNumberText(Spelling),
    /// Bytes that are equal where nested values are, once those have this type.
    NestedBytes(DataType),
    Cast(Cast),
    /// The nanoseconds of a date, a time or an interval, as a whole number.
    Nanoseconds,
    /// Gives the same bytes to values that SQL takes as equal: the zeros, all NaNs, and a month and 30 days.
    Canonical,
    /// The place of a category among those of its column.
    Rank(Arc<HashMap<String, i64>>),
    /// A text key as `--trim`, `--ignore-case` and `--normalize` have it compared.
    KeyForm(KeyForm),

    Arithmetic(Arithmetic),
    Negate,
    Abs,
    /// A number that is safely above or below the sum of another and a double. It is only ever sorted by.
    Bound(BandEnd),

    Like {
        escape: Option<char>,
    },
    Extract(TimeField),

    /// A function from the table, unless that lowers it to one of the operators above.
    Kernel(Box<Kernel>),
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

    /// The one that is true where this one is false.
    pub fn opposite(self) -> Self {
        match self {
            Comparison::Equal => Comparison::NotEqual,
            Comparison::NotEqual => Comparison::Equal,
            Comparison::Less => Comparison::AtLeast,
            Comparison::AtMost => Comparison::Greater,
            Comparison::Greater => Comparison::AtMost,
            Comparison::AtLeast => Comparison::Less,
            Comparison::Distinct => Comparison::NotDistinct,
            Comparison::NotDistinct => Comparison::Distinct,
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
            Node::Call(Function::Load(_) | Function::Canonical, arguments) => arguments[0].as_column(),
            Node::Call(Function::Cast(cast), arguments)
                if cast.reason != CastReason::Lenient && keeps_order(&arguments[0].ty) =>
            {
                arguments[0].as_column()
            }
            _ => None,
        }
    }
}
