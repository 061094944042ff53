//! A query whose names have been looked up, in the order in which it was written.

use spilljoin_expr::{AsOfColumns, Expr};
use spilljoin_frames::{JoinKind, Sides};
use spilljoin_hhj::Direction;

use crate::relation_set::RelationSet;
use crate::slots::{Slot, Slots};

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
    /// The base relations whose slots it reads.
    pub relations: RelationSet,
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
    pub owner: RelationSet,
    pub values: Vec<(Slot, Expr)>,
    pub limit: Option<u64>,
}

impl Term {
    pub fn new(test: Expr, text: String, slots: &Slots) -> Self {
        Self { relations: slots.relations_of(&test), test, text }
    }

    /// The terms of a condition.
    pub fn all_of(condition: Expr, text: &str, slots: &Slots) -> Vec<Term> {
        condition.into_terms().into_iter().map(|test| Term::new(test, text.into(), slots)).collect()
    }

    /// The two values, if it makes one of each side equal.
    pub fn key(&self, sides: Sides<RelationSet>, slots: &Slots) -> Option<Sides<&Expr>> {
        let [first, second] = self.test.equality()?.values;
        let is_key = |key: &Sides<&Expr>| {
            slots.relations_of(key.left).is_part_of(sides.left)
                && slots.relations_of(key.right).is_part_of(sides.right)
        };
        [Sides { left: first, right: second }, Sides { left: second, right: first }].into_iter().find(is_key)
    }

    /// Whether these make all that it reads.
    pub fn is_within(&self, relations: RelationSet) -> bool {
        self.relations.is_within(relations)
    }
}

impl Matching {
    /// Whether its terms mean what they would in a `where`.
    pub fn is_inner(&self) -> bool {
        self.kind == JoinKind::Inner && self.as_of.is_none()
    }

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

    pub fn relations(&self, slots: &Slots) -> RelationSet {
        match self {
            Relation::Scan(scan) => slots.scans[*scan].owner,
            Relation::Filter(input, _) => input.relations(slots),
            Relation::Join(inputs, _) => inputs.left.relations(slots) | inputs.right.relations(slots),
            Relation::Compute(input, computation) => input.relations(slots) | computation.owner,
        }
    }
}
