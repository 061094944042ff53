//! Functions that give one of their arguments.

use std::sync::Arc;

use arrow_arith::boolean::is_null;
use arrow_array::{ArrayRef, BooleanArray, new_null_array};
use arrow_select::zip::zip;

use super::rows::Values;
use crate::eval::{canonical, compare, is_true};
use crate::kernel::Arguments;
use crate::tree::{Comparison, Expr, Function, Node};
use crate::types::Type;

/// From the value and its test for equality, to `case when test then null else value end`.
pub(super) fn null_if(mut arguments: Vec<Expr>) -> Result<(Function, Vec<Expr>), String> {
    let ty = arguments[0].ty.clone();
    if let Type::Arrow(_) = ty {
        return Err(format!("it is {ty}, which can only be tested for equality or for null"));
    }
    arguments.reverse();
    arguments.insert(1, Expr { node: Node::Constant(new_null_array(&ty.storage(), 1)), ty });
    Ok((Function::Case, arguments))
}

/// The argument that `beats` all others. Nulls are passed over.
pub(super) fn extreme(call: &Arguments, beats: Comparison) -> Values {
    let comparable = |values: &ArrayRef| match call.result_type {
        Type::Float { .. } | Type::Interval => canonical(values, call.result_type),
        _ => Ok(Arc::clone(values)),
    };
    let mut best = Arc::clone(&call.values[0]);
    for next in &call.values[1..] {
        let is_better =
            &is_true(&compare(beats, &comparable(next)?, &comparable(&best)?)?) | is_null(&best)?.values();
        best = zip(&BooleanArray::new(is_better, None), next, &best)?;
    }
    Ok(best)
}
