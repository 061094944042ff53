//! Finds the inputs that a query's text names.

use spilljoin_query::{InputName, InputReference, QuerySyntax};
use spilljoin_types::schema::{find_name, loosely_equal};
use spilljoin_types::without_secrets;

use super::{Input, NamedInput, duckdb_options, read_options};
use crate::Error;

/// DuckDB's schema for a table that names none.
const DEFAULT_SCHEMA: &str = "main";

/// What a query has been given besides its text.
pub(crate) struct QueryInputs<'a> {
    pub tables: &'a [(String, Input)],
    /// Has the options of every path in the text.
    pub reading: &'a Input,
}

impl QueryInputs<'_> {
    /// The input that one of a query's references stands for.
    pub fn find(&self, reference: &InputReference, syntax: &QuerySyntax) -> Result<NamedInput, Error> {
        let mistake = |at, problem: String| Error::new(syntax.mistake(at, problem));
        let found = match &reference.name {
            InputName::Paths(paths) => {
                let input = Input { paths: paths.iter().map(Into::into).collect(), ..self.reading.clone() };
                Ok((paths.first().map(|path| without_secrets(path)).unwrap_or_default(), input))
            }
            InputName::Table(name) => self.table(name),
            InputName::InSchema { schema, table } => self.table_in_schema(schema, table, syntax),
        };
        let (name, mut input) = found.map_err(|problem| mistake(reference.at, problem))?;
        if let Some(format) = reference.duckdb_format {
            input = duckdb_options::start(input, format);
        }
        for option in &reference.options {
            let applied = match reference.duckdb_format {
                Some(format) => duckdb_options::apply(input, format, option, &reference.options),
                None => read_options::apply(input, &option.name, &option.values),
            };
            input = applied.map_err(|problem| mistake(option.at, problem))?;
        }
        Ok(NamedInput { name, input })
    }

    fn table(&self, name: &str) -> Result<(String, Input), String> {
        self.named(name).or_else(|problem| self.named(&format!("{DEFAULT_SCHEMA}.{name}")).or(Err(problem)))
    }

    /// A table that was given without a schema is in whichever one the query uses. It is never in two, since
    /// `old.orders` and `new.orders` would then be the same rows without a word.
    fn table_in_schema(
        &self,
        schema: &str,
        table: &str,
        syntax: &QuerySyntax,
    ) -> Result<(String, Input), String> {
        let problem = match self.named(&format!("{schema}.{table}")) {
            Ok(found) => return Ok(found),
            Err(problem) => problem,
        };
        let found = self.named(table).or(Err(problem))?;
        let rival = syntax.inputs.iter().find_map(|other| match &other.name {
            InputName::InSchema { schema: other, table: same }
                if loosely_equal(same, table) && !loosely_equal(other, schema) =>
            {
                Some(format!("{other}.{same}")).filter(|name| self.named(name).is_err())
            }
            _ => None,
        });
        match rival {
            Some(rival) => Err(format!(
                "{:?} and {rival:?} would both be the table {:?}; name each with --table NAME=PATH",
                format!("{schema}.{table}"),
                found.0
            )),
            None => Ok(found),
        }
    }

    fn named(&self, name: &str) -> Result<(String, Input), String> {
        let names: Vec<_> = self.tables.iter().map(|(name, _)| name.as_str()).collect();
        find_name("", &names, name).map(|index| self.tables[index].clone()).map_err(|error| {
            let guess = match error {
                spilljoin_types::Error::UnknownColumn { near: Some(near), .. } => format!(" (did you mean {near:?}?)"),
                _ => String::new(),
            };
            format!("there is no table {name:?}{guess}; put a path in single quotes, or name one with --table NAME=PATH")
        })
    }
}
