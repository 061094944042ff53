//! Literals, and the names of types.

use std::sync::Arc;

use arrow_array::{BooleanArray, Float64Array, Int64Array, StringViewArray};
use sqlparser::ast::{self, UnaryOperator, Value};

use super::arithmetic::{MONTHS, times};
use super::coerce::{cast_within, constant};
use super::{Binder, Bound, quoted};
use crate::error::Problem;
use crate::eval::{Span, exact_number, field_named, wide};
use crate::tree::Expr;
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
    let spelled = to.to_string().to_ascii_lowercase();
    let (name, sizes) = spelled.split_once('(').unwrap_or((&spelled, ""));
    let sizes: Vec<u8> = sizes.split([',', ')']).filter_map(|size| size.trim().parse().ok()).collect();
    let mut digits = MAX_DIGITS;
    let ty = match name {
        "boolean" | "bool" => Type::Boolean,
        "tinyint" | "int1" => Type::signed(8),
        "smallint" | "int2" | "int16" => Type::signed(16),
        "integer" | "int" | "int4" | "int32" => Type::INT,
        "bigint" | "int8" | "int64" | "long" => Type::BIGINT,
        "utinyint" => Type::unsigned(8),
        "usmallint" => Type::unsigned(16),
        "uinteger" => Type::unsigned(32),
        "ubigint" | "hugeint" | "int128" => Type::Decimal { scale: 0 },
        "real" | "float" | "float4" => Type::Float { bits: 32 },
        "double" | "double precision" | "float8" => Type::DOUBLE,
        "decimal" | "numeric" | "dec" => {
            digits = sizes.first().copied().unwrap_or(18);
            let scale = sizes.get(1).copied().unwrap_or(if sizes.is_empty() { 3 } else { 0 });
            if !(1..=MAX_DIGITS).contains(&digits) || scale > digits {
                return Err(format!(
                    "a decimal has 1 to {MAX_DIGITS} digits, and no more than those after its point"
                )
                .into());
            }
            Type::Decimal { scale }
        }
        "varchar" | "text" | "string" | "char" | "character varying" => Type::Text,
        "blob" | "bytea" | "binary" | "varbinary" => Type::Bytes,
        "uuid" => Type::Uuid,
        "date" => Type::Date,
        "time" => Type::Time,
        "timestamptz" | "timestamp with time zone" => Type::Timestamp { has_zone: true },
        "timestamp" | "datetime" | "timestamp without time zone" | "timestamp_ns" => Type::TIMESTAMP,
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
    cast_within(value, &ty, digits, is_lenient)
}

impl Binder<'_> {
    /// The interval, if this is a literal one.
    pub(super) fn span(&self, tree: &ast::Expr) -> Result<Option<Span>, Problem> {
        match tree {
            ast::Expr::Nested(inner) => self.span(inner),
            ast::Expr::UnaryOp { op: UnaryOperator::Minus, expr } => Ok(self
                .span(expr)?
                .map(|span| Span { months: span.months.saturating_neg(), nanos: -span.nanos })),
            ast::Expr::Interval(interval) => self.literal_span(interval),
            _ => Ok(None),
        }
    }

    fn literal_span(&self, interval: &ast::Interval) -> Result<Option<Span>, Problem> {
        let ast::Expr::Value(value) = &*interval.value else { return Ok(None) };
        let (Value::SingleQuotedString(amount) | Value::Number(amount, _)) = &value.value else {
            return Ok(None);
        };
        let text = interval.leading_field.as_ref().map_or(amount.clone(), |unit| format!("{amount} {unit}"));
        let span = Span::parse(&text).filter(|_| interval.last_field.is_none());
        span.map(Some).ok_or_else(|| Problem {
            at: crate::syntax::offset(self.text, value.span.start),
            what: format!("{} is not an interval; write one as interval '5 minutes'", quoted(&text)),
        })
    }

    pub(super) fn interval(&self, interval: &ast::Interval) -> Bound {
        if let Some(span) = self.literal_span(interval)? {
            return Ok(constant(wide(span.nanoseconds()), Type::Interval));
        }
        let count = self.value(&interval.value)?;
        let unit = interval.leading_field.as_ref().and_then(|unit| Span::of(field_named(&unit.to_string())?));
        match unit.ok_or("the interval lacks its unit; write one as interval (n) day")? {
            Span { months: 0, nanos } => times(count, nanos),
            _ => Err(MONTHS.into()),
        }
    }
}
