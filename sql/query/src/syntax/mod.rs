//! A query as select, project and join. Whatever else SQL has is refused here, before any input is opened.

mod from;
mod inputs;
mod select;
mod tokens;

use std::cell::RefCell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use spilljoin_expr::{Mistake, Sql};
use spilljoin_frames::JoinKind;
use sqlparser::ast::{self, Ident};
use sqlparser::tokenizer::{Location, TokenWithSpan};

pub use self::inputs::{InputName, InputReference, ReadOption};

/// The most times that a query may read an input. A named subquery counts each time that it is used.
pub(crate) const MAX_SCANS: usize = 64;
/// The most selects in a query, counted in the same way.
pub(crate) const MAX_SELECTS: usize = 128;

/// A query whose names have not been looked up.
pub struct QuerySyntax<'a> {
    pub(crate) sql: Sql<'a>,
    pub(crate) select: Select,
    /// What it reads, each once, in the order in which the text names them.
    pub inputs: Vec<InputReference>,
    /// The name of the result's column, if that is a lone `count(*)`.
    pub count_column: Option<String>,
    /// What it may ask of its inputs' columns.
    pub usage: ColumnUsage,
}

/// What the text of a query tells of the columns that it uses, before any input is opened.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ColumnUsage {
    /// The words that may be names of columns.
    pub names: Vec<String>,
    /// Whether it may compare other columns too, by a natural join or under new names.
    pub has_unnamed_columns: bool,
    /// Whether it has an as-of join.
    pub has_as_of: bool,
    /// Whether its result has a `*`.
    pub has_star: bool,
}

pub(crate) struct Select {
    pub at: Location,
    /// There are none in a count.
    pub items: Vec<Item>,
    /// There is at least one.
    pub from: Vec<From>,
    /// The terms of its `where`.
    pub terms: Vec<Term>,
    pub limit: Option<u64>,
    size: Size,
}

/// What a select amounts to once the named subqueries in it are written out.
#[derive(Clone, Default)]
struct Size {
    /// The input of each scan.
    scans: Vec<usize>,
    selects: usize,
    /// The tokens of the named subqueries, once for each use.
    repeated_tokens: usize,
}

pub(crate) enum Item {
    Star { at: Location, table: Option<Ident>, excluded: Vec<Ident> },
    Value { value: Box<ast::Expr>, alias: Option<Ident> },
}

pub(crate) enum From {
    Input(usize, Alias),
    Select(Rc<Select>, Alias),
    Join(Box<Join>),
}

/// The name of a table in `from`, and any new names for its first columns.
#[derive(Clone)]
pub(crate) struct Alias {
    pub at: Location,
    pub name: Option<String>,
    pub columns: Vec<String>,
}

pub(crate) struct Join {
    pub at: Location,
    pub left: From,
    pub right: From,
    pub kind: JoinKind,
    pub is_as_of: bool,
    pub constraint: Constraint,
}

pub(crate) enum Constraint {
    /// The terms of its `and`. A cross join has none.
    On(Vec<ast::Expr>),
    Using(Vec<Ident>),
    Natural,
}

pub(crate) enum Term {
    Plain(Box<ast::Expr>),
    /// `exists` has no operands, and `in` has one for each of the subquery's columns.
    Subquery {
        is_negated: bool,
        operands: Vec<ast::Expr>,
        select: Select,
    },
}

/// Turns the parser's tree into those types.
struct Reader<'a> {
    sql: Sql<'a>,
    /// As the text has them, to find the place of a clause.
    tokens: &'a [TokenWithSpan],
    inputs: Vec<InputReference>,
    /// The named subqueries that are in sight, the innermost last.
    named: Vec<(Alias, Rc<Select>)>,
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

    /// The further tokens that are bound, because named subqueries are bound at each use.
    pub fn repeated_tokens(&self) -> usize {
        self.select.size.repeated_tokens
    }

    /// Parses one statement.
    pub fn parse(text: &'a str) -> Result<Self, Mistake> {
        let sql = Self::sql(text);
        let names = sql.names();
        let tokens = sql.tokens()?;
        let leftover = "expected the end of the query here";
        let query = sql.parse(tokens::for_parser(sql, &tokens)?, |parser| parser.parse_query(), leftover)?;
        let mut reader =
            Reader { sql, tokens: &tokens, inputs: Vec::new(), named: Vec::new(), usage: RefCell::default() };
        let mut select = reader.query(*query)?;
        let count = select::take_count(&mut select);
        tokens::refuse_functions(sql, &tokens, count.as_ref().map(|(at, _)| *at))?;
        for &input in &select.size.scans {
            reader.inputs[input].scans += 1;
        }
        let has_star = select.items.iter().any(|item| matches!(item, Item::Star { .. }));
        let usage = ColumnUsage { names, has_star, ..reader.usage.take() };
        Ok(Self { sql, select, inputs: reader.inputs, count_column: count.map(|(_, name)| name), usage })
    }

    /// The limit of the outermost select.
    pub fn limit(&self) -> Option<u64> {
        self.select.limit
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

    fn grow(&self, size: &mut Size, more: &Size, at: Location) -> Result<(), Mistake> {
        size.scans.extend(&more.scans);
        size.selects += more.selects;
        size.repeated_tokens += more.repeated_tokens;
        let too_many = [(size.scans.len(), MAX_SCANS, "inputs"), (size.selects, MAX_SELECTS, "selects")];
        match too_many.into_iter().find(|(count, most, _)| count > most) {
            Some((_, most, what)) => Err(self.sql.mistake(
                at,
                format!("it has more than {most} {what}, which is the limit; each use of a name counts"),
            )),
            None => Ok(()),
        }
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
