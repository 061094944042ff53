//! What a query amounts to once its named subqueries are written out, and which of those are shared instead.

use std::collections::HashSet;

use spilljoin_expr::{Mistake, Sql};
use sqlparser::tokenizer::Location;

use super::tree::{Body, Distinct, From, Query, SetOperator};
use super::walk::{Special, specials};

/// The most tables that a query may read. A named subquery counts each time that it is computed.
pub(crate) const MAX_SCANS: usize = 64;

/// The most selects in a query, counted in the same way.
pub(crate) const MAX_SELECTS: usize = 128;

#[derive(Default)]
pub(super) struct Size {
    /// The input of each scan.
    pub scans: Vec<usize>,
    /// The tokens of the named subqueries, once for each time that they are computed.
    pub repeated_tokens: usize,
    selects: usize,
    /// The named subqueries that would be shared if they were used again.
    shareable: HashSet<*const Query>,
}

impl Size {
    pub fn of(query: &Query, sql: Sql) -> Result<Self, Mistake> {
        let mut size = Self::default();
        size.add_query(query).map_err(|(at, most, what)| {
            sql.mistake(
                at,
                format!("it has more than {most} {what}, which is the limit; each use of a name counts"),
            )
        })?;
        Ok(size)
    }

    fn add_query(&mut self, query: &Query) -> Result<(), Excess> {
        self.repeated_tokens += query.tokens;
        match &query.body {
            Body::Select(select) => {
                self.selects += 1;
                check(query.at, self.selects, MAX_SELECTS, "selects")?;
                select.from.iter().try_for_each(|from| self.add_from(from))?;
            }
            Body::Values(_) => {}
            Body::Set(set) => set.operands.iter().try_for_each(|operand| self.add_query(operand))?,
            Body::Nested(nested) => self.add_query(nested)?,
        }
        query.subqueries.iter().try_for_each(|(_, subquery)| self.add_query(subquery))
    }

    fn add_from(&mut self, from: &From) -> Result<(), Excess> {
        match from {
            From::Input(input, alias) => {
                self.scans.push(*input);
                check(alias.at, self.scans.len(), MAX_SCANS, "inputs")
            }
            From::Query(query, _)
                if is_worth_sharing(query) && !self.shareable.insert(&raw const **query) =>
            {
                query.is_shared.set(true);
                Ok(())
            }
            From::Query(query, alias) => {
                self.add_query(query).map_err(|(_, most, what)| (alias.at, most, what))
            }
            From::Join(join) => self.add_from(&join.left).and_then(|()| self.add_from(&join.right)),
        }
    }
}

/// Where a limit was passed, the limit, and what it counts.
type Excess = (Location, usize, &'static str);

fn check(at: Location, count: usize, most: usize, what: &'static str) -> Result<(), Excess> {
    if count > most { Err((at, most, what)) } else { Ok(()) }
}

/// A query that only selects and joins is computed at each use, where that use's filters and keys reach its scans. One
/// that groups, ranks or limits its rows gains little from those, and its result is seldom larger than its inputs.
fn is_worth_sharing(query: &Query) -> bool {
    let has_calls =
        || specials(query.late_values()).iter().any(|(_, special)| !matches!(special, Special::Subquery(..)));
    query.limit.is_some()
        || match &query.body {
            Body::Select(select) => {
                let reads_such = |from: &From| matches!(from, From::Query(inner, _) if inner.tokens == 0 && is_worth_sharing(inner));
                select.groups.is_some()
                    || !matches!(select.distinct, Distinct::No)
                    || has_calls()
                    || select.from.iter().any(reads_such)
            }
            Body::Values(_) => false,
            Body::Set(set) => {
                set.operator != SetOperator::Union
                    || !set.keeps_repeats
                    || set.operands.iter().any(is_worth_sharing)
            }
            Body::Nested(nested) => is_worth_sharing(nested),
        }
}
