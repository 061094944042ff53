//! The functions that are called by name, and their types.

use std::ops::RangeInclusive;

use sqlparser::ast::{self, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::arithmetic::{as_instant, negate, numeric};
use super::coerce::{call, cast, integer_constant, scalar, unify};
use super::comparisons::{compare, of_one_type, ranks};
use super::kinds::read_if_temporal;
use super::{Binder, Bound, check_copies, literals, quoted};
use crate::error::Problem;
use crate::eval::{Interval, field_named};
use crate::tree::{Comparison, Expr, Function, Node, TimeField};
use crate::types::Type;

const ANY: usize = usize::MAX;

/// A function's name, how many arguments it takes, and how it is bound.
type Entry = (&'static str, RangeInclusive<usize>, fn(Vec<Expr>) -> Bound);

const FUNCTIONS: [Entry; 19] = [
    ("abs", 1..=1, |mut values| negate(values.remove(0), Function::Abs)),
    ("round", 1..=2, round),
    ("least", 1..=ANY, |values| extreme(Function::Least, values)),
    ("greatest", 1..=ANY, |values| extreme(Function::Greatest, values)),
    ("coalesce", 1..=ANY, coalesce),
    ("ifnull", 2..=2, coalesce),
    ("nullif", 2..=2, null_if),
    ("lower", 1..=1, |values| of_texts(Function::Lower, values)),
    ("upper", 1..=1, |values| of_texts(Function::Upper, values)),
    ("trim", 1..=2, |values| of_texts(Function::Trim { start: true, end: true }, values)),
    ("ltrim", 1..=2, |values| of_texts(Function::Trim { start: true, end: false }, values)),
    ("rtrim", 1..=2, |values| of_texts(Function::Trim { start: false, end: true }, values)),
    ("length", 1..=1, |values| call(Function::Length, texts(values)?, Type::BIGINT)),
    ("substring", 2..=3, substring),
    ("substr", 2..=3, substring),
    ("starts_with", 2..=2, |values| call(Function::StartsWith, texts(values)?, Type::Boolean)),
    ("extract", 2..=2, date_part),
    ("date_part", 2..=2, date_part),
    ("date_trunc", 2..=2, date_trunc),
];

/// Names that other systems have, each with the function that does the same here.
const OTHER_DIALECTS: [(&str, &str); 6] = [
    ("isnull", "ifnull"),
    ("nvl", "ifnull"),
    ("len", "length"),
    ("char_length", "length"),
    ("lcase", "lower"),
    ("ucase", "upper"),
];

impl Binder<'_> {
    pub(super) fn function(&self, function: &ast::Function) -> Bound {
        if let Some(name) = function.name.0.first().and_then(|part| part.as_ident()) {
            self.note_place(name.span);
        }
        let name = function.name.to_string().to_ascii_lowercase();
        let (_, counts, bind) =
            FUNCTIONS.iter().find(|entry| entry.0 == name).ok_or_else(|| unknown(&name))?;
        let is_plain =
            function.over.is_none() && function.filter.is_none() && function.within_group.is_empty();
        let arguments: Option<Vec<_>> = match &function.args {
            FunctionArguments::List(list)
                if is_plain && list.duplicate_treatment.is_none() && list.clauses.is_empty() =>
            {
                list.args.iter().map(positional).collect()
            }
            _ => None,
        };
        let arguments = arguments.ok_or_else(|| format!("{name} takes only a list of values"))?;
        if !counts.contains(&arguments.len()) {
            let wanted = match (*counts.start(), *counts.end()) {
                (least, ANY) => format!("at least {least}"),
                (least, most) if least == most => least.to_string(),
                (least, most) => format!("{least} or {most}"),
            };
            return Err(format!("{name} takes {wanted} argument(s), not {}", arguments.len()).into());
        }
        bind(self.values(arguments)?)
    }
}

fn positional(argument: &FunctionArg) -> Option<&ast::Expr> {
    if let FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) = argument { Some(value) } else { None }
}

fn unknown(name: &str) -> String {
    let names = FUNCTIONS.map(|entry| entry.0);
    let theirs = OTHER_DIALECTS.iter().find(|(theirs, _)| *theirs == name).map(|&(_, ours)| ours);
    // Only a slip of the finger is corrected. A name that is merely alike may well mean something else.
    let slips = |known: &&str| strsim::osa_distance(known, name);
    let near = theirs.or(names.into_iter().min_by_key(slips).filter(|near| slips(near) <= near.len() / 4));
    let guess = near.map(|near| format!(" (did you mean {near}?)")).unwrap_or_default();
    format!("there is no function {}{guess}; the functions are {}", quoted(&name), names.join(", "))
}

fn coalesce(values: Vec<Expr>) -> Bound {
    let (values, ty) = unify(values)?;
    call(Function::Coalesce, values, ty)
}

/// `least` or `greatest`.
fn extreme(function: Function, values: Vec<Expr>) -> Bound {
    let Some(ranks) = ranks(&values)? else {
        let (values, ty) = of_one_type(values, true)?;
        return call(function, values, ty);
    };
    // The result is the first category whose rank is the extreme one.
    let best = call(function, ranks.clone(), Type::BIGINT)?;
    check_copies(&best, ranks.len())?;
    let mut branches = Vec::new();
    for (rank, value) in ranks.into_iter().zip(values) {
        branches.extend([compare(Comparison::Equal, rank, best.clone())?, cast(value, &Type::Text)?]);
    }
    call(Function::Case, branches, Type::Text)
}

