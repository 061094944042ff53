//! The names that one expression can see: columns, then the select's aliases, then the columns of outer selects.

use std::collections::HashMap;
use std::time::SystemTime;

use spilljoin_expr::{Expr, Names};
use spilljoin_types::schema::loosely_equal;
use sqlparser::ast::{self, Ident};
use sqlparser::tokenizer::Span;

use super::Binder;
use super::scope::{Found, Scope};
use crate::slots::Slot;
use crate::syntax::{Special, name_of, span_of};

/// An alias is bound anew at each use, so aliases of aliases could multiply an expression without end.
const MAX_ALIAS_USES: usize = 8192;
const MAX_ALIAS_DEPTH: usize = 24;

/// The values of the aggregates, window functions, subqueries and grouped expressions that have been bound, by their addresses.
pub(super) type Resolved = HashMap<*const ast::Expr, Expr>;

#[derive(Clone, Copy)]
pub(super) struct Sight<'a> {
    pub binder: &'a Binder<'a>,
    pub scope: &'a Scope,
    pub aliases: &'a [(&'a Ident, &'a ast::Expr)],
    pub resolved: Option<&'a Resolved>,
    /// Whether an alias hides a column of the same name.
    pub prefers_aliases: bool,
    /// How many aliases the expression is inside of.
    pub depth: usize,
}

/// What a name stands for.
pub(super) enum Meaning {
    Column(Slot),
    /// The select's alias at this position.
    Alias(usize),
    Null,
}

impl<'a> Sight<'a> {
    /// Only some tables' columns.
    pub fn of(binder: &'a Binder<'a>, scope: &'a Scope) -> Self {
        Self { binder, scope, aliases: &[], resolved: None, prefers_aliases: false, depth: 0 }
    }

    /// What a path starts with, and how many of its names that takes.
    pub fn find(self, path: &[Ident]) -> Result<(Meaning, usize), String> {
        let (first, slots, levels) = (path[0].value.as_str(), &self.binder.slots, &self.binder.levels);
        // A scope's distance is the number of selects between it and the expression.
        let scopes =
            || [self.scope].into_iter().chain(levels.iter().rev().map(|level| &level.scope)).enumerate();
        let meaning = |found: Found<'a>, distance: usize| match found {
            Found::Null => Meaning::Null,
            Found::Slot(named) => Meaning::Column(self.binder.slot_from_outside(named.slot, distance)),
        };
        let with_table = scopes().find(|(_, scope)| path.len() > 1 && scope.has_table(first));
        for (distance, scope) in scopes().filter(|(_, scope)| path.len() > 1 && scope.has_table(first)) {
            if let Some(found) = scope.find(Some(first), &path[1].value, slots)? {
                return Ok((meaning(found, distance), 2));
            }
        }
        let alias = self.aliases.iter().rposition(|(name, _)| loosely_equal(&name.value, first));
        let alias = alias.filter(|_| with_table.is_none());
        // A struct may have the name of its table.
        let has_fields = |found: &Found| found.value(slots).is_ok_and(|value| value.has_fields());
        for (distance, scope) in scopes() {
            if let Some(alias) = alias.filter(|_| self.prefers_aliases) {
                return Ok((Meaning::Alias(alias), 1));
            }
            match (
                scope.find(None, first, slots)?.filter(|found| with_table.is_none() || has_fields(found)),
                alias,
            ) {
                (Some(Found::Null) | None, Some(alias)) => return Ok((Meaning::Alias(alias), 1)),
                (Some(found), _) => return Ok((meaning(found, distance), 1)),
                (None, None) => {}
            }
        }
        let starts_with_schema = path.len() > 2 && scopes().any(|(_, scope)| scope.has_table(&path[1].value));
        match with_table {
            Some((_, scope)) => Err(scope.unknown(Some(first), &path[1].value)),
            None if starts_with_schema => self.find(&path[1..]).map(|(meaning, taken)| (meaning, taken + 1)),
            None if path.len() > 1 => Err(self.scope.unknown_table(first)),
            None => Err(self.scope.unknown(None, first)),
        }
    }

    /// An alias's expression, and what that can see: the aliases before it.
    pub fn inside_alias(self, alias: usize) -> Result<(&'a ast::Expr, Self), String> {
        let uses = self.binder.alias_uses.replace(self.binder.alias_uses.get() + 1);
        if uses > MAX_ALIAS_USES || self.depth > MAX_ALIAS_DEPTH {
            return Err("too many aliases build on each other; compute some of them in a subquery".into());
        }
        let inside =
            Self { aliases: &self.aliases[..alias], prefers_aliases: false, depth: self.depth + 1, ..self };
        Ok((self.aliases[alias].1, inside))
    }
}

impl Names for Sight<'_> {
    fn column(&self, path: &[Ident]) -> Result<(Expr, usize), String> {
        let (meaning, taken) = self.find(path)?;
        let value = match meaning {
            Meaning::Column(slot) => self.binder.slots.value(slot)?,
            Meaning::Null => Expr::null(),
            Meaning::Alias(alias) => {
                let (value, inside) = self.inside_alias(alias)?;
                self.binder.sql.bind_value(value, &inside).map_err(|mistake| mistake.problem)?
            }
        };
        Ok((value, taken))
    }

    fn resolved(&self, part: &ast::Expr) -> Option<(Result<Expr, String>, Span)> {
        if let ast::Expr::Function(function) = part
            && function.over.is_none()
            && ["row_number", "rank", "dense_rank", "lag", "lead", "first_value", "last_value"]
                .contains(&&*name_of(function))
        {
            return Some((Err(format!("{}() needs OVER", name_of(function))), span_of(function)));
        }
        let value = self.resolved.and_then(|resolved| resolved.get(&std::ptr::from_ref(part)));
        let Some(special) = Special::of(part) else {
            return value.map(|value| (Ok(value.clone()), Span::empty()));
        };
        let misplaced = || match special {
            Special::Subquery(..) => self.refusal_of_subqueries().into(),
            Special::Window(function, _) => {
                format!(
                    "{}() OVER may only stand in SELECT, QUALIFY or ORDER BY, and not inside another aggregate or window",
                    name_of(function)
                )
            }
            Special::Aggregate(_) if !self.binder.levels.is_empty() => {
                "an aggregate is not supported here; if it is one of the outer select, compute it there first"
                    .into()
            }
            Special::Aggregate(function) | Special::Grouping(function) => {
                format!(
                    "{}() may only stand in SELECT, HAVING, QUALIFY or ORDER BY, and not inside another aggregate",
                    name_of(function)
                )
            }
        };
        Some((value.cloned().ok_or_else(misplaced), special.span()))
    }

    fn refusal_of_subqueries(&self) -> &'static str {
        "a subquery is not supported here"
    }

    fn job_start(&self) -> Option<SystemTime> {
        self.binder.job_start
    }
}
