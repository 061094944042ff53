//! Takes a join's condition apart, so that as little as possible is left to test for each pair.

mod alternatives;
mod band;
mod inequality;

use spilljoin_frames::{Side, Sides};

pub use self::alternatives::{Alternative, Disjunctions};
pub use self::inequality::Inequality;
use self::inequality::best_first;
use crate::tree::{ColumnId, Comparison, Expr, Function, Node};
use crate::types::Type;

/// The terms of a condition's `and`, by what a join can do with them.
#[derive(Clone, Debug, Default)]
pub struct SplitCondition {
    /// A row that fails the terms on its own side has no partner.
    pub own_terms: Sides<Vec<Expr>>,
    /// Values that are equal in every pair.
    pub keys: Vec<EqualKey>,
    /// The other terms.
    pub(crate) between_sides: Vec<Expr>,
}

/// A value of each side, whose stored cells are equal where the values are.
#[derive(Clone, Debug)]
pub struct EqualKey {
    /// The values.
    pub values: Sides<Expr>,
    /// Whether a null matches a null.
    pub nulls_equal: bool,
}

/// What is left to test for each pair.
#[derive(Clone, Debug)]
pub struct Residual {
    /// The values that each side's rows must carry.
    pub operands: Sides<Vec<Expr>>,
    /// The test. Its columns are the operands.
    pub test: Expr,
}

impl EqualKey {
    /// The two columns, if both are integers or both are text, which is compared as it is.
    pub fn columns(&self) -> Option<Sides<usize>> {
        fn column(value: &Expr) -> Option<usize> {
            let widens = |from: &Type| from.common(&value.ty).as_ref() == Some(&value.ty);
            let is_alike = |from: &Type| {
                from.is_text() && value.ty.is_text()
                    || matches!((from, &value.ty), (Type::Integer { .. }, Type::Integer { .. }))
                        && widens(from)
            };
            match &value.node {
                Node::Call(Function::Load(_), raw) if let Node::Column(column) = raw[0].node => {
                    Some(column.index)
                }
                Node::Call(Function::Cast(_), from) if is_alike(&from[0].ty) => column(&from[0]),
                _ => None,
            }
        }
        let is_plain =
            (self.is_text() || matches!(self.values.left.ty, Type::Integer { .. })) && !self.nulls_equal;
        Sides::try_from_fn(|side| column(&self.values[side]).filter(|_| is_plain).ok_or(())).ok()
    }

    /// Whether the values are text.
    pub fn is_text(&self) -> bool {
        self.values.left.ty.is_text()
    }
}

impl SplitCondition {
    /// The terms of one condition.
    pub(crate) fn of(condition: &Expr) -> Self {
        let mut split = Self::default();
        split.add(condition.clone());
        split
    }

    /// Adds the terms of a condition.
    pub fn add(&mut self, condition: Expr) {
        match condition.node {
            Node::Call(Function::And, terms) => terms.into_iter().for_each(|term| self.add(term)),
            _ if condition.constant().is_some_and(|truth| {
                truth.as_ref() == &arrow_array::BooleanArray::from(vec![true]) as &dyn arrow_array::Array
            }) => {}
            _ if condition.sides() != (Sides { left: true, right: true }) => {
                self.own_terms[condition.only_side().unwrap_or(Side::Right)].push(condition);
            }
            _ => match across(&condition) {
                Some((values, comparison @ (Comparison::Equal | Comparison::NotDistinct))) => {
                    self.keys.push(EqualKey { values, nulls_equal: comparison == Comparison::NotDistinct });
                }
                _ => self.between_sides.push(condition),
            },
        }
    }

    /// Whether any term needs both rows, beside the keys.
    pub fn tests_pairs(&self) -> bool {
        !self.between_sides.is_empty()
    }

    /// The inequalities that hold in every pair. The first two narrow the pairs down best, as far as their form tells.
    pub fn inequalities(&self) -> Vec<Inequality> {
        let of_term = |(index, term)| {
            let found = Inequality::implied_by(term).into_iter();
            found.map(move |own| Inequality { term: own.term.map(|_| index), ..own })
        };
        best_first(self.between_sides.iter().enumerate().flat_map(of_term).collect())
    }

    /// The terms that are an `or` of alternatives, by which rows can be hashed.
    pub fn disjunctions(&self) -> Disjunctions {
        Disjunctions::among(&self.between_sides)
    }

    /// What must still be tested for the pairs that have equal keys and satisfy these inequalities.
    pub fn residual(&self, satisfied: &[Inequality]) -> Option<Residual> {
        let is_open =
            |(index, _): &(usize, &Expr)| satisfied.iter().all(|inequality| inequality.term != Some(*index));
        let open = self.between_sides.iter().enumerate().filter(is_open).map(|(_, term)| term.clone());
        let mut operands = Sides::default();
        let test = hoist(Expr::all(open.collect())?, false, &mut operands);
        Some(Residual { operands, test })
    }
}

/// The two values of a comparison between the sides, and how the left compares with the right.
pub(crate) fn across(term: &Expr) -> Option<(Sides<Expr>, Comparison)> {
    let &Node::Call(Function::Compare(comparison), ref operands) = &term.node else { return None };
    let side = operands[0].only_side().filter(|side| operands[1].only_side() == Some(side.other()))?;
    let comparison = if side == Side::Left { comparison } else { comparison.mirrored() };
    Some((Sides::oriented(side, operands[0].clone(), operands[1].clone()), comparison))
}

/// Replaces each part that needs only one row with an operand, so that it is evaluated once, where its file and
/// line are known. A part that `is_guarded` by the other row may fail elsewhere, so only its columns go.
fn hoist(mut value: Expr, is_guarded: bool, operands: &mut Sides<Vec<Expr>>) -> Expr {
    let cannot_fail = |function: &Function| {
        matches!(function, Function::Load(_) | Function::NestedBytes(_))
            || matches!(value.arguments()[0].ty, Type::Arrow(_))
    };
    let is_whole = !is_guarded || matches!(&value.node, Node::Call(function, _) if cannot_fail(function));
    if let Some(side) = value.only_side().filter(|_| is_whole) {
        let ty = value.ty.clone();
        let index = operands[side].iter().position(|known| *known == value).unwrap_or_else(|| {
            operands[side].push(value);
            operands[side].len() - 1
        });
        return Expr { node: Node::Column(ColumnId { side, index }), ty };
    }
    if let Node::Call(function, arguments) = &mut value.node {
        let guards = matches!(function, Function::Case | Function::Coalesce);
        let hoisted = std::mem::take(arguments).into_iter().enumerate();
        *arguments = hoisted
            .map(|(index, argument)| hoist(argument, is_guarded || guards && index > 0, operands))
            .collect();
    }
    value
}
