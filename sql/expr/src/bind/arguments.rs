//! Converts a function's arguments to what its parameters ask for.

use super::arithmetic::{as_instant, numeric, signed};
use super::coerce::{boolean, cast, scalar, unify_choices};
use super::comparisons::{compare, of_one_type};
use super::kinds::read_if_temporal;
use super::{Bound, check_copies};
use crate::error::Problem;
use crate::functions::{Entry, Parameter};
use crate::tree::{Comparison, Expr};
use crate::types::Type;

pub(super) fn convert(entry: &Entry, values: Vec<Expr>) -> Result<Vec<Expr>, Problem> {
    let mut converted = Vec::with_capacity(values.len());
    for (index, value) in values.into_iter().enumerate() {
        converted.push(convert_one(entry.parameter(index), value, &converted)?);
    }
    let is_shared = |&index: &usize| {
        matches!(entry.parameter(index), Parameter::Common | Parameter::CommonNumber | Parameter::Ordered)
    };
    if let Some(first) = (0..converted.len()).find(is_shared) {
        let shared = converted.split_off(first);
        let is_ordered = entry.parameter(first) == Parameter::Ordered;
        converted.extend(if is_ordered { of_one_type(shared, true)?.0 } else { unify_choices(shared)?.0 });
    }
    Ok(converted)
}

fn convert_one(parameter: Parameter, value: Expr, earlier: &[Expr]) -> Bound {
    match parameter {
        Parameter::Text => text(value),
        Parameter::Spelled => cast(value, &Type::Text),
        Parameter::Bytes if value.ty == Type::Bytes => Ok(value),
        Parameter::Bytes => cast(text(value)?, &Type::Bytes),
        Parameter::Json => match value.ty {
            Type::Json => Ok(value),
            Type::Arrow(_) if value.has_fields() => {
                Err("it is a struct; name its field as in user.id".into())
            }
            _ => text(value),
        },
        Parameter::Boolean => boolean(value),
        Parameter::Integer => cast(numeric(value)?, &Type::BIGINT),
        Parameter::Double if value.ty.is_text() => cast(value, &Type::DOUBLE),
        Parameter::Double => cast(numeric(value)?, &Type::DOUBLE),
        Parameter::Number | Parameter::CommonNumber => numeric(value),
        Parameter::Fractional => match numeric(value)? {
            integer @ Expr { ty: Type::Integer { .. }, .. } => cast(integer, &Type::DOUBLE),
            other => Ok(other),
        },
        Parameter::NumberOrInterval => signed(value),
        Parameter::ZonedInstant if value.ty == Type::Untyped && value.sample().has_zones() => {
            cast(value, &Type::Timestamp { has_zone: true })
        }
        Parameter::Instant | Parameter::ZonedInstant => as_instant(scalar(value)?),
        Parameter::Temporal => match read_if_temporal(scalar(value)?)? {
            clock @ Expr { ty: Type::Time | Type::Interval, .. } => Ok(clock),
            other => as_instant(other),
        },
        Parameter::EqualToFirst => {
            check_copies(&earlier[0], 2)?;
            compare(Comparison::Equal, earlier[0].clone(), value)
        }
        Parameter::Any | Parameter::Common | Parameter::Ordered | Parameter::JobStart => scalar(value),
    }
}

pub(super) fn text(value: Expr) -> Bound {
    match scalar(value)? {
        value if value.ty.is_text() => Ok(value),
        value if value.ty == Type::Null => cast(value, &Type::Text),
        value => Err(format!("it is {}, where text is needed; cast it with ::varchar", value.ty).into()),
    }
}
