//! Reads a query's text. Whatever cannot be run is refused here, before any input is opened.

mod from;
mod groups;
mod inputs;
mod query;
mod select;
mod size;
mod tokens;
mod tree;
mod walk;

use std::cell::RefCell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use spilljoin_expr::{Mistake, Sql};
use sqlparser::ast;
use sqlparser::tokenizer::{Location, TokenWithSpan};

pub use self::inputs::{InputName, InputReference, ReadOption};
pub(crate) use self::query::sort_options;
pub(crate) use self::size::MAX_SCANS;
use self::size::Size;
pub(crate) use self::tree::{
    Alias, Body, Constraint, Distinct, From, Groups, Item, Join, Order, Query, Select, SetOperation,
    SetOperator,
};
pub(crate) use self::walk::{
    Special, SubqueryUse, arguments_of, name_of, operands_of, span_of, specials, unnested,
};

/// A query whose names have not been looked up.
pub struct QuerySyntax<'a> {
    pub(crate) sql: Sql<'a>,
    pub(crate) query: Query,
    /// Whether the result is a row for each of the query's columns, as `describe` asks.
    pub(crate) is_described: bool,
    /// What it reads, each once, in the order in which the text names them.
    pub inputs: Vec<InputReference>,
    /// What it may ask of its inputs' columns.
    pub usage: ColumnUsage,
    /// The further tokens that are bound, because named subqueries are bound at each use.
    pub repeated_tokens: usize,
}

/// What the text of a query tells of the columns that it uses, before any input is opened.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ColumnUsage {
    /// The words that may be names of columns.
    pub names: Vec<String>,
    /// Whether it may compare other columns too, by a natural join, by their positions or under new names.
    pub has_unnamed_columns: bool,
    /// Whether it has an as-of join.
    pub has_as_of: bool,
    /// Whether its result has a `*`.
    pub has_star: bool,
}

/// Turns the parser's tree into a [`Query`].
struct Reader<'a> {
    sql: Sql<'a>,
    /// As the text has them, to find the place of a clause.
    tokens: &'a [TokenWithSpan],
    inputs: Vec<InputReference>,
    /// The named subqueries that are in sight, the innermost last.
    named: Vec<(Alias, Rc<Query>)>,
    usage: RefCell<ColumnUsage>,
}

impl<'a> QuerySyntax<'a> {
    fn sql(text: &str) -> Sql<'_> {
        Sql { name: "the query", text }
    }

    /// The tokens in a query's text, to which the memory for parsing it is proportional.
    pub fn tokens_in(text: &str) -> Result<usize, Mistake> {
        Ok(Self::sql(text).tokens()?.len())
    }

    /// Parses one statement.
    pub fn parse(text: &'a str) -> Result<Self, Mistake> {
        let sql = Self::sql(text);
        let names = sql.names();
        let mut tokens = sql.tokens()?;
        let is_described = tokens::take_describe(&mut tokens);
        let leftover = "expected the end of the query here";
        let query = sql.parse(tokens::for_parser(sql, &tokens)?, |parser| parser.parse_query(), leftover)?;
        let mut reader =
            Reader { sql, tokens: &tokens, inputs: Vec::new(), named: Vec::new(), usage: RefCell::default() };
        let query = reader.query(*query)?;
        tokens::refuse_functions(sql, &tokens)?;
        let Size { scans, repeated_tokens, .. } = Size::of(&query, sql)?;
        scans.into_iter().for_each(|input| reader.inputs[input].scans += 1);
        let mut usage = ColumnUsage { names, has_star: has_star(&query), ..reader.usage.take() };
        usage.has_unnamed_columns |= is_described;
        Ok(Self { sql, query, is_described, inputs: reader.inputs, usage, repeated_tokens })
    }

    /// A mistake at a place in the text.
    pub fn mistake(&self, at: Location, problem: impl Into<String>) -> Mistake {
        self.sql.mistake(at, problem)
    }
}

impl Reader<'_> {
    /// Refuses the first of these clauses that is present. Each is named as SQL spells it.
    fn refuse_any(&self, after: Location, clauses: &[(bool, &str)]) -> Result<(), Mistake> {
        match clauses.iter().find(|(is_present, _)| *is_present) {
            Some((_, name)) => Err(self.refusal(after, name)),
            None => Ok(()),
        }
    }

    fn refusal(&self, after: Location, name: &str) -> Mistake {
        tokens::refusal(self.sql, tokens::find(self.tokens, after, name), name)
    }
}

fn has_star(query: &Query) -> bool {
    match &query.body {
        Body::Select(select) => select.items.iter().any(|item| matches!(item, Item::Star { .. })),
        Body::Values(_) => false,
        Body::Set(set) => set.operands.iter().any(has_star),
        Body::Nested(nested) => has_star(nested),
    }
}

/// The terms of a chain of `and`, in order.
fn terms_of(condition: ast::Expr) -> Vec<ast::Expr> {
    let mut terms = Vec::new();
    let mut open = vec![condition];
    while let Some(next) = open.pop() {
        match next {
            ast::Expr::BinaryOp { left, op: ast::BinaryOperator::And, right } => open.extend([*right, *left]),
            ast::Expr::Nested(inner) => open.push(*inner),
            term => terms.push(term),
        }
    }
    terms
}
