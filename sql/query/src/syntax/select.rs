//! Reads a select and its clauses. Every field of the parser's types is named, so that none is passed over.

use spilljoin_expr::Mistake;
use sqlparser::ast::{self, SelectItem};
use sqlparser::tokenizer::Location;

use super::query::START;
use super::{Distinct, Item, Reader, Select, terms_of};

impl Reader<'_> {
    pub(super) fn select(&mut self, select: ast::Select) -> Result<Select, Mistake> {
        let ast::Select {
            select_token,
            optimizer_hints: _,
            distinct,
            select_modifiers,
            top,
            top_before_distinct: _,
            projection,
            exclude,
            into,
            from,
            lateral_views,
            prewhere,
            selection,
            connect_by,
            group_by,
            cluster_by,
            distribute_by,
            sort_by,
            having,
            named_window,
            qualify,
            window_before_qualify: _,
            value_table_mode,
            flavor,
        } = select;
        let at = select_token.0.span.start.max(START);
        self.refuse_any(
            at,
            &[
                (top.is_some(), "TOP"),
                (into.is_some(), "INTO"),
                (exclude.is_some(), "EXCLUDE"),
                (!lateral_views.is_empty(), "LATERAL VIEW"),
                (prewhere.is_some(), "PREWHERE"),
                (!connect_by.is_empty(), "CONNECT BY"),
                (!cluster_by.is_empty(), "CLUSTER BY"),
                (!distribute_by.is_empty(), "DISTRIBUTE BY"),
                (!sort_by.is_empty(), "SORT BY"),
                (select_modifiers.is_some() || value_table_mode.is_some(), "SELECT with a modifier"),
            ],
        )?;
        let mut items =
            projection.into_iter().map(|item| self.item(item, at)).collect::<Result<Vec<_>, _>>()?;
        if flavor == ast::SelectFlavor::FromFirstNoSelect {
            items.push(Item::Star { at, table: None, excluded: Vec::new(), replaced: Vec::new() });
        }
        if items.is_empty() {
            return Err(self.sql.mistake(at, "it selects no column"));
        }
        let from = from.into_iter().map(|table| self.joined(table, at)).collect::<Result<_, _>>()?;
        let distinct = match distinct {
            None | Some(ast::Distinct::All) => Distinct::No,
            Some(ast::Distinct::Distinct) => Distinct::Rows,
            Some(ast::Distinct::On(values)) => Distinct::On(values),
        };
        let terms = selection.map(terms_of).unwrap_or_default();
        let groups = self.groups(group_by, at)?;
        Ok(Select { at, distinct, items, from, terms, groups, having, windows: named_window, qualify })
    }

    fn item(&self, item: SelectItem, after: Location) -> Result<Item, Mistake> {
        let (table, options) = match item {
            SelectItem::UnnamedExpr(value) => return Ok(Item::Value { value: value.into(), alias: None }),
            SelectItem::ExprWithAlias { expr, alias } => {
                return Ok(Item::Value { value: expr.into(), alias: Some(alias) });
            }
            SelectItem::ExprWithAliases { .. } => return Err(self.refusal(after, "AS with several names")),
            SelectItem::Wildcard(options) => (None, options),
            SelectItem::QualifiedWildcard(
                ast::SelectItemQualifiedWildcardKind::ObjectName(name),
                options,
            ) => (Some(self.plain_name(name, after)?), options),
            SelectItem::QualifiedWildcard(..) => return Err(self.refusal(after, "a * after an expression")),
        };
        let ast::WildcardAdditionalOptions {
            wildcard_token,
            opt_ilike,
            opt_exclude,
            opt_except,
            opt_replace,
            opt_rename,
            opt_alias,
        } = options;
        let at = wildcard_token.0.span.start;
        self.refuse_any(
            at,
            &[
                (opt_ilike.is_some(), "ILIKE after *"),
                (opt_except.is_some(), "EXCEPT"),
                (opt_rename.is_some(), "RENAME"),
                (opt_alias.is_some(), "AS after *"),
            ],
        )?;
        let excluded = match opt_exclude {
            None => Vec::new(),
            Some(ast::ExcludeSelectItem::Single(name)) => vec![name],
            Some(ast::ExcludeSelectItem::Multiple(names)) => names,
        };
        let excluded =
            excluded.into_iter().map(|name| self.plain_name(name, at)).collect::<Result<_, _>>()?;
        let replaced =
            opt_replace.into_iter().flat_map(|list| list.items).map(|item| (item.column_name, item.expr));
        Ok(Item::Star { at, table, excluded, replaced: replaced.collect() })
    }

    /// A name that has no dots.
    pub(super) fn plain_name(&self, name: ast::ObjectName, near: Location) -> Result<ast::Ident, Mistake> {
        match &name.0[..] {
            [ast::ObjectNamePart::Identifier(name)] => Ok(name.clone()),
            parts => {
                let at =
                    parts.first().and_then(|part| part.as_ident()).map_or(near, |first| first.span.start);
                Err(self.sql.mistake(at, "expected one name here, without a dot"))
            }
        }
    }
}
