//! The names of the tables in a `from`, and of their columns.

use spilljoin_expr::Expr;
use spilljoin_types::excerpt;
use spilljoin_types::schema::{find_name, loosely_equal};

use crate::slots::{Slot, Slots};

/// The columns of some tables in a `from`.
#[derive(Clone, Default)]
pub(super) struct Scope {
    pub columns: Vec<NamedSlot>,
    pub tables: Vec<NamedTable>,
    /// The columns that a subquery among groups cannot name.
    pub ungrouped: Vec<String>,
}

#[derive(Clone)]
pub(super) struct NamedSlot {
    pub table: Option<String>,
    pub name: String,
    pub slot: Slot,
    /// Whether only its table's name reaches it, since `using` has merged it with another.
    pub is_hidden: bool,
}

#[derive(Clone)]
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
        if self.ungrouped.iter().any(|own| loosely_equal(own, name)) {
            return format!("{name} must be in GROUP BY by itself, for a subquery to name it");
        }
        let names: Vec<_> = self.visible(table).map(|column| column.name.as_str()).collect();
        if names.is_empty() {
            return format!("there is no column {name:?} here");
        }
        let own: Vec<_> = self.tables.iter().filter_map(|table| table.name.as_deref()).collect();
        let place = match (table, &own[..]) {
            (Some(table), _) | (None, &[table]) => table.into(),
            (None, []) => "the result".into(),
            (None, _) => format!("the join of {}", own.join(", ")),
        };
        find_name(&place, &names, name).err().map(|error| error.to_string()).unwrap_or_default()
    }

    pub fn unknown_table(&self, name: &str) -> String {
        let own: Vec<_> = self.tables.iter().filter_map(|table| table.name.as_deref()).collect();
        let known =
            if own.is_empty() { String::new() } else { format!("; the tables are {}", own.join(", ")) };
        format!("there is no table {name:?} here{known}")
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
