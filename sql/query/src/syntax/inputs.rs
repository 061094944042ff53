//! The inputs that a query names.

mod read_call;

use spilljoin_expr::Mistake;
use spilljoin_storage::split_secret;
use spilljoin_types::schema::loosely_equal;
use sqlparser::ast::{self, Ident};
use sqlparser::tokenizer::Location;

use super::{MAX_SCANS, Reader};

/// One input of a query.
#[derive(Clone, Debug)]
pub struct InputReference {
    /// How the query names it.
    pub name: InputName,
    /// The format that one of DuckDB's functions, such as `read_csv`, reads it in. Its options are then DuckDB's.
    pub duckdb_format: Option<&'static str>,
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
    /// By a path in single quotes, or a list of at least one.
    Paths(Vec<String>),
    /// By a name that was given to a path or to a stream.
    Table(String),
    /// As `schema.table`.
    #[allow(missing_docs)]
    InSchema { schema: String, table: String },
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
    /// A path is known by its file's name, without any extensions, and a list by its first path.
    pub(super) fn usual_alias(&self) -> String {
        match self {
            InputName::Paths(paths) => {
                let (shown, _) = split_secret(paths.first().map_or("", String::as_str).as_ref());
                shown.file_prefix().unwrap_or(shown.as_os_str()).to_string_lossy().into()
            }
            InputName::Table(table) | InputName::InSchema { table, .. } => table.clone(),
        }
    }
}

impl InputReference {
    fn is_same_as(&self, other: &Self) -> bool {
        let is_same_option = |(a, b): (&ReadOption, &ReadOption)| a.name == b.name && a.values == b.values;
        let has_same_name = match (&self.name, &other.name) {
            (InputName::Paths(a), InputName::Paths(b)) => a == b,
            (InputName::Table(a), InputName::Table(b)) => loosely_equal(a, b),
            (InputName::InSchema { schema, table }, InputName::InSchema { schema: a, table: b }) => {
                loosely_equal(schema, a) && loosely_equal(table, b)
            }
            _ => false,
        };
        has_same_name
            && self.duckdb_format == other.duckdb_format
            && self.options.len() == other.options.len()
            && self.options.iter().zip(&other.options).all(is_same_option)
    }
}

impl Reader<'_> {
    /// The number of the input that a table in `from` names.
    pub(super) fn input(
        &mut self,
        schema: Option<Ident>,
        name: Ident,
        arguments: Option<ast::TableFunctionArgs>,
    ) -> Result<usize, Mistake> {
        let at = schema.as_ref().unwrap_or(&name).span.start;
        let plain = |name| InputReference { name, duckdb_format: None, options: Vec::new(), at, scans: 0 };
        let reference = match (arguments, schema) {
            (Some(arguments), _) => read_call::input_of(self.sql, &name, arguments)?,
            (None, Some(schema)) => plain(InputName::InSchema { schema: schema.value, table: name.value }),
            (None, None) if name.quote_style == Some('\'') => plain(InputName::Paths(vec![name.value])),
            (None, None) => plain(InputName::Table(name.value)),
        };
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
}
