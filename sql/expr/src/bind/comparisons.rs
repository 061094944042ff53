//! Comparisons, and what is made of them.

use std::sync::Arc;

use foldhash::HashSet;
use spilljoin_types::schema::{Kind, comparable_type};
use spilljoin_types::{KeyForm, KeyType};

use super::coerce::{call, cast, constant, scalar, unify};
use super::kinds::{equality_kind, ordering_kind, read_as};
use super::{Bound, check_copies};
use crate::cells::StoredCells;
use crate::error::Problem;
use crate::tree::{Comparison, Expr, Function, Node};
use crate::types::Type;

/// A shorter list is compared value by value, which statistics can then rule out.
const LEAST_HASHED_LIST: usize = 16;

/// The operands in the one type in which they are ordered, or else tested for equality.
pub(super) fn of_one_type(operands: Vec<Expr>, needs_order: bool) -> Result<(Vec<Expr>, Type), Problem> {
    let (operands, ty) = unify(operands)?;
    match ty {
        Type::Untyped if needs_order && let Some(kind) = ordering_kind(&operands)? => read_as(operands, kind),
        // A literal that cannot be read as a date may still equal the column's text.
        Type::Untyped if !needs_order && let Some(kind) = equality_kind(&operands) => {
            read_as(operands.clone(), kind).or(Ok((operands, ty)))
        }
        _ => Ok((operands, ty)),
    }
}

/// The same, as values whose bytes are equal where they are, and in the same order.
pub(super) fn comparable(operands: Vec<Expr>, needs_order: bool) -> Result<Vec<Expr>, Problem> {
    if needs_order && let Some(ranks) = ranks(&operands)? {
        return Ok(ranks);
    }
    let (operands, ty) = of_one_type(operands, needs_order)?;
    if !matches!(ty, Type::Float { .. } | Type::Interval) {
        return Ok(operands);
    }
    operands.into_iter().map(|operand| call(Function::Canonical, vec![operand], ty.clone())).collect()
}

/// The operands' places among the categories, if one of them is an ordered category.
pub(super) fn ranks(operands: &[Expr]) -> Result<Option<Vec<Expr>>, Problem> {
    let mut orders = operands.iter().filter_map(Expr::category_ranks);
    let Some(ranks) = orders.next() else { return Ok(None) };
    if orders.any(|other| other != ranks) {
        return Err("it compares categories that have different orders; cast them with ::varchar".into());
    }
    if operands
        .iter()
        .any(|operand| operand.is_written_cast() || !operand.ty.is_text() && operand.ty != Type::Null)
    {
        return Ok(None);
    }
    let rank = |operand: &Expr| {
        call(Function::Rank(Arc::clone(ranks)), vec![cast(operand.clone(), &Type::Text)?], Type::BIGINT)
    };
    operands.iter().map(rank).collect::<Result<_, _>>().map(Some)
}

pub(super) fn compare(comparison: Comparison, left: Expr, right: Expr) -> Bound {
    let operands = match (&left.ty, &right.ty) {
        (Type::Arrow(a), Type::Arrow(b)) if !comparison.is_ordering() => {
            let common = comparable_type(a, b).ok_or_else(|| format!("{a} cannot be compared with {b}"))?;
            let bytes =
                |operand| Expr::call(Function::NestedBytes(common.clone()), vec![operand], Type::Bytes);
            vec![bytes(left), bytes(right)]
        }
        _ => comparable(vec![left, right], comparison.is_ordering())?,
    };
    call(Function::Compare(comparison), operands, Type::Boolean)
}

pub(super) fn is_null(operand: Expr) -> Bound {
    call(Function::IsNull, vec![scalar(operand)?], Type::Boolean)
}

/// The value, and then its bounds. A type that any of the three has is that of all.
pub(super) fn between(operands: Vec<Expr>) -> Bound {
    check_copies(&operands[0], 2)?;
    let is_text = operands.iter().all(|operand| operand.ty.is_text() || operand.ty == Type::Json);
    let operands = if is_text { operands } else { of_one_type(operands, true)?.0 };
    let bound = |comparison, bound: &Expr| compare(comparison, operands[0].clone(), bound.clone());
    let terms = vec![bound(Comparison::AtLeast, &operands[1])?, bound(Comparison::AtMost, &operands[2])?];
    call(Function::And, terms, Type::Boolean)
}

fn calls_kernel(value: &Expr) -> bool {
    matches!(value.node, Node::Call(Function::Kernel(_), _)) || value.arguments().iter().any(calls_kernel)
}

pub(super) fn is_in(operand: Expr, list: Vec<Expr>) -> Bound {
    let mut list = comparable([operand].into_iter().chain(list).collect(), false)?;
    let operand = list.remove(0);
    let mut terms = Vec::new();
    // Each comparison would call the operand's functions again.
    if list.len() >= LEAST_HASHED_LIST
        || list.len() > 1 && calls_kernel(&operand) && list.iter().all(|item| item.constant().is_some())
    {
        let mut constants = HashSet::default();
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

/// An equality of two texts as the flags for keys have it. Any other term stays as it is.
pub(super) fn as_key(term: Expr, form: KeyForm, key_type: KeyType) -> Bound {
    let Node::Call(Function::Compare(comparison), values) = &term.node else { return Ok(term) };
    let as_type = |ty: Type| values.iter().map(|value| cast(value.clone(), &ty)).collect::<Result<_, _>>();
    let values = match key_type {
        _ if comparison.is_ordering() || !values[0].ty.is_text() => return Ok(term),
        KeyType::Number => as_type(Type::Number)?,
        KeyType::Date => read_as(values.clone(), Kind::Date)?.0,
        KeyType::Timestamp => as_type(Type::TIMESTAMP)?,
        _ if form == KeyForm::EXACT => return Ok(term),
        _ => values
            .iter()
            .map(|value| Expr::call(Function::KeyForm(form), vec![value.clone()], Type::Text))
            .collect(),
    };
    call(Function::Compare(*comparison), values, Type::Boolean)
}
