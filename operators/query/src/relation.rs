//! A query whose names have been looked up, in the order in which it was written.

use spilljoin_expr::{AsOfColumns, Expr};
use spilljoin_frames::{JoinKind, Sides};
use spilljoin_hhj::Direction;

use crate::slots::{Makers, Slot, Slots};

pub(crate) enum Relation {
    Scan(usize),
    Filter(Box<Relation>, Vec<Term>),
    Join(Box<Sides<Relation>>, Matching),
    Compute(Box<Relation>, Computation),
}

/// One term of a condition's `and`.
#[derive(Clone)]
pub(crate) struct Term {
    pub test: Expr,
    /// Those whose slots it reads.
    pub makers: Makers,
    /// The SQL that it comes from, for the report.
    pub text: String,
}

/// How a join matches its rows, and which it returns.
#[derive(Clone, Default)]
pub(crate) struct Matching {
    pub kind: JoinKind,
    pub terms: Vec<Term>,
    pub as_of: Option<Box<AsOf>>,
    /// As in [`JoinOperator::not_in`](crate::JoinOperator::not_in).
    pub not_in: Option<Expr>,
}

#[derive(Clone)]
pub(crate) struct AsOf {
    pub columns: AsOfColumns,
    pub direction: Direction,
    pub is_strict: bool,
    pub text: String,
}

/// New slots beside a relation's own, and a limit on its rows.
#[derive(Clone)]
pub(crate) struct Computation {
    pub maker: Makers,
    pub values: Vec<(Slot, Expr)>,
    pub limit: Option<u64>,
}

impl Term {
    /// The terms of a condition.
    pub fn all_of(condition: Expr, text: &str, slots: &Slots) -> Vec<Term> {
        let term = |test| Term { makers: slots.makers_of(&test), test, text: text.into() };
        condition.into_terms().into_iter().map(term).collect()
    }

    /// Whether these make all that it reads.
    pub fn is_within(&self, makers: Makers) -> bool {
        self.makers & !makers == 0
    }
}

impl Matching {
    /// All that it evaluates.
    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let as_of =
            self.as_of.iter().flat_map(|as_of| [&as_of.columns.values.left, &as_of.columns.values.right]);
        self.terms.iter().map(|term| &term.test).chain(as_of)
    }
}

impl Relation {
    pub fn join(left: Relation, right: Relation, matching: Matching) -> Self {
        Relation::Join(Box::new(Sides { left, right }), matching)
    }

    pub fn makers(&self, slots: &Slots) -> Makers {
        match self {
            Relation::Scan(scan) => slots.scans[*scan].maker,
            Relation::Filter(input, _) => input.makers(slots),
            Relation::Join(inputs, _) => inputs.left.makers(slots) | inputs.right.makers(slots),
            Relation::Compute(input, computation) => input.makers(slots) | computation.maker,
        }
    }
}
