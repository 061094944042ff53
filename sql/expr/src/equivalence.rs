//! What follows from an equality: other equalities, and the same filter on the other value.
//!
//! A bound expression spells out every conversion. So two equalities share a value only if they read it in the same
//! way, and equality is transitive among the values that [`Expr::equality`] gives.

use crate::bind::cast;
use crate::tree::{Comparison, Expr, Function, Node, Size};
use crate::types::Type;

/// A term that says that two values are equal.
#[derive(Clone, Copy, Debug)]
pub struct Equality<'a> {
    /// The values, without the conversions that change none.
    pub values: [&'a Expr; 2],
    /// Whether a null equals a null.
    pub nulls_equal: bool,
}

impl Expr {
    /// This term as an equality, if it is one.
    pub fn equality(&self) -> Option<Equality<'_>> {
        let nulls_equal = matches!(self.node, Node::Call(Function::Compare(Comparison::NotDistinct), _));
        Some(Equality { values: self.equated()?.map(Expr::unwidened), nulls_equal })
    }

    /// The value before any cast to a wider integer, or from one type of text to the other.
    fn unwidened(&self) -> &Expr {
        let Node::Call(Function::Cast(cast), from) = &self.node else { return self };
        let keeps_values = match (&from[0].ty, &self.ty) {
            (Type::Integer { least, most }, Type::Integer { least: new_least, most: new_most }) => {
                new_least <= least && most <= new_most
            }
            (from, to) => from.is_text() && to.is_text(),
        };
        if keeps_values && cast.size == Size::Any { from[0].unwidened() } else { self }
    }

    /// Whether it only reads a column of integers or of text.
    pub fn is_plain_column(&self) -> bool {
        matches!(&self.node, Node::Call(Function::Load(_), raw) if matches!(raw[0].node, Node::Column(_)))
            && (self.ty.is_text() || matches!(self.ty, Type::Integer { .. }))
    }

    /// This filter as one on `other`, if it only compares `value` with constants. The two must be the values of an
    /// equality. The new filter fails for no row.
    pub fn filter_on(&self, value: &Expr, other: &Expr) -> Option<Expr> {
        let Node::Call(function, arguments) = &self.node else { return None };
        let operand = |operand: &Expr| match operand.constant() {
            Some(_) => Some(operand.clone()),
            None => (operand.unwidened() == value && other.cannot_fail()).then(|| other.clone()),
        };
        let arguments = match function {
            Function::And | Function::Or | Function::Not => {
                arguments.iter().map(|term| term.filter_on(value, other)).collect::<Option<_>>()?
            }
            Function::Compare(_) | Function::IsAmong(_) => {
                arguments.iter().map(operand).collect::<Option<_>>()?
            }
            Function::Kernel(kernel) if !kernel.can_fail => {
                arguments.iter().map(operand).collect::<Option<_>>()?
            }
            _ => return None,
        };
        Some(Expr::call(function.clone(), arguments, Type::Boolean))
    }
}

impl Equality<'_> {
    /// The term. Its values must be those of equalities that a chain of others connects.
    pub fn term(self) -> Expr {
        let common = self.values[0].ty.common(&self.values[1].ty);
        let widened = |value: &Expr| {
            common.as_ref().and_then(|ty| cast(value.clone(), ty).ok()).unwrap_or_else(|| value.clone())
        };
        let comparison = if self.nulls_equal { Comparison::NotDistinct } else { Comparison::Equal };
        Expr::call(Function::Compare(comparison), self.values.map(widened).into(), Type::Boolean)
    }
}
