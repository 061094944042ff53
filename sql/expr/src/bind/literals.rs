//! Literals, and the names of types.

use std::sync::Arc;

use arrow_array::{BooleanArray, Float64Array, Int64Array, StringViewArray};
use sqlparser::ast::{self, Value};

use super::arithmetic::{calculate, numeric, times};
use super::coerce::{cast, cast_for, constant};
use super::{Binder, Bound, quoted};
use crate::error::Problem;
use crate::eval::{Interval, exact_number, field_named, wide};
use crate::tree::{Arithmetic, CastReason, Expr, Size, TimeField};
use crate::types::{MAX_DIGITS, Type};

pub(super) fn boolean(truth: bool) -> Expr {
    constant(Arc::new(BooleanArray::from(vec![truth])), Type::Boolean)
}

pub(super) fn null() -> Expr {
    constant(Arc::new(BooleanArray::new_null(1)), Type::Null)
}

pub(super) fn value(value: &Value) -> Bound {
    match value {
        Value::Null => Ok(null()),
        Value::Boolean(truth) => Ok(boolean(*truth)),
        Value::SingleQuotedString(text) | Value::EscapedStringLiteral(text) => {
            Ok(constant(Arc::new(StringViewArray::from(vec![text.as_str()])), Type::Text))
        }
        Value::Number(text, _) => number(&text.replace('_', "")),
        other => Err(format!("the literal {} is not supported", quoted(other)).into()),
    }
}

fn number(text: &str) -> Bound {
    if let Ok(integer) = text.parse::<i64>() {
        let ty = if i32::try_from(integer).is_ok() { Type::INT } else { Type::BIGINT };
        return Ok(constant(Arc::new(Int64Array::from(vec![integer])), ty));
    }
    if let Some((digits, scale)) = exact_number(text) {
        return Ok(constant(wide(digits), Type::Decimal { scale }));
    }
    let float: f64 = text.parse().map_err(|_| format!("{} is not a number", quoted(&text)))?;
    Ok(constant(Arc::new(Float64Array::from(vec![float])), Type::DOUBLE))
}

pub(super) fn cast_to(value: Expr, to: &ast::DataType, is_lenient: bool) -> Bound {
    // The parser has a variant for every dialect's spelling, so the text is simpler to go by.
    let (ty, size) = type_named(&to.to_string().to_ascii_lowercase())?;
    cast_for(if is_lenient { CastReason::Lenient } else { CastReason::Explicit }, value, &ty, size)
}

