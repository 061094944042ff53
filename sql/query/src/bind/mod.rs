//! Looks up a query's names, and makes a relation of it.

mod joins;
mod keys;
mod scope;
mod subqueries;

use std::cell::Cell;

use spilljoin_expr::{Expr, Mistake, Sql};
use spilljoin_types::schema::{Table, loosely_equal};
use spilljoin_types::{KeyOptions, MAX_COLUMNS, excerpt};
use sqlparser::ast;

use self::scope::{Found, NamedSlot, NamedTable, Scope, Sight};
use crate::relation::{Computation, Relation, Term};
use crate::relation_set::RelationSet;
use crate::slots::{Slot, Slots};
use crate::syntax::{self, Alias, From, Item, MAX_SCANS, MAX_SELECTS, QuerySyntax, Select};

/// A select's rows, and its columns by name.
pub(crate) struct Selected {
    pub relation: Relation,
    pub columns: Vec<(String, Slot)>,
}

/// The rows of some tables, and the names of their columns.
struct Tables {
    relation: Relation,
    scope: Scope,
}

/// One column of a select.
enum Selection {
    Slot(Slot),
    Computed(Expr),
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Outermost,
    Subquery,
}

/// Splitting subqueries may number base relations up to here. The rest are for each scan, select and full join.
const MOST_RELATIONS_TO_SPLIT: usize = RelationSet::CAPACITY - 2 * MAX_SCANS - MAX_SELECTS;

struct Binder<'a> {
    sql: Sql<'a>,
    /// One for each input.
    tables: &'a [Table],
    slots: Slots,
    keys: &'a KeyOptions,
    /// The keys that have been bound so far.
    key_count: Cell<usize>,
}

pub(crate) fn bind(
    syntax: &QuerySyntax,
    tables: &[Table],
    keys: &KeyOptions,
) -> Result<(Selected, Slots), Mistake> {
    let mut binder =
        Binder { sql: syntax.sql, tables, slots: Slots::default(), keys, key_count: Cell::new(0) };
    // The limit of a count is one on its single row.
    let limit = syntax.select.limit.filter(|_| syntax.count_column.is_none());
    let selected = binder.select(&syntax.select, limit, Place::Outermost)?;
    binder.check_key_flags()?;
    Ok((selected, binder.slots))
}

