//! Looks up a query's names, and makes a relation of it.
//!
//! | Module | Binds |
//! |---|---|
//! | `scope`, `sight` | The names that a clause can see |
//! | `select` | One select, clause by clause, and `items` its columns |
//! | `from`, `joins`, `keys` | Tables and their joins |
//! | `groups`, `windows`, `calls`, `distinct_calls` | `group by`, `distinct` and `over`, and the functions that they compute |
//! | `order` | `order by` and `limit` |
//! | `sets` | `union`, `intersect`, `except` and `values` |
//! | `subqueries`, `correlation` | Subqueries in expressions, as joins |
//! | `flags` | A join that flags describe |

mod calls;
mod correlation;
mod distinct_calls;
mod flags;
mod from;
mod groups;
mod items;
mod joins;
mod keys;
mod order;
mod scope;
mod select;
mod sets;
mod sight;
mod subqueries;
mod windows;

use std::cell::Cell;
use std::sync::Arc;
use std::time::SystemTime;

use spilljoin_expr::{Mistake, Projected, Sql};
use spilljoin_types::schema::Table;
use spilljoin_types::{KeyOptions, excerpt};
use sqlparser::tokenizer::Location;

use self::correlation::{Correlation, Level, Lifts};
pub use self::flags::{AsOfOptions, ColumnList, Expressions, JoinMistake, JoinRequest, KeyList};
pub(crate) use self::flags::{BoundJoin, bind_join};
use self::order::Ordering;
use crate::relation::Relation;
use crate::relation_set::RelationSet;
use crate::slots::{Slot, Slots};
use crate::syntax::{Body, Query, QuerySyntax};

/// A correlated subquery may be bound twice, so nesting those doubles the work with each level.
const MAX_BINDINGS: usize = 4096;

/// A whole query.
pub(crate) struct Bound {
    pub relation: Relation,
    pub columns: Vec<(String, Slot)>,
    /// The results that have several readers, each after those that it reads.
    pub shared: Vec<Relation>,
    pub slots: Slots,
}

/// The result of a query or a subquery. Its columns are computed, and its rows are sorted, only where that is needed.
struct Selected {
    relation: Relation,
    columns: Vec<(String, Projected)>,
    order: Ordering,
    correlation: Correlation,
    /// Whether it has exactly one row, for each outer row if it is correlated.
    is_one_row: bool,
}

/// A named subquery that is computed once.
struct SharedQuery {
    query: *const Query,
    result: usize,
    columns: Vec<(String, Slot)>,
}

struct Binder<'a> {
    sql: Sql<'a>,
    /// One for each input.
    tables: &'a [Arc<Table>],
    slots: Slots,
    keys: &'a KeyOptions,
    job_start: Option<SystemTime>,
    shared: Vec<Relation>,
    shared_queries: Vec<SharedQuery>,
    /// The selects around the subquery that is being bound, the innermost last.
    levels: Vec<Level>,
    /// What has been bound so far: keys, uses of aliases, and queries.
    key_count: Cell<usize>,
    alias_uses: Cell<usize>,
    bindings: usize,
}

pub(crate) fn bind(
    syntax: &QuerySyntax,
    tables: &[Arc<Table>],
    keys: &KeyOptions,
    job_start: Option<SystemTime>,
) -> Result<Bound, Mistake> {
    let mut binder = Binder {
        sql: syntax.sql,
        tables,
        slots: Slots::default(),
        keys,
        job_start,
        shared: Vec::new(),
        shared_queries: Vec::new(),
        levels: Vec::new(),
        key_count: Cell::new(0),
        alias_uses: Cell::new(0),
        bindings: 0,
    };
    let mut selected = binder.query(&syntax.query, Lifts::Nothing)?;
    binder.check_key_flags()?;
    if syntax.is_described {
        selected = binder.described(&selected, syntax.query.at)?;
    }
    let Selected { relation, mut columns, .. } = binder.sorted(selected, None);
    let relation = binder.computed(relation.relations(&binder.slots), relation, &mut columns);
    if binder.slots.relation_count > RelationSet::CAPACITY {
        return Err(binder.too_large());
    }
    Ok(Bound { relation, columns: slots_in(columns), shared: binder.shared, slots: binder.slots })
}

impl Selected {
    fn new(relation: Relation, columns: Vec<(String, Projected)>) -> Self {
        Self {
            relation,
            columns,
            order: Ordering::default(),
            correlation: Correlation::default(),
            is_one_row: false,
        }
    }
}

impl<'a> Binder<'a> {
    fn query(&mut self, query: &Query, lifts: Lifts) -> Result<Selected, Mistake> {
        self.bindings += 1;
        if self.bindings > MAX_BINDINGS {
            return Err(self.too_large());
        }
        let selected = match &query.body {
            Body::Select(select) => self.select(query, select, lifts)?,
            Body::Values(rows) => {
                self.values(rows, query.at).and_then(|all| self.ordered_by_columns(all, query))?
            }
            Body::Set(set) => self.set_operation(set).and_then(|all| self.ordered_by_columns(all, query))?,
            Body::Nested(nested) => {
                self.query(nested, Lifts::Nothing).and_then(|all| self.ordered_by_columns(all, query))?
            }
        };
        match query.limit.filter(|&limit| lifts.heeds(limit)) {
            Some(limit) => self.limited(selected, limit).map_err(self.misfit(query.at)),
            None => Ok(selected),
        }
    }

    /// Gives a problem its place.
    fn misfit(&self, at: Location) -> impl Fn(String) -> Mistake + Copy + use<'a> {
        let sql = self.sql;
        move |problem| sql.misfit(at, problem)
    }

    fn too_large(&self) -> Mistake {
        self.sql
            .mistake(Location::empty(), "it has too many subqueries and steps; split it into several queries")
    }
}

/// The slots of columns that have all been computed.
fn slots_in(columns: Vec<(String, Projected)>) -> Vec<(String, Slot)> {
    columns.into_iter().filter_map(|(name, value)| Some((name, value.as_column()?))).collect()
}

/// Some SQL, short enough for a message.
fn quoted(sql: &impl ToString) -> String {
    excerpt(sql.to_string().as_bytes())
}
