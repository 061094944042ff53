//! The names of a join of two inputs, whose sides are `l` and `r`.

use std::sync::Arc;
use std::time::SystemTime;

use spilljoin_expr::{Expr, Names};
use spilljoin_frames::{Side, Sides};
use spilljoin_types::Error;
use spilljoin_types::schema::{Table, find_name};
use sqlparser::ast::Ident;

use crate::slots::Slots;

/// The columns that the expression of a flag may name.
#[derive(Clone, Copy)]
pub(super) struct SideNames<'a> {
    pub tables: &'a Sides<Arc<Table>>,
    /// Its first two scans are the left input and the right.
    pub slots: &'a Slots,
    /// The one input that a filter sees.
    pub only: Option<Side>,
    /// The names that are a key of both inputs, and so need no side.
    pub shared_keys: &'a [String],
    pub job_start: Option<SystemTime>,
}

fn prefix(side: Side) -> &'static str {
    if side == Side::Left { "l" } else { "r" }
}

impl Names for SideNames<'_> {
    fn column(&self, path: &[Ident]) -> Result<(Expr, usize), String> {
        let first = &path[0].value;
        let named_side =
            Side::BOTH.into_iter().find(|&side| path.len() > 1 && first.eq_ignore_ascii_case(prefix(side)));
        Ok(match named_side.map(|side| self.column_of(side, &path[1].value)) {
            Some(Ok(value)) => (value, 2),
            // An input may have a struct that is itself named `l` or `r`.
            Some(Err(problem)) => {
                (self.column_of_either(first).ok().filter(Expr::has_fields).ok_or(problem)?, 1)
            }
            None => (self.column_of_either(first)?, 1),
        })
    }

    fn job_start(&self) -> Option<SystemTime> {
        self.job_start
    }

    fn refusal_of_subqueries(&self) -> &'static str {
        "a subquery is not supported; use --how semi or --how anti, or spilljoin query"
    }
}

impl SideNames<'_> {
    fn column_of(&self, side: Side, name: &str) -> Result<Expr, String> {
        if self.only == Some(side.other()) {
            return Err(format!(
                "this filter sees only the {} input; use --condition for both",
                side.other()
            ));
        }
        let table = &self.tables[side];
        match table.find(name) {
            Ok(index) => self.slots.value(self.slots.scans[side.position()].first_slot + index),
            Err(_) if table.is_blank => Ok(Expr::null()),
            Err(error) => Err(error.to_string()),
        }
    }

    fn column_of_either(&self, name: &str) -> Result<Expr, String> {
        let tables = self.tables;
        if let Some(side) = self.only {
            return self.column_of(side, name);
        }
        let has = |side: &Side| !matches!(tables[*side].find_column(name), Err(Error::UnknownColumn { .. }));
        let has_exactly = |side: &Side| tables[*side].column_names().any(|own| own == name);
        let is_blank = |side: &Side| tables[*side].is_blank;
        let tests: [&dyn Fn(&Side) -> bool; 3] = [&has_exactly, &has, &is_blank];
        let mut sides = tests.into_iter().map(|test| Side::BOTH.into_iter().filter(test).collect::<Vec<_>>());
        match sides.find(|sides| !sides.is_empty()).as_deref() {
            Some(&[side]) => self.column_of(side, name),
            Some(_) if Side::BOTH.iter().all(is_blank) || self.shared_keys.iter().any(|key| key == name) => {
                self.column_of(Side::Left, name)
            }
            Some(_) => Err(format!("both inputs have a column {name:?}; write l.{name} or r.{name}")),
            None => {
                let names: Vec<_> = tables.left.column_names().chain(tables.right.column_names()).collect();
                let both = format!("the join of {} and {}", tables.left.name, tables.right.name);
                Err(find_name(&both, &names, name).err().map(|error| error.to_string()).unwrap_or_default())
            }
        }
    }
}