impl Binder<'_> {
    fn sight<'s>(&'s self, scope: &'s Scope, outer: Option<&'s Scope>) -> Sight<'s> {
        Sight { scope, outer, slots: &self.slots }
    }

    /// A select that names no column of another.
    fn select(&mut self, select: &Select, limit: Option<u64>, place: Place) -> Result<Selected, Mistake> {
        let (Tables { mut relation, scope }, _) = self.filtered(select, None)?;
        let mut selections = self.items(select, &scope, None)?;
        if place == Place::Subquery && limit.is_none() {
            relation = self.computed_by_component(relation, &mut selections);
        }
        let all = relation.relations(&self.slots);
        let relation = self.computed(relation, all, &mut selections, limit);
        let column =
            |(name, selection)| if let Selection::Slot(slot) = selection { Some((name, slot)) } else { None };
        Ok(Selected { relation, columns: selections.into_iter().filter_map(column).collect() })
    }

    /// Computes the selections that read only some base relations, and puts their slots in their place.
    fn computed(
        &mut self,
        input: Relation,
        readable: RelationSet,
        selections: &mut [(String, Selection)],
        limit: Option<u64>,
    ) -> Relation {
        let mut owner = limit.map(|_| self.slots.new_relation());
        let mut values = Vec::new();
        for (name, selection) in selections {
            if let Selection::Computed(value) = selection
                && self.slots.relations_of(value).is_within(readable)
            {
                let owner = *owner.get_or_insert_with(|| self.slots.new_relation());
                let slot = self.slots.add_computed(value.result_column(name.clone()), value, owner);
                values.push((slot, value.clone()));
                *selection = Selection::Slot(slot);
            }
        }
        match owner {
            Some(owner) => Relation::Compute(input.into(), Computation { owner, values, limit }),
            None => input,
        }
    }

    /// Computes values before a cross join, where they read only one side of it. A key on them may then replace it.
    fn computed_by_component(&mut self, input: Relation, selections: &mut [(String, Selection)]) -> Relation {
        let components = input.components([], &self.slots);
        if components.len() == 1 || self.slots.relation_count + components.len() > MOST_RELATIONS_TO_SPLIT {
            return input;
        }
        let mut parts = input.split(&components, &self.slots).into_iter().zip(components);
        let mut computed = |(part, own)| self.computed(part, own, selections, None);
        let first = computed(parts.next().expect("a relation has a component"));
        parts.map(computed).fold(first, Relation::cross)
    }

    /// The rows of a select's `from` and `where`. The terms that name columns of the `outer` select are left over.
    fn filtered(&mut self, select: &Select, outer: Option<&Scope>) -> Result<(Tables, Vec<Term>), Mistake> {
        let mut tables = self.from(&select.from[0])?;
        for from in &select.from[1..] {
            let next = self.from(from)?;
            tables = self.cross(tables, next, select.at)?;
        }
        let mut terms = Vec::new();
        for term in &select.terms {
            match term {
                syntax::Term::Plain(test) => terms.extend(self.terms(test, &tables.scope, outer)?),
                syntax::Term::Subquery { is_negated, operands, select } => {
                    tables = self.tested_by(tables, *is_negated, operands, select)?;
                }
            }
        }
        let relations = tables.relation.relations(&self.slots);
        let (own, correlated) = terms.into_iter().partition(|term| term.is_within(relations));
        Ok((Tables { relation: Relation::Filter(tables.relation.into(), own), ..tables }, correlated))
    }

    fn terms(&self, test: &ast::Expr, scope: &Scope, outer: Option<&Scope>) -> Result<Vec<Term>, Mistake> {
        let condition = self.sql.bind_condition(test, &self.sight(scope, outer))?;
        self.terms_of(condition, &test.to_string())
    }

    fn from(&mut self, from: &From) -> Result<Tables, Mistake> {
        match from {
            From::Join(join) => self.join(join),
            From::Select(select, alias) => {
                let selected = self.select(select, select.limit, Place::Subquery)?;
                let is_blank = selected.columns.is_empty();
                self.named(selected, alias, is_blank)
            }
            From::Input(input, alias) => {
                let table = &self.tables[*input];
                let scan = self.slots.add_scan(*input, alias.name.clone(), &table.columns);
                let columns = table.column_names().map(String::from).zip(self.slots.scans[scan].first_slot..);
                self.named(
                    Selected { relation: Relation::Scan(scan), columns: columns.collect() },
                    alias,
                    table.is_blank,
                )
            }
        }
    }

    fn named(&self, selected: Selected, alias: &Alias, is_blank: bool) -> Result<Tables, Mistake> {
        let Selected { relation, columns } = selected;
        if alias.columns.len() > columns.len() && !is_blank {
            let problem =
                format!("it names {} columns of a table that has {}", alias.columns.len(), columns.len());
            return Err(self.sql.misfit(alias.at, problem));
        }
        let named = |(index, (name, slot)): (usize, (String, Slot))| NamedSlot {
            table: alias.name.clone(),
            name: alias.columns.get(index).cloned().unwrap_or(name),
            slot,
            is_hidden: false,
        };
        let columns = columns.into_iter().enumerate().map(named).collect();
        Ok(Tables {
            relation,
            scope: Scope { columns, tables: vec![NamedTable { name: alias.name.clone(), is_blank }] },
        })
    }

    /// A select's columns, with their names.
    fn items(
        &self,
        select: &Select,
        scope: &Scope,
        outer: Option<&Scope>,
    ) -> Result<Vec<(String, Selection)>, Mistake> {
        let mut selections = Vec::new();
        for item in &select.items {
            match item {
                Item::Star { at, table, excluded } => {
                    let columns = self.star(scope, table.as_ref(), excluded)?;
                    selections
                        .extend(columns.map(|column| (column.name.clone(), Selection::Slot(column.slot))));
                    if selections.len() > MAX_COLUMNS {
                        return Err(self.sql.misfit(
                            *at,
                            format!("it has more than {MAX_COLUMNS} columns, which is the limit"),
                        ));
                    }
                }
                Item::Value { value, alias } => {
                    let (name, selection) = self.selection(value, self.sight(scope, outer))?;
                    selections.push((alias.as_ref().map_or(name, |alias| alias.value.clone()), selection));
                }
            }
        }
        Ok(selections)
    }

    fn star<'s>(
        &self,
        scope: &'s Scope,
        table: Option<&'s ast::Ident>,
        excluded: &'s [ast::Ident],
    ) -> Result<impl Iterator<Item = &'s NamedSlot> + use<'s>, Mistake> {
        if let Some(table) = table.filter(|table| !scope.has_table(&table.value)) {
            return Err(self.sql.misfit(table.span.start, scope.unknown_table(&table.value)));
        }
        let table = table.map(|table| table.value.as_str());
        let is_it = |column: &NamedSlot, name: &ast::Ident| loosely_equal(&column.name, &name.value);
        if let Some(name) =
            excluded.iter().find(|name| !scope.visible(table).any(|column| is_it(column, name)))
        {
            return Err(self.sql.misfit(name.span.start, scope.unknown(table, &name.value)));
        }
        Ok(scope.visible(table).filter(move |column| !excluded.iter().any(|name| is_it(column, name))))
    }

    /// One column, and the name that it has without an alias.
    fn selection(&self, mut value: &ast::Expr, sight: Sight) -> Result<(String, Selection), Mistake> {
        while let ast::Expr::Nested(inner) = value {
            value = inner;
        }
        let path = match value {
            ast::Expr::Identifier(name) => std::slice::from_ref(name),
            ast::Expr::CompoundIdentifier(path) => path,
            _ => &[],
        };
        // A column that is only passed on keeps its type and its spelling, which no expression would.
        if !path.is_empty()
            && let Ok((Found::Slot(column), taken)) = sight.find(path)
            && taken == path.len()
        {
            return Ok((column.name.clone(), Selection::Slot(column.slot)));
        }
        let computed = self.sql.bind_value(value, &sight)?;
        let name = path.last().map_or_else(|| value.to_string(), |field| field.value.clone());
        Ok((name, Selection::Computed(computed)))
    }
}

/// Some SQL, short enough for a message.
fn quoted(sql: &impl ToString) -> String {
    excerpt(sql.to_string().as_bytes())
}
