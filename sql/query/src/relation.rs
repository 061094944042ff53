//! A query whose names have been looked up, in the order in which it was written.

use std::any::Any;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use spilljoin_expr::{AsOfColumns, Expr, Projected};
use spilljoin_frames::{JoinKind, Sides};
use spilljoin_hhj::Direction;
use spilljoin_rows::SortKey;

use crate::limit::Limit;
use crate::logical::Operator;
use crate::relation_set::RelationSet;
use crate::slots::{Slot, Slots};

pub(crate) enum Relation {
    Scan(usize),
    Filter(Box<Relation>, Vec<Term>),
    Join(Box<Sides<Relation>>, Matching),
    Compute(Box<Relation>, Computation),
    Apply(Vec<Relation>, Application),
    Shared(SharedRead),
}

/// An operation that joins cannot move through, such as a sort or an aggregation.
#[derive(Clone)]
pub(crate) struct Application {
    /// The base relation of the slots that it makes.
    pub owner: RelationSet,
    pub operation: Arc<dyn Operation>,
}

/// What the planner needs of an operation. Its expressions read slots.
pub(crate) trait Operation: Any + Send + Sync {
    /// The slots that it reads to give the wanted ones. Those that an input lacks are passed over.
    fn reads(&self, input: usize, wanted: &BTreeSet<Slot>) -> BTreeSet<Slot>;

    /// The rows that it is expected to give, of inputs with so many. `distinct` has the values of each of its keys.
    fn rows(&self, inputs: &[f64], distinct: &dyn Fn(&Projected) -> f64) -> f64;

    /// The values whose distinct counts are worth sampling.
    fn keys(&self) -> Vec<&Projected> {
        Vec::new()
    }

    /// A filter of its result as one of each input, if that leaves the result the same.
    fn pushed_down(&self, _filter: &Term, _slots: &Slots) -> Option<Vec<Term>> {
        None
    }

    /// An operation that gives only the rows which pass a filter, if there is a cheaper one for that.
    fn absorbing(&self, _filter: &Term, _slots: &Slots) -> Option<Arc<dyn Operation>> {
        None
    }

    /// The order that it leaves its rows in.
    fn order(&self) -> &[SortKey] {
        &[]
    }

    /// Its operator, on the columns of its stage's inputs, and what that does in words.
    fn lower(&self, stage: &StageColumns) -> (Operator, Option<String>);
}

/// The columns of one stage.
pub(crate) struct StageColumns<'a> {
    /// For each input: the column that each slot is.
    pub inputs: Vec<&'a HashMap<Slot, usize>>,
    /// The slots of the result's columns.
    pub wanted: Vec<Slot>,
    pub slots: &'a Slots,
}

impl StageColumns<'_> {
    /// The column of the first input that a slot is.
    pub fn column_of(&self) -> impl Fn(Slot) -> usize {
        |slot| self.inputs[0][&slot]
    }
}

/// One reading of a result that is computed once and has several readers.
#[derive(Clone)]
pub(crate) struct SharedRead {
    /// The result's number.
    pub result: usize,
    pub relations: RelationSet,
    /// This reading's own slots, each with the result's. Without any, it has the result's slots themselves.
    pub renamed: Vec<(Slot, Slot)>,
}

impl SharedRead {
    /// The result's slot that one of this reading's is.
    pub fn source(&self, slot: Slot) -> Slot {
        self.renamed.iter().find(|(own, _)| *own == slot).map_or(slot, |&(_, source)| source)
    }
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
    pub limit: Option<Limit>,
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

    /// Puts a relation that is made of this one in its place.
    pub fn change(&mut self, change: impl FnOnce(Relation) -> Relation) {
        *self = change(std::mem::replace(self, Relation::Scan(0)));
    }

    pub fn relations(&self, slots: &Slots) -> RelationSet {
        match self {
            Relation::Scan(scan) => slots.scans[*scan].owner,
            Relation::Filter(input, _) => input.relations(slots),
            Relation::Join(inputs, _) => inputs.left.relations(slots) | inputs.right.relations(slots),
            Relation::Compute(input, computation) => input.relations(slots) | computation.owner,
            Relation::Apply(inputs, application) => {
                inputs.iter().fold(application.owner, |all, input| all | input.relations(slots))
            }
            Relation::Shared(read) => read.relations,
        }
    }

    pub fn apply(inputs: Vec<Relation>, owner: RelationSet, operation: impl Operation + 'static) -> Self {
        Relation::Apply(inputs, Application { owner, operation: Arc::new(operation) })
    }

    /// Whether its rows come in an order without a further sort.
    pub fn is_sorted_by(&self, order: &[SortKey]) -> bool {
        match self {
            Relation::Filter(input, _) | Relation::Compute(input, Computation { limit: None, .. }) => {
                input.is_sorted_by(order)
            }
            Relation::Apply(_, application) => application.operation.order().starts_with(order),
            _ => order.is_empty(),
        }
    }
}
