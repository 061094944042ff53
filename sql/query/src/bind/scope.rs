//! The names that a part of a query can see.

use spilljoin_expr::{Expr, Names};
use spilljoin_types::excerpt;
use spilljoin_types::schema::{find_name, loosely_equal};
use sqlparser::ast::Ident;

use crate::slots::{Slot, Slots};

/// The columns of some tables in a `from`.
#[derive(Default)]
pub(super) struct Scope {
    pub columns: Vec<NamedSlot>,
    pub tables: Vec<NamedTable>,
}

#[derive(Clone)]
pub(super) struct NamedSlot {
    pub table: Option<String>,
    pub name: String,
    pub slot: Slot,
    /// Whether only its table's name reaches it, since `using` has merged it with another.
    pub is_hidden: bool,
}

pub(super) struct NamedTable {
    pub name: Option<String>,
    /// Whether it has no row and no header, and so has a null for any column that is asked of it.
    pub is_blank: bool,
}

/// What a name stands for.
#[derive(Clone, Copy)]
pub(super) enum Found<'a> {
    Slot(&'a NamedSlot),
    Null,
}

/// A scope, and those of the selects around it.
#[derive(Clone, Copy)]
pub(super) struct Sight<'a> {
    pub scope: &'a Scope,
    pub outer: Option<&'a Scope>,
    pub slots: &'a Slots,
}

fn is_named(own: &Option<String>, name: &str) -> bool {
    own.as_ref().is_some_and(|own| loosely_equal(own, name))
}

impl NamedSlot {
    fn label(&self) -> String {
        self.table.iter().chain([&self.name]).cloned().collect::<Vec<_>>().join(".")
    }
}

impl Scope {
    pub fn has_table(&self, name: &str) -> bool {
        self.tables.iter().any(|table| is_named(&table.name, name))
    }

    /// The columns of one table, or else those that need no table's name.
    pub fn visible<'a>(&'a self, table: Option<&str>) -> impl Iterator<Item = &'a NamedSlot> {
        self.columns
            .iter()
            .filter(move |column| table.map_or(!column.is_hidden, |name| is_named(&column.table, name)))
    }

    /// The one column of this name or, failing that, the one that differs from it only in case.
    pub fn find(&self, table: Option<&str>, name: &str, slots: &Slots) -> Result<Option<Found<'_>>, String> {
        let mut found: Vec<_> = self.visible(table).filter(|column| column.name == name).collect();
        if found.is_empty() {
            found.extend(self.visible(table).filter(|column| loosely_equal(&column.name, name)));
        }
        let is_blank = |own: &NamedTable| own.is_blank && table.is_none_or(|name| is_named(&own.name, name));
        match found[..] {
            [] => Ok(self.tables.iter().any(is_blank).then_some(Found::Null)),
            [only] if slots[only.slot].column.repeated && slots[only.slot].column.name == only.name => {
                Err(format!("the header has {name:?} more than once; give the columns names, as in t(a, b)"))
            }
            [only] => Ok(Some(Found::Slot(only))),
            _ => {
                let labels: Vec<_> = found.iter().map(|column| excerpt(column.label().as_bytes())).collect();
                Err(format!("{name:?} is ambiguous; write {}", labels.join(" or ")))
            }
        }
    }

    /// Says that there is no such column, and which is nearest.
    pub fn unknown(&self, table: Option<&str>, name: &str) -> String {
        let names: Vec<_> = self.visible(table).map(|column| column.name.as_str()).collect();
        let own: Vec<_> = self.tables.iter().filter_map(|table| table.name.as_deref()).collect();
        let place = match (table, &own[..]) {
            (Some(table), _) | (None, &[table]) => table.into(),
            (None, []) => "the subquery".into(),
            (None, _) => format!("the join of {}", own.join(", ")),
        };
        find_name(&place, &names, name).err().map(|error| error.to_string()).unwrap_or_default()
    }

    pub fn unknown_table(&self, name: &str) -> String {
        let own: Vec<_> = self.tables.iter().filter_map(|table| table.name.as_deref()).collect();
        format!("there is no table {name:?} here; the tables are {}", own.join(", "))
    }
}

impl<'a> Sight<'a> {
    /// What a path starts with, and how many of its names that takes.
    pub fn find(self, path: &[Ident]) -> Result<(Found<'a>, usize), String> {
        let first = path[0].value.as_str();
        let scopes = || [self.scope].into_iter().chain(self.outer);
        let with_table = scopes().find(|scope| path.len() > 1 && scope.has_table(first));
        if let Some(scope) = with_table
            && let Some(found) = scope.find(Some(first), &path[1].value, self.slots)?
        {
            return Ok((found, 2));
        }
        for scope in scopes() {
            // A struct may have the name of its table.
            let has_fields = |found: &Found| matches!(found, Found::Slot(named) if self.slots.value(named.slot).is_ok_and(|value| value.has_fields()));
            let found = scope.find(None, first, self.slots)?;
            if let Some(found) = found.filter(|found| with_table.is_none() || has_fields(found)) {
                return Ok((found, 1));
            }
        }
        Err(match with_table {
            Some(scope) => scope.unknown(Some(first), &path[1].value),
            None if path.len() > 1 => self.scope.unknown_table(first),
            None => self.scope.unknown(None, first),
        })
    }
}

impl Found<'_> {
    pub fn value(self, slots: &Slots) -> Result<Expr, String> {
        match self {
            Found::Slot(named) => slots.value(named.slot),
            Found::Null => Ok(Expr::null()),
        }
    }
}

impl Names for Sight<'_> {
    fn column(&self, path: &[Ident]) -> Result<(Expr, usize), String> {
        let (found, taken) = self.find(path)?;
        Ok((found.value(self.slots)?, taken))
    }

    fn refusal_of_subqueries(&self) -> &'static str {
        "a subquery is not supported here: it may stand in FROM, or as [NOT] EXISTS or [NOT] IN among the terms \
         that WHERE joins with AND"
    }
}
