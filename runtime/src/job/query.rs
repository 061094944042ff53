//! A job that is given as SQL.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spilljoin_query::{BoundQuery, ColumnUsage, QuerySyntax};
use spilljoin_types::schema::Table;

use super::Job;
use super::query_size::QuerySize;
use crate::error::Error;
use crate::threads::with_deep_stack;

/// A query that has been parsed once, to find its inputs. Each process parses it again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Query {
    sql: String,
    /// For each input, how many times it is read.
    pub(super) scans: Vec<usize>,
    pub(super) usage: ColumnUsage,
    /// Without the columns, which only the inputs can tell.
    pub(crate) size: QuerySize,
}

impl Query {
    /// Parses a query within a job's cap, and has `inspect` take what it needs of it.
    pub fn parse<T: Send>(
        sql: &str,
        job: &Job,
        inspect: impl FnOnce(&QuerySyntax) -> T + Send,
    ) -> Result<(Self, T), Error> {
        with_deep_stack(|| {
            let size = QuerySize::of_text(QuerySyntax::tokens_in(sql)?);
            size.check(job)?;
            let syntax = QuerySyntax::parse(sql)?;
            let scans: Vec<_> = syntax.inputs.iter().map(|input| input.scans).collect();
            let size =
                QuerySize { repeated_tokens: syntax.repeated_tokens, scans: scans.iter().sum(), ..size };
            Ok((Self { sql: sql.into(), scans, usage: syntax.usage.clone(), size }, inspect(&syntax)))
        })
    }

    /// Its text.
    pub fn sql(&self) -> &str {
        &self.sql
    }
}

impl Job {
    /// Refuses a query that does not fit the tables of all nodes' files.
    pub fn check_against(&self, tables: &[Table]) -> Result<(), Error> {
        self.query.iter().try_for_each(|query| self.with_bound_query(query, tables, |_| Ok(())))
    }

    /// Binds the query to the tables of all nodes' files.
    pub(crate) fn with_bound_query<T: Send>(
        &self,
        query: &Query,
        tables: &[Table],
        work: impl FnOnce(&BoundQuery) -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        let columns = tables.iter().zip(&query.scans).map(|(table, scans)| table.columns.len() * scans).sum();
        QuerySize { columns, selects_all: query.usage.has_star, ..query.size }.check(self)?;
        let mut tables = tables.to_vec();
        for table in &mut tables {
            table.complete(&[])?;
        }
        let tables: Vec<_> = tables.into_iter().map(Arc::new).collect();
        with_deep_stack(|| {
            work(&BoundQuery::new(
                &QuerySyntax::parse(&query.sql)?,
                &tables,
                &self.keys,
                self.usable_start(),
            )?)
        })
    }
}