fn null_if(mut values: Vec<Expr>) -> Bound {
    let value = scalar(values.remove(0))?;
    check_copies(&value, 2)?;
    let is_equal = compare(Comparison::Equal, value.clone(), values.remove(0))?;
    let (results, ty) = unify(vec![literals::null(), value])?;
    call(Function::Case, [vec![is_equal], results].concat(), ty)
}

fn round(mut values: Vec<Expr>) -> Bound {
    /// No type has digits beyond this on either side of its point.
    const MOST_DIGITS: i64 = 300;
    let value = numeric(values.remove(0))?;
    if values.first().is_some_and(|digits| digits.ty == Type::Null) {
        return Ok(literals::null());
    }
    let digits =
        values.first().map_or(Some(0), integer_constant).ok_or("round needs a literal number of digits")?;
    let ty = match value.ty {
        Type::Decimal { scale } => Type::Decimal { scale: digits.clamp(0, scale.into()) as u8 },
        _ => value.ty.clone(),
    };
    call(Function::Round { digits: digits.clamp(-MOST_DIGITS, MOST_DIGITS) }, vec![value], ty)
}

fn texts(values: Vec<Expr>) -> Result<Vec<Expr>, Problem> {
    let text = |value| match scalar(value)? {
        value if value.ty.is_text() => Ok(value),
        value if value.ty == Type::Null => cast(value, &Type::Text),
        value => Err(format!("it is {}, where text is needed; cast it with ::varchar", value.ty).into()),
    };
    values.into_iter().map(text).collect()
}

/// The result of a function of text without a type has none either, so `trim(a)` has the kind of `a`.
fn text_type(values: &[Expr]) -> Type {
    if values.iter().any(|value| value.ty == Type::Untyped) { Type::Untyped } else { Type::Text }
}

pub(super) fn of_texts(function: Function, values: Vec<Expr>) -> Bound {
    let values = texts(values)?;
    let ty = if matches!(function, Function::Trim { .. }) { text_type(&values[..1]) } else { Type::Text };
    call(function, values, ty)
}

/// A chain of `||` is one call, so that no text is made for its parts.
pub(super) fn concat(values: Vec<Expr>) -> Bound {
    let mut parts = Vec::new();
    for value in values {
        match cast(value, &Type::Text)? {
            Expr { node: Node::Call(Function::Concat, more), .. } => parts.extend(more),
            part => parts.push(part),
        }
    }
    call(Function::Concat, parts, Type::Text)
}

pub(super) fn substring(mut values: Vec<Expr>) -> Bound {
    let places = values.split_off(1);
    let mut values = texts(values)?;
    for place in places {
        values.push(cast(numeric(place)?, &Type::BIGINT)?);
    }
    call(Function::Substring, values, Type::Text)
}

/// The text, and then the pattern.
pub(super) fn like(values: Vec<Expr>, escape: Option<Expr>, ignores_case: bool) -> Bound {
    let one_character = |escape: &Expr| escape.literal()?.parse::<char>().ok();
    let escape = escape
        .map(|escape| one_character(&escape).ok_or("an escape is one character in quotes"))
        .transpose()?;
    let mut values = texts(values)?;
    if ignores_case {
        let lower = |value| call(Function::Lower, vec![value], Type::Text);
        values = values.into_iter().map(lower).collect::<Result<_, _>>()?;
    }
    let escape = escape.map(|escape| if ignores_case { escape.to_ascii_lowercase() } else { escape });
    call(Function::Like { escape }, values, Type::Boolean)
}

fn time_field(name: &str) -> Result<TimeField, Problem> {
    let usual = "year, quarter, month, week, day, dow, doy, hour, minute, second and epoch";
    field_named(name.trim_matches('\''))
        .ok_or_else(|| format!("there is no field {}; the usual ones are {usual}", quoted(&name)).into())
}

pub(super) fn extract(name: &str, value: Expr) -> Bound {
    use TimeField::*;
    let (field, value) = (time_field(name)?, read_if_temporal(scalar(value)?)?);
    let value = match (&value.ty, field) {
        (Type::Time | Type::Interval, Hour | Minute | Second | Millisecond | Microsecond | Epoch) => value,
        (Type::Interval, Century | Decade | Year | Quarter | Month | Day) => value,
        _ => as_instant(value)?,
    };
    call(Function::Extract(field), vec![value], if field == Epoch { Type::DOUBLE } else { Type::BIGINT })
}

const FIELD_FIRST: &str = "the first argument is the name of a field in quotes, such as 'month'";

fn date_part(mut values: Vec<Expr>) -> Bound {
    let value = values.remove(1);
    extract(values[0].literal().ok_or(FIELD_FIRST)?, value)
}

fn date_trunc(mut values: Vec<Expr>) -> Bound {
    let value = as_instant(scalar(values.remove(1))?)?;
    let name = values[0].literal().ok_or(FIELD_FIRST)?;
    let unit = Some(time_field(name)?).filter(|&unit| Interval::of(unit).is_some());
    let ty = value.ty.clone();
    call(
        Function::Truncate(unit.ok_or_else(|| format!("{} is no unit of time", quoted(&name)))?),
        vec![value],
        ty,
    )
}
