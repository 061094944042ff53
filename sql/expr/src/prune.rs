//! Tells from what is known of some rows, without reading them, that a condition is true for none.

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, Scalar};
use arrow_buffer::BooleanBuffer;
use spilljoin_types::bounds::{ColumnBounds, ValueFilter};

use crate::eval::{Columns, compare};
use crate::tree::{ColumnId, Comparison, Expr, Function, Node};
use crate::types::Type;

/// Each column's least and greatest value, as two rows.
struct Extremes<'a> {
    bounds: &'a dyn Fn(usize) -> Option<ColumnBounds>,
}

impl Columns for Extremes<'_> {
    fn rows(&self) -> usize {
        2
    }

    fn column(&self, column: ColumnId) -> ArrayRef {
        let extremes = (self.bounds)(column.index).and_then(|bounds| bounds.extremes);
        extremes.unwrap_or_else(|| std::sync::Arc::new(arrow_array::NullArray::new(2)))
    }
}

impl Expr {
    /// Whether this condition on one input may be true for any of some rows. `bounds` gives what is known of
    /// each column there.
    pub fn may_hold(&self, bounds: &dyn Fn(usize) -> Option<ColumnBounds>) -> bool {
        Extremes { bounds }.may_hold(self)
    }
}

impl Expr {
    /// Whether it has a column's values as they are stored, but for an integer's width.
    fn has_stored_values(&self) -> bool {
        match &self.node {
            Node::Column(_) => true,
            Node::Call(Function::Load(_), raw) => raw[0].has_stored_values(),
            Node::Call(Function::Cast(_), own) => {
                matches!(own[0].ty, Type::Integer { .. }) && own[0].has_stored_values()
            }
            _ => false,
        }
    }
}

impl Extremes<'_> {
    fn may_hold(&self, condition: &Expr) -> bool {
        let is_constant =
            |column: &ColumnId| (self.bounds)(column.index).is_some_and(|bounds| bounds.is_constant);
        if condition.columns().iter().all(is_constant) {
            // A fault is for the scan to report, with its row.
            let passing = condition.select(self, &BooleanBuffer::new_set(2));
            return passing.map_or(true, |passing| passing.value(0));
        }
        let of_column = |value: &Expr| (self.bounds)(value.as_column()?.index);
        match &condition.node {
            Node::Call(Function::And, terms) => terms.iter().all(|term| self.may_hold(term)),
            Node::Call(Function::Or, terms) => terms.iter().any(|term| self.may_hold(term)),
            Node::Call(Function::IsNull, value) => {
                of_column(&value[0]).is_none_or(|bounds| bounds.may_have_nulls)
            }
            Node::Call(Function::Not, inner) if let Node::Call(Function::IsNull, value) = &inner[0].node => {
                of_column(&value[0]).is_none_or(|bounds| bounds.may_have_values)
            }
            &Node::Call(Function::Compare(comparison), ref operands) => {
                match (operands[0].constant(), operands[1].constant()) {
                    (_, Some(constant)) => self.may_compare(&operands[0], comparison, constant),
                    (Some(constant), _) => self.may_compare(&operands[1], comparison.mirrored(), constant),
                    _ => None,
                }
                .unwrap_or(true)
            }
            Node::Call(Function::IsAmong(constants), value) => {
                let all = crate::CellsBuilder(&value[0]).build(constants.iter().map(|cell| Some(&cell[..])));
                self.may_compare(&value[0], Comparison::Equal, &all).unwrap_or(true)
            }
            _ => true,
        }
    }

    /// Whether a column may compare so with any of some constants, unless that is not known.
    fn may_compare(&self, value: &Expr, comparison: Comparison, constants: &ArrayRef) -> Option<bool> {
        let bounds = (self.bounds)(value.as_column()?.index)?;
        if matches!(comparison, Comparison::Distinct | Comparison::NotDistinct) {
            return None;
        }
        if !bounds.may_have_values {
            return Some(false);
        }
        bounds.extremes.as_ref()?;
        let extremes =
            value.evaluate(self, &BooleanBuffer::new_set(2)).ok().filter(|both| both.null_count() == 0)?;
        let holds = |extreme: usize, comparison| {
            compare(comparison, &Scalar::new(extremes.slice(extreme, 1)), constants).ok()
        };
        // Statistics leave out NaN, which is greater than every other float.
        let is_float = matches!(value.ty, Type::Float { .. });
        let has_nan = || {
            constants
                .as_primitive::<arrow_array::types::Float64Type>()
                .values()
                .iter()
                .any(|float| float.is_nan())
        };
        let possible = match comparison {
            _ if is_float && has_nan() => return None,
            Comparison::Less | Comparison::AtMost => holds(0, comparison)?,
            Comparison::Equal => {
                arrow_arith::boolean::and(&holds(0, Comparison::AtMost)?, &holds(1, Comparison::AtLeast)?)
                    .ok()?
            }
            _ if is_float => return None,
            Comparison::NotEqual => {
                arrow_arith::boolean::or(&holds(0, comparison)?, &holds(1, comparison)?).ok()?
            }
            _ => holds(1, comparison)?,
        };
        let filter = bounds.filter.filter(|_| comparison == Comparison::Equal);
        let may_have = |filter: &dyn ValueFilter, constant: usize| match value.ty {
            Type::Integer { .. } if value.has_stored_values() => {
                filter.may_have_integer(constants.as_primitive::<Int64Type>().value(constant))
            }
            Type::Text if value.has_stored_values() => {
                filter.may_have_text(constants.as_string_view().value(constant))
            }
            _ => true,
        };
        let mut possible = (0..possible.len()).filter(|&at| possible.is_valid(at) && possible.value(at));
        Some(possible.any(|constant| filter.as_deref().is_none_or(|filter| may_have(filter, constant))))
    }
}
