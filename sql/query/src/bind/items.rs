//! The columns that a select lists, with each `*` written out.

use spilljoin_expr::{Mistake, Projected};
use spilljoin_types::MAX_COLUMNS;
use spilljoin_types::schema::loosely_equal;
use sqlparser::ast::{self, Ident};
use sqlparser::tokenizer::Location;

use super::Binder;
use super::scope::{Found, NamedSlot, Scope};
use super::select::{Rows, path_of};
use super::sight::Sight;
use crate::slots::Slot;
use crate::syntax::{Item, Select, arguments_of, name_of, unnested};

/// One column of a select.
pub(super) struct Selection<'q> {
    pub name: String,
    pub source: Source<'q>,
}

#[derive(Clone, Copy)]
pub(super) enum Source<'q> {
    /// A column that the `*` at this place stands for.
    Star(Slot, Location),
    /// An expression, which can see so many of the select's aliases.
    Value(&'q ast::Expr, usize),
}

impl Binder<'_> {
    pub(super) fn selections<'q>(
        &self,
        select: &'q Select,
        scope: &Scope,
    ) -> Result<Vec<Selection<'q>>, Mistake> {
        let mut selections = Vec::new();
        let mut aliases = 0;
        for item in &select.items {
            match item {
                Item::Star { at, table, excluded, replaced } => {
                    if select.from.is_empty() {
                        return Err(self.sql.mistake(*at, "* needs a FROM"));
                    }
                    let named = excluded.iter().chain(replaced.iter().map(|(name, _)| name));
                    let columns = self.star(scope, table.as_ref(), named)?;
                    for column in
                        columns.filter(|column| !excluded.iter().any(|name| is_called(column, name)))
                    {
                        let replacement = replaced.iter().find(|(name, _)| is_called(column, name));
                        let source = replacement.map_or(Source::Star(column.slot, *at), |(_, value)| {
                            Source::Value(value, aliases)
                        });
                        selections.push(Selection { name: column.name.clone(), source });
                    }
                    if selections.len() > MAX_COLUMNS {
                        return Err(self.sql.misfit(
                            *at,
                            format!("it has more than {MAX_COLUMNS} columns, which is the limit"),
                        ));
                    }
                }
                Item::Value { value, alias } => {
                    let name = alias
                        .as_ref()
                        .map_or_else(|| self.usual_name(value, scope), |alias| alias.value.clone());
                    selections.push(Selection { name, source: Source::Value(value, aliases) });
                    aliases += usize::from(alias.is_some());
                }
            }
        }
        Ok(selections)
    }

    /// The columns of a `*`, among which the `named` ones must be.
    fn star<'s>(
        &self,
        scope: &'s Scope,
        table: Option<&'s Ident>,
        mut named: impl Iterator<Item = &'s Ident>,
    ) -> Result<impl Iterator<Item = &'s NamedSlot>, Mistake> {
        if let Some(table) = table.filter(|table| !scope.has_table(&table.value)) {
            return Err(self.sql.misfit(table.span.start, scope.unknown_table(&table.value)));
        }
        let table = table.map(|table| table.value.as_str());
        match named.find(|name| !scope.visible(table).any(|column| is_called(column, name))) {
            Some(name) => Err(self.sql.misfit(name.span.start, scope.unknown(table, &name.value))),
            None => Ok(scope.visible(table)),
        }
    }

    /// The name that a column has without an alias. One that is passed on keeps its table's spelling.
    fn usual_name(&self, value: &ast::Expr, scope: &Scope) -> String {
        match (path_of(value), unnested(value)) {
            ([table @ .., name], _) => {
                match scope.find(table.last().map(|table| table.value.as_str()), &name.value, &self.slots) {
                    Ok(Some(Found::Slot(column))) => column.name.clone(),
                    _ => name.value.clone(),
                }
            }
            (_, ast::Expr::Function(call)) if is_count_of_rows(call) => "count".into(),
            (_, value) => value.to_string(),
        }
    }

    /// A selection's values, before any grouping.
    pub(super) fn ungrouped_column(&self, rows: &Rows, source: Source) -> Result<Projected, Mistake> {
        match source {
            Source::Star(slot, _) => Ok(Projected::Column(slot)),
            Source::Value(value, aliases) => {
                self.ungrouped(value, Sight { aliases: &rows.aliases[..aliases], ..self.sight(rows) })
            }
        }
    }

    pub(super) fn column(&self, rows: &Rows, selection: &Selection) -> Result<(String, Projected), Mistake> {
        let own = self.ungrouped_column(rows, selection.source)?;
        let value = match (selection.source, &rows.regrouping) {
            (Source::Value(value, _), _) => self.regrouped(rows, own, value)?,
            (Source::Star(_, at), Some(regrouping)) => {
                regrouping.apply(own, &self.slots).map_err(self.misfit(at))?
            }
            (Source::Star(..), None) => own,
        };
        Ok((selection.name.clone(), value))
    }

    /// The position among so many columns that a whole number in `group by` or `order by` stands for.
    pub(super) fn position(&self, value: &ast::Expr, columns: usize) -> Result<Option<usize>, Mistake> {
        let ast::Expr::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), span }) =
            unnested(value)
        else {
            return Ok(None);
        };
        match digits.parse::<usize>() {
            Ok(position) if (1..=columns).contains(&position) => Ok(Some(position - 1)),
            _ => Err(self.sql.misfit(span.start, format!("a column's position is from 1 to {columns}"))),
        }
    }
}

fn is_called(column: &NamedSlot, name: &Ident) -> bool {
    loosely_equal(&column.name, &name.value)
}

fn is_count_of_rows(call: &ast::Function) -> bool {
    name_of(call) == "count"
        && arguments_of(call).iter().all(Option::is_none)
        && call.filter.is_none()
        && call.over.is_none()
}