fn type_named(spelled: &str) -> Result<(Type, Size), Problem> {
    /// The most bits in the mantissa of a 32-bit float.
    const FLOAT_BITS: u64 = f32::MANTISSA_DIGITS as u64;
    const WHOLE: Type = Type::Decimal { scale: 0 };
    let (before, rest) = spelled.split_once('(').unwrap_or((spelled, ""));
    let (sizes, after) = rest.split_once(')').unwrap_or_default();
    let sizes: Vec<u64> = sizes.split(',').filter_map(|size| size.trim().parse().ok()).collect();
    let first_size = sizes.first().copied();
    let ty = match format!("{before}{after}").as_str() {
        "boolean" | "bool" => Type::Boolean,
        "tinyint" | "int1" => Type::signed(8),
        "smallint" | "int2" | "int16" | "short" => Type::signed(16),
        "integer" | "int" | "int4" | "int32" | "signed" => Type::INT,
        "bigint" | "int8" | "int64" | "long" => Type::BIGINT,
        "utinyint" | "uint8" => Type::unsigned(8),
        "usmallint" | "uint16" => Type::unsigned(16),
        "uinteger" | "uint32" => Type::unsigned(32),
        "ubigint" | "uint64" => return Ok((WHOLE, Size::Bits { bits: 64, is_signed: false })),
        "hugeint" | "int128" => return Ok((WHOLE, Size::Bits { bits: 128, is_signed: true })),
        "uhugeint" | "uint128" => return Ok((WHOLE, Size::Bits { bits: 128, is_signed: false })),
        "float" if first_size > Some(FLOAT_BITS) => Type::DOUBLE,
        "real" | "float" | "float4" => Type::Float { bits: 32 },
        "double" | "double precision" | "float8" => Type::DOUBLE,
        "decimal" | "numeric" | "dec" => {
            let precision = first_size.unwrap_or(18);
            let scale = sizes.get(1).copied().unwrap_or(if sizes.is_empty() { 3 } else { 0 });
            if !(1..=MAX_DIGITS.into()).contains(&precision) || scale > precision {
                let limits =
                    format!("a decimal has 1 to {MAX_DIGITS} digits, and no more than those after its point");
                return Err(limits.into());
            }
            return Ok((Type::Decimal { scale: scale as u8 }, Size::Precision(precision as u8)));
        }
        "varchar" | "text" | "string" | "char" | "character varying" => Type::Text,
        "blob" | "bytea" | "binary" | "varbinary" => Type::Bytes,
        "uuid" => Type::Uuid,
        "date" => Type::Date,
        "time" | "time without time zone" => return Ok((Type::Time, Size::Fraction(6))),
        "timestamptz" | "timestamp with time zone" => {
            return Ok((Type::Timestamp { has_zone: true }, Size::Fraction(6)));
        }
        "timestamp" | "datetime" | "timestamp without time zone" | "timestamp_us" => {
            return Ok((
                Type::TIMESTAMP,
                Size::Fraction(first_size.unwrap_or(6).min(9).next_multiple_of(3) as u8),
            ));
        }
        "timestamp_s" => return Ok((Type::TIMESTAMP, Size::Fraction(0))),
        "timestamp_ms" => return Ok((Type::TIMESTAMP, Size::Fraction(3))),
        "timestamp_ns" => return Ok((Type::TIMESTAMP, Size::Fraction(9))),
        "interval" => Type::Interval,
        _ => {
            let known = "boolean, integer, bigint, decimal(P, S), double, varchar, date, time, timestamp and interval";
            return Err(format!(
                "the type {} is not supported; the usual ones are {known}",
                quoted(&spelled)
            )
            .into());
        }
    };
    Ok((ty, Size::Any))
}

impl Interval {
    pub(super) fn constant(self) -> Bound {
        Ok(constant(wide(self.packed().ok_or("the interval is too long")?), Type::Interval))
    }
}

impl Binder<'_> {
    pub(super) fn interval(&self, interval: &ast::Interval) -> Bound {
        let count = self.value(&interval.value)?;
        let unit = interval.leading_field.as_ref().and_then(|unit| field_named(&unit.to_string()));
        let unit =
            unit.and_then(|unit| Some((unit, Interval::of(unit)?))).filter(|_| interval.last_field.is_none());
        match (unit, count.literal()) {
            (Some((TimeField::Second | TimeField::Millisecond, length)), _) => times(count, length),
            // DuckDB drops the fraction of a count of any other unit.
            (Some((_, length)), _) if matches!(count.ty, Type::Integer { .. }) => times(count, length),
            (Some((_, length)), _) => {
                let count = cast(numeric(count)?, &Type::DOUBLE)?;
                super::check_copies(&count, 2)?;
                let fraction = calculate(Arithmetic::Remainder, count.clone(), number("1")?)?;
                times(calculate(Arithmetic::Subtract, count, fraction)?, length)
            }
            (None, Some(text)) => match Interval::parse(text).filter(|_| interval.leading_field.is_none()) {
                Some(literal) => literal.constant(),
                None => {
                    Err(format!("{} is not an interval; write one as interval '5 minutes'", quoted(&text))
                        .into())
                }
            },
            (None, None) => Err("the interval lacks its unit; write one as interval (n) day".into()),
        }
    }
}
