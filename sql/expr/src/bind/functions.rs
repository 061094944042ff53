//! Binds calls of the functions in the table, and the operators that are spelled with them.

use std::time::SystemTime;

use sqlparser::ast::{self, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::arguments::{convert, text};
use super::coerce::{call, cast, constant};
use super::comparisons::{compare, ranks};
use super::{Binder, Bound, check_copies, quoted};
use crate::eval::wide;
use crate::functions::{self, Entry, Parameter};
use crate::tree::{Comparison, Expr, Function, Node};
use crate::types::Type;

/// Names that other systems have, each with the function that does the same here.
const OTHER_DIALECTS: [(&str, &str); 5] = [
    ("isnull", "ifnull"),
    ("nvl", "ifnull"),
    ("iif", "if"),
    ("regexp_like", "regexp_matches"),
    ("to_char", "strftime"),
];

impl Binder<'_> {
    pub(super) fn function(&self, function: &ast::Function) -> Bound {
        if let Some(name) = function.name.0.first().and_then(|part| part.as_ident()) {
            self.note_place(name.span);
        }
        let name = function.name.to_string().to_ascii_lowercase();
        let entry = functions::find(&name).ok_or_else(|| unknown(&name))?;
        let is_plain =
            function.over.is_none() && function.filter.is_none() && function.within_group.is_empty();
        let arguments: Option<Vec<_>> = match &function.args {
            FunctionArguments::None if is_plain => Some(Vec::new()),
            FunctionArguments::List(list)
                if is_plain && list.duplicate_treatment.is_none() && list.clauses.is_empty() =>
            {
                list.args.iter().map(positional).collect()
            }
            _ => None,
        };
        let arguments = arguments.ok_or_else(|| format!("{name} takes only a list of values"))?;
        check_count(&name, entry, arguments.len())?;
        if entry.needs_job_start() {
            let start = self.names.job_start().ok_or_else(|| {
                format!(
                    "{name} would change between the runs of a resumable job; write the date or the time out"
                )
            })?;
            return apply(entry, vec![timestamp(start)]);
        }
        apply(entry, self.values(arguments)?)
    }
}

fn positional(argument: &FunctionArg) -> Option<&ast::Expr> {
    if let FunctionArg::Unnamed(FunctionArgExpr::Expr(value)) = argument { Some(value) } else { None }
}

fn unknown(name: &str) -> String {
    let theirs = OTHER_DIALECTS.iter().find(|(theirs, _)| *theirs == name).map(|&(_, ours)| ours);
    // Only a slip of the finger is corrected. A name that is merely alike may well mean something else.
    let slips = |known: &&str| strsim::osa_distance(known, name);
    let near = theirs.or(functions::names().min_by_key(slips).filter(|near| slips(near) <= near.len() / 4));
    let guess = near.map(|near| format!(" (did you mean {near}?)")).unwrap_or_default();
    format!("there is no function {}{guess}; the functions are listed in docs/functions.md", quoted(&name))
}

fn check_count(name: &str, entry: &Entry, count: usize) -> Result<(), String> {
    let wanted = match entry.argument_counts().into_inner() {
        (least, most) if (least..=most).contains(&count) => return Ok(()),
        (least, usize::MAX) => format!("at least {least}"),
        (least, most) if least == most => least.to_string(),
        (least, most) => format!("{least} {} {most}", if most == least + 1 { "or" } else { "to" }),
    };
    Err(format!("{name} takes {wanted} argument(s), not {count}"))
}

fn timestamp(time: SystemTime) -> Expr {
    let micros = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_micros();
    constant(wide(micros as i128 * 1000), Type::Timestamp { has_zone: true })
}

/// A call that SQL spells with an operator or with keywords, such as `position(a in b)`.
pub(super) fn named(name: &str, values: Vec<Expr>) -> Bound {
    let entry = functions::find(name).ok_or_else(|| unknown(name))?;
    check_count(name, entry, values.len())?;
    apply(entry, values)
}

fn apply(entry: &Entry, values: Vec<Expr>) -> Bound {
    if entry.parameter(0) == Parameter::Ordered
        && let Some(ranks) = ranks(&values)?
    {
        return choose_category(apply(entry, ranks.clone())?, ranks, values);
    }
    let (function, arguments, ty) = entry.call(convert(entry, values)?)?;
    call(function, arguments, ty)
}

/// The first of some ordered categories whose rank is the `chosen` one.
fn choose_category(chosen: Expr, ranks: Vec<Expr>, categories: Vec<Expr>) -> Bound {
    check_copies(&chosen, ranks.len())?;
    let mut branches = Vec::new();
    for (rank, category) in ranks.into_iter().zip(categories) {
        branches.extend([compare(Comparison::Equal, rank, chosen.clone())?, cast(category, &Type::Text)?]);
    }
    call(Function::Case, branches, Type::Text)
}

/// `extract(field from value)`.
pub(super) fn extract(field: &str, value: Expr) -> Bound {
    let field = super::literals::value(&ast::Value::SingleQuotedString(field.trim_matches('\'').into()))?;
    named("extract", vec![field, value])
}

/// A chain of `||` is one call, so that no text is made for its parts.
pub(super) fn concat(values: Vec<Expr>) -> Bound {
    let parts = values.into_iter().flat_map(|value| match value.node {
        Node::Call(Function::Kernel(kernel), parts) if kernel.name == "||" => parts,
        _ => vec![value],
    });
    named("||", parts.collect())
}

/// The text, and then the pattern.
pub(super) fn like(values: Vec<Expr>, escape: Option<Expr>, ignores_case: bool) -> Bound {
    let one_character = |escape: &Expr| escape.literal()?.parse::<char>().ok();
    let escape = escape
        .map(|escape| one_character(&escape).ok_or("an escape is one character in quotes"))
        .transpose()?;
    let operand = |value| if ignores_case { named("lower", vec![value]) } else { text(value) };
    let escape = escape.map(|escape| if ignores_case { escape.to_ascii_lowercase() } else { escape });
    call(Function::Like { escape }, values.into_iter().map(operand).collect::<Result<_, _>>()?, Type::Boolean)
}
