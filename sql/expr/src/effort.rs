//! What a scan needs to know to choose the order of a filter's terms.

use crate::tree::{CastReason, Expr, Function, Node};

impl Expr {
    /// Whether some value could make it fail. Such a term must see just the rows that those before it pass.
    pub fn can_fail(&self) -> bool {
        let Node::Call(function, arguments) = &self.node else { return false };
        let fails_itself = match function {
            Function::Cast(cast) if cast.reason == CastReason::Lenient => false,
            Function::Cast(cast) => cast.reason != CastReason::Implicit || arguments[0].ty.is_text(),
            Function::Like { .. } => arguments[1].constant().is_none(),
            Function::Arithmetic(_) | Function::Negate | Function::Abs => true,
            Function::Kernel(kernel) => kernel.can_fail,
            Function::JsonField(_) | Function::Rank(_) | Function::IsSingleRow => true,
            _ => false,
        };
        fails_itself || arguments.iter().any(Expr::can_fail)
    }

    /// Roughly what it takes for one row, where comparing two integers takes 1.
    pub fn cost(&self) -> f64 {
        let Node::Call(function, arguments) = &self.node else { return 0.0 };
        let own = match function {
            Function::And | Function::Or | Function::Not | Function::IsNull | Function::Load(_) => 0.25,
            Function::Compare(_) if arguments[0].ty.is_text() => 4.0,
            Function::Compare(_) => 1.0,
            _ if arguments.iter().any(|argument| argument.ty.is_text()) => 20.0,
            _ => 8.0,
        };
        own + arguments.iter().map(Expr::cost).sum::<f64>()
    }
}
