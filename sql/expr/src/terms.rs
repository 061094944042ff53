//! What a planner needs to know of a condition, to test each of its terms as early as it may be.

use crate::tree::{ColumnId, Comparison, Expr, Function, Node};
use crate::types::Type;

impl Expr {
    /// True where any of these is, unless there are none.
    pub fn any(mut terms: Vec<Expr>) -> Option<Expr> {
        if terms.len() > 1 { Some(Self::call(Function::Or, terms, Type::Boolean)) } else { terms.pop() }
    }

    /// The same, with each column replaced by another of its type.
    pub fn with_columns(&self, replace: &impl Fn(ColumnId) -> ColumnId) -> Expr {
        let node = match &self.node {
            Node::Column(column) => Node::Column(replace(*column)),
            Node::Constant(_) => self.node.clone(),
            Node::Call(function, arguments) => Node::Call(
                function.clone(),
                arguments.iter().map(|argument| argument.with_columns(replace)).collect(),
            ),
        };
        Expr { node, ty: self.ty.clone() }
    }

    /// Conditions that are all true exactly where this one is.
    pub fn into_terms(self) -> Vec<Expr> {
        match self.node {
            Node::Call(Function::And, terms) => terms.into_iter().flat_map(Expr::into_terms).collect(),
            Node::Call(Function::Or, branches) => factored(branches),
            _ => vec![self],
        }
    }

    /// `not self` with the `not` moved inside, if this is a comparison or is made of conditions.
    pub(crate) fn opposite(&self) -> Option<Expr> {
        let Node::Call(function, arguments) = &self.node else { return None };
        let negated = |term: &Expr| {
            // A condition on one row stays whole, since its first terms may guard the others.
            let opposite = term.opposite().filter(|_| term.only_side().is_none());
            opposite.unwrap_or_else(|| Expr::call(Function::Not, vec![term.clone()], Type::Boolean))
        };
        match function {
            Function::Not => Some(arguments[0].clone()),
            Function::Or => Expr::all(arguments.iter().map(negated).collect()),
            Function::And => Expr::any(arguments.iter().map(negated).collect()),
            Function::Compare(comparison) => {
                Some(Expr::call(Function::Compare(comparison.opposite()), arguments.clone(), Type::Boolean))
            }
            _ => None,
        }
    }

    /// Conditions of which any is true exactly where this one is. A condition on one row stays whole, since its first
    /// branches may guard the others.
    pub(crate) fn branches(&self) -> Vec<&Expr> {
        match &self.node {
            Node::Call(Function::Or, branches) if self.only_side().is_none() => {
                branches.iter().flat_map(Expr::branches).collect()
            }
            _ => vec![self],
        }
    }

    /// The two values, if it says that they are equal.
    pub fn equated(&self) -> Option<[&Expr; 2]> {
        match &self.node {
            Node::Call(Function::Compare(Comparison::Equal | Comparison::NotDistinct), values) => {
                Some([&values[0], &values[1]])
            }
            _ => None,
        }
    }

    /// If it is an `or`, a weaker condition that reads only some columns, and that fails for no row.
    pub fn implied_for(&self, is_wanted: &impl Fn(ColumnId) -> bool) -> Option<Expr> {
        let Node::Call(Function::Or, branches) = &self.node else { return None };
        let implied = |branch: &Expr| {
            let mut terms = branch.clone().into_terms();
            terms.retain(|term| term.cannot_fail() && term.columns().into_iter().all(is_wanted));
            Expr::all(terms)
        };
        Expr::any(branches.iter().map(implied).collect::<Option<_>>()?)
    }

    pub(crate) fn cannot_fail(&self) -> bool {
        use Function::*;
        let Node::Call(function, arguments) = &self.node else { return true };
        let is_total = match function {
            And | Or | Not | IsNull | Compare(_) | IsAmong(_) | Load(_) | Canonical => true,
            // Text may lack the room to be made.
            Kernel(kernel) => !kernel.can_fail && !self.ty.is_text(),
            Cast(_) => arguments[0].ty.is_text() && self.ty.is_text(),
            _ => false,
        };
        is_total && arguments.iter().all(Expr::cannot_fail)
    }

    /// Whether a condition is never true for a row whose chosen columns are all null.
    pub fn rejects_nulls(&self, is_null: &impl Fn(ColumnId) -> bool) -> bool {
        match &self.node {
            Node::Call(Function::And, terms) => terms.iter().any(|term| term.rejects_nulls(is_null)),
            Node::Call(Function::Or, branches) => branches.iter().all(|branch| branch.rejects_nulls(is_null)),
            Node::Call(Function::Not, test) if let Node::Call(Function::IsNull, value) = &test[0].node => {
                value[0].is_null_where(is_null)
            }
            _ => self.is_null_where(is_null),
        }
    }

    /// Whether it is null where some columns are. Only the functions that are known to give null for a null count.
    pub fn is_null_where(&self, is_null: &impl Fn(ColumnId) -> bool) -> bool {
        use Function::*;
        match &self.node {
            Node::Column(column) => is_null(*column),
            Node::Call(Compare(Comparison::Distinct | Comparison::NotDistinct), _) => false,
            Node::Call(
                Compare(_)
                | Load(_)
                | KeyForm(_)
                | Cast(_)
                | Canonical
                | Arithmetic(_)
                | Not
                | IsAmong(_)
                | Like { .. }
                | Extract(_),
                arguments,
            ) => arguments.iter().any(|argument| argument.is_null_where(is_null)),
            Node::Call(Kernel(kernel), arguments) if kernel.propagates_nulls => {
                arguments.iter().any(|argument| argument.is_null_where(is_null))
            }
            Node::Constant(_) | Node::Call(..) => false,
        }
    }
}

/// Takes out the equalities that every branch of an `or` has, since a join can use those as keys.
fn factored(branches: Vec<Expr>) -> Vec<Expr> {
    let mut branches: Vec<_> = branches.into_iter().map(Expr::into_terms).collect();
    let is_same = |a: &Expr, b: &Expr| {
        let is_mirrored = |[first, second]: [&Expr; 2]| b.equated() == Some([second, first]);
        let has_same_function = matches!((&a.node, &b.node), (Node::Call(a, _), Node::Call(b, _)) if a == b);
        a == b || has_same_function && a.equated().is_some_and(is_mirrored)
    };
    let is_common = |term: &&Expr| {
        term.equated().is_some() && branches.iter().all(|terms| terms.iter().any(|own| is_same(own, term)))
    };
    let mut common: Vec<_> = branches[0].iter().filter(is_common).cloned().collect();
    for terms in &mut branches {
        terms.retain(|own| !common.iter().any(|term| is_same(own, term)));
    }
    // A branch that has nothing else makes the rest of the `or` true.
    let rest: Option<Vec<_>> = branches.into_iter().map(Expr::all).collect();
    common.extend(rest.and_then(Expr::any));
    common
}
