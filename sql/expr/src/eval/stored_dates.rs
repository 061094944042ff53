//! Compares dates as the days that a column has, which spares widening each of them to nanoseconds.

use arrow_array::cast::AsArray;
use arrow_array::types::Date32Type;
use arrow_array::{Array, BooleanArray, Date32Array, Datum};
use spilljoin_types::parse::time::DAY;

use super::kernels::wides;
use super::{Columns, compare};
use crate::tree::{Comparison, Expr, Function, Node};
use crate::types::Type;

/// The comparison's values, if one operand is a column of days and the other is one too, or a whole day.
pub(super) fn compare_as_stored(
    comparison: Comparison,
    operands: &[Expr],
    columns: &dyn Columns,
) -> Option<BooleanArray> {
    if operands[0].ty != Type::Date || operands.iter().all(|operand| operand.constant().is_some()) {
        return None;
    }
    let (left, right) = (days(&operands[0], columns)?, days(&operands[1], columns)?);
    compare(comparison, &*left, &*right).ok()
}

fn days(operand: &Expr, columns: &dyn Columns) -> Option<Box<dyn Datum>> {
    match &operand.node {
        Node::Call(Function::Load(_), raw) if let Node::Column(column) = raw[0].node => {
            Some(Box::new(columns.column(column).as_primitive_opt::<Date32Type>()?.clone()))
        }
        Node::Constant(value) if value.is_valid(0) && wides(value)[0] % DAY == 0 => {
            // The greatest count of days stands for infinity, and no constant for that comes this way.
            let day = i32::try_from(wides(value)[0] / DAY)
                .ok()
                .filter(|day| day.unsigned_abs() < i32::MAX as u32)?;
            Some(Box::new(Date32Array::new_scalar(day)))
        }
        _ => None,
    }
}
