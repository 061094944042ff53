//! The table functions that read files: `read`, and DuckDB's `read_csv`, `read_parquet`, `delta_scan` and their like.
//!
//! Only their syntax is checked here. The library gives the options their meaning.

use spilljoin_expr::{Mistake, Sql};
use spilljoin_types::excerpt;
use sqlparser::ast::{self, BinaryOperator, Expr, FunctionArg, FunctionArgExpr, Ident, UnaryOperator, Value};

use super::{InputName, InputReference, ReadOption};

/// DuckDB's functions, each with the format that it reads. The reader of JSON Lines also takes an array.
const DUCKDB_FUNCTIONS: [(&str, &str); 10] = [
    ("read_csv", "csv"),
    ("read_csv_auto", "csv"),
    ("read_parquet", "parquet"),
    ("parquet_scan", "parquet"),
    ("read_json", "jsonl"),
    ("read_json_auto", "jsonl"),
    ("read_ndjson", "jsonl"),
    ("read_ndjson_auto", "jsonl"),
    ("delta_scan", "delta"),
    ("iceberg_scan", "iceberg"),
];

const USE: &str = "write 'path', or read('path', delimiter = ';') for a file with options of its own";

/// The input that a call of a table function names.
pub(super) fn input_of(
    sql: Sql,
    function: &Ident,
    arguments: ast::TableFunctionArgs,
) -> Result<InputReference, Mistake> {
    let at = function.span.start;
    let name = function.value.to_ascii_lowercase();
    let duckdb_format = DUCKDB_FUNCTIONS.iter().find(|(known, _)| *known == name).map(|&(_, format)| format);
    if duckdb_format.is_none() && name != "read" {
        let name = excerpt(function.value.as_bytes());
        return Err(sql.mistake(at, format!("the table function {name:?} is not supported; {USE}")));
    }
    let misused =
        || sql.mistake(at, format!("{name} takes a path or a list of paths, and then named options; {USE}"));
    let mut all = arguments.args.into_iter();
    let paths = match all.next().filter(|_| arguments.settings.is_none()) {
        Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(paths))) => one_or_list(paths, path),
        _ => None,
    };
    let paths = paths.ok_or_else(misused)?;
    if paths.is_empty() {
        return Err(sql.mistake(at, "the list of paths is empty, so its columns are unknown"));
    }
    let option = |argument| {
        let (option, value) = named(argument).ok_or_else(misused)?;
        let (option, at) = (option.value.to_ascii_lowercase(), option.span.start);
        let shown = excerpt(option.as_bytes());
        let problem = match value {
            Expr::Dictionary(_) => format!(
                "the option {shown:?} of {name} is not supported with a struct; cast the columns in the select"
            ),
            _ => format!("the option {shown:?} of {name} takes a literal or a list of literals"),
        };
        let values = one_or_list(value, literal).ok_or_else(|| sql.mistake(at, problem))?;
        Ok(ReadOption { name: option, values, at })
    };
    let options = all.map(option).collect::<Result<_, _>>()?;
    Ok(InputReference { name: InputName::Paths(paths), duckdb_format, options, at, scans: 0 })
}

fn named(argument: FunctionArg) -> Option<(Ident, Expr)> {
    match argument {
        FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. }
        | FunctionArg::ExprNamed {
            name: Expr::Identifier(name), arg: FunctionArgExpr::Expr(value), ..
        } => Some((name, value)),
        FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::BinaryOp {
            left,
            op: BinaryOperator::Eq,
            right,
        })) => match *left {
            Expr::Identifier(name) => Some((name, *right)),
            Expr::Value(null) if null.value == Value::Null => {
                Some((Ident::with_span(null.span, "null"), *right))
            }
            _ => None,
        },
        _ => None,
    }
}

fn one_or_list(value: Expr, text: fn(Expr) -> Option<String>) -> Option<Vec<String>> {
    match value {
        Expr::Array(list) => list.elem.into_iter().map(text).collect(),
        single => Some(vec![text(single)?]),
    }
}

/// DuckDB also takes text in double quotes here, since no column could be meant.
fn path(value: Expr) -> Option<String> {
    match value {
        Expr::Value(value) => value.value.into_string(),
        Expr::Identifier(name) if name.quote_style == Some('"') => Some(name.value),
        _ => None,
    }
}

fn literal(value: Expr) -> Option<String> {
    match value {
        Expr::Value(ast::ValueWithSpan { value: Value::Number(digits, _), .. }) => Some(digits),
        Expr::Value(ast::ValueWithSpan { value: Value::Boolean(truth), .. }) => Some(truth.to_string()),
        Expr::UnaryOp { op: UnaryOperator::Minus, expr } => Some(format!("-{}", literal(*expr)?)),
        text => path(text),
    }
}
