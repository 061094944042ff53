//! Comparisons, and what is made of them.

use std::collections::HashSet;
use std::sync::Arc;

use spilljoin_types::schema::comparable_type;

use super::coerce::{call, constant, scalar, unify};
use super::{Bound, check_copies};
use crate::cells::StoredCells;
use crate::error::Problem;
use crate::tree::{Comparison, Expr, Function};
use crate::types::Type;

/// A shorter list is compared value by value, which statistics can then rule out.
const LEAST_HASHED_LIST: usize = 16;

/// The operands in one type, in which equal values have equal bytes.
pub(super) fn comparable(operands: Vec<Expr>, needs_order: bool) -> Result<(Vec<Expr>, Type), Problem> {
    let (operands, ty) = unify(operands)?;
    if needs_order && ty == Type::Untyped {
        return Err("these columns have no type, so they have no order: 9 would come after 10; \
                    cast one of them, as with ::bigint, ::double, ::date, ::timestamp or ::varchar"
            .into());
    }
    if !matches!(ty, Type::Float { .. }) {
        return Ok((operands, ty));
    }
    let canonical = operands.into_iter().map(|operand| call(Function::Canonical, vec![operand], ty.clone()));
    Ok((canonical.collect::<Result<_, _>>()?, ty))
}

pub(super) fn compare(comparison: Comparison, left: Expr, right: Expr) -> Bound {
    let operands = match (&left.ty, &right.ty) {
        (Type::Arrow(a), Type::Arrow(b)) if !comparison.is_ordering() => {
            let common = comparable_type(a, b).ok_or_else(|| format!("{a} cannot be compared with {b}"))?;
            let bytes =
                |operand| Expr::call(Function::NestedBytes(common.clone()), vec![operand], Type::Bytes);
            vec![bytes(left), bytes(right)]
        }
        _ => comparable(vec![left, right], comparison.is_ordering())?.0,
    };
    call(Function::Compare(comparison), operands, Type::Boolean)
}

pub(super) fn is_null(operand: Expr) -> Bound {
    call(Function::IsNull, vec![scalar(operand)?], Type::Boolean)
}

/// The value, and then its bounds. A type that any of the three has is that of all.
pub(super) fn between(operands: Vec<Expr>) -> Bound {
    check_copies(&operands[0], 2)?;
    let (operands, _) = comparable(operands, true)?;
    let bound = |comparison, bound: &Expr| {
        call(Function::Compare(comparison), vec![operands[0].clone(), bound.clone()], Type::Boolean)
    };
    let terms = vec![bound(Comparison::AtLeast, &operands[1])?, bound(Comparison::AtMost, &operands[2])?];
    call(Function::And, terms, Type::Boolean)
}

pub(super) fn is_in(operand: Expr, list: Vec<Expr>) -> Bound {
    let (mut list, _) = comparable([vec![operand], list].concat(), false)?;
    let operand = list.remove(0);
    let mut terms = Vec::new();
    if list.len() >= LEAST_HASHED_LIST {
        let mut constants = HashSet::new();
        // A null stays in the list, since it makes the result null where nothing else is equal.
        list.retain(|item| {
            let cells = item.constant().and_then(|value| StoredCells::new(value).ok());
            cells.and_then(|cells| Some(constants.insert(cells.get(0)?.to_vec()))).is_none()
        });
        terms.push(call(Function::IsAmong(Arc::new(constants)), vec![operand.clone()], Type::Boolean)?);
    }
    check_copies(&operand, list.len())?;
    for item in list {
        terms.push(call(Function::Compare(Comparison::Equal), vec![operand.clone(), item], Type::Boolean)?);
    }
    match terms.len() {
        0 => Ok(constant(Arc::new(arrow_array::BooleanArray::from(vec![false])), Type::Boolean)),
        1 => Ok(terms.remove(0)),
        _ => call(Function::Or, terms, Type::Boolean),
    }
}
