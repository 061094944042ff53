//! The inputs that a query names.

use spilljoin_expr::Mistake;
use spilljoin_storage::split_secret;
use spilljoin_types::excerpt;
use spilljoin_types::schema::loosely_equal;
use sqlparser::ast::{self, BinaryOperator, Expr, FunctionArg, FunctionArgExpr, Ident, Value};
use sqlparser::tokenizer::Location;

use super::{MAX_SCANS, Reader};

/// One input of a query.
#[derive(Clone, Debug)]
pub struct InputReference {
    /// How the query names it.
    pub name: InputName,
    /// Its own options, from `read('path', …)`.
    pub options: Vec<ReadOption>,
    /// Where it is first named.
    pub at: Location,
    /// How many times it is read.
    pub scans: usize,
}

/// How a query names an input.
#[derive(Clone, Debug)]
pub enum InputName {
    /// By a path in single quotes.
    Path(String),
    /// By a name that was given to a path or to a stream.
    Table(String),
}

/// One argument of `read`.
#[derive(Clone, Debug)]
pub struct ReadOption {
    /// Its name, in lower case.
    pub name: String,
    /// Its value as text, or each of a list's.
    pub values: Vec<String>,
    /// Where it is.
    pub at: Location,
}

impl InputName {
    /// A path is known by its file's name, without any extensions.
    pub(super) fn usual_alias(&self) -> String {
        match self {
            InputName::Path(path) => {
                let (shown, _) = split_secret(path.as_ref());
                shown.file_prefix().unwrap_or(shown.as_os_str()).to_string_lossy().into()
            }
            InputName::Table(name) => name.clone(),
        }
    }
}

impl InputReference {
    fn is_same_as(&self, other: &Self) -> bool {
        let is_same_option = |(a, b): (&ReadOption, &ReadOption)| a.name == b.name && a.values == b.values;
        let has_same_name = match (&self.name, &other.name) {
            (InputName::Path(a), InputName::Path(b)) => a == b,
            (InputName::Table(a), InputName::Table(b)) => loosely_equal(a, b),
            _ => false,
        };
        has_same_name
            && self.options.len() == other.options.len()
            && self.options.iter().zip(&other.options).all(is_same_option)
    }
}

impl Reader<'_> {
    /// The number of the input that a table in `from` names.
    pub(super) fn input(
        &mut self,
        name: Ident,
        arguments: Option<ast::TableFunctionArgs>,
    ) -> Result<usize, Mistake> {
        let at = name.span.start;
        let (name, options) = match arguments {
            Some(arguments) => self.read(&name, arguments)?,
            None if name.quote_style == Some('\'') => (InputName::Path(name.value), Vec::new()),
            None => (InputName::Table(name.value), Vec::new()),
        };
        let reference = InputReference { name, options, at, scans: 0 };
        if let Some(known) = self.inputs.iter().position(|known| known.is_same_as(&reference)) {
            return Ok(known);
        }
        if self.inputs.len() == MAX_SCANS {
            return Err(self
                .sql
                .mistake(at, format!("it has more than {MAX_SCANS} inputs, which is the limit")));
        }
        self.inputs.push(reference);
        Ok(self.inputs.len() - 1)
    }

    fn read(
        &self,
        function: &Ident,
        arguments: ast::TableFunctionArgs,
    ) -> Result<(InputName, Vec<ReadOption>), Mistake> {
        const USE: &str = "write 'path', or read('path', delimiter = ';') for a file with options of its own";
        let at = function.span.start;
        if !function.value.eq_ignore_ascii_case("read") {
            let name = excerpt(function.value.as_bytes());
            return Err(self.sql.mistake(at, format!("the table function {name:?} is not supported; {USE}")));
        }
        let misused = || self.sql.mistake(at, format!("read takes a path and then named options; {USE}"));
        let mut all = arguments.args.into_iter();
        let path = match all.next().filter(|_| arguments.settings.is_none()) {
            Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::Value(path)))) => path.value.into_string(),
            _ => None,
        };
        let options = all.map(option).collect::<Option<_>>();
        Ok((InputName::Path(path.ok_or_else(misused)?), options.ok_or_else(misused)?))
    }
}

fn option(argument: FunctionArg) -> Option<ReadOption> {
    let (name, value) = match argument {
        FunctionArg::Named { name, arg: FunctionArgExpr::Expr(value), .. }
        | FunctionArg::ExprNamed {
            name: Expr::Identifier(name), arg: FunctionArgExpr::Expr(value), ..
        } => (name, value),
        FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::BinaryOp {
            left,
            op: BinaryOperator::Eq,
            right,
        })) => match *left {
            Expr::Identifier(name) => (name, *right),
            Expr::Value(null) if null.value == Value::Null => (Ident::with_span(null.span, "null"), *right),
            _ => return None,
        },
        _ => return None,
    };
    let text = |value: Expr| match value {
        Expr::Value(value) => match value.value {
            Value::Number(digits, _) => Some(digits),
            Value::Boolean(truth) => Some(truth.to_string()),
            other => other.into_string(),
        },
        _ => None,
    };
    let values = match value {
        Expr::Array(list) => list.elem.into_iter().map(text).collect::<Option<_>>()?,
        single => vec![text(single)?],
    };
    Some(ReadOption { name: name.value.to_ascii_lowercase(), values, at: name.span.start })
}
