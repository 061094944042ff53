//! Reads a select and its clauses. Every field of the parser's types is named, so that none is passed over.

use std::rc::Rc;

use spilljoin_expr::Mistake;
use sqlparser::ast::{self, Expr, GroupByExpr, InTarget, LimitClause, SelectItem, SetExpr, UnaryOperator};
use sqlparser::tokenizer::Location;

use super::{Item, Reader, Select, Size, Term, terms_of};

const START: Location = Location { line: 1, column: 1 };

impl Reader<'_> {
    pub(super) fn query(&mut self, query: ast::Query) -> Result<Select, Mistake> {
        let ast::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        let outer_names = self.named.len();
        if let Some(with) = with {
            self.refuse_any(with.with_token.0.span.start, &[(with.recursive, "RECURSIVE")])?;
            for cte in with.cte_tables {
                let position = |at: Location| self.tokens.partition_point(|token| token.span.start < at);
                let tokens = position(cte.closing_paren_token.0.span.start)
                    .saturating_sub(position(cte.alias.name.span.start));
                let (alias, mut select) = (self.alias(cte.alias)?, self.query(*cte.query)?);
                select.size.repeated_tokens += tokens;
                self.named.push((alias, Rc::new(select)));
            }
        }
        let mut select = match *body {
            SetExpr::Select(select) => self.select(*select)?,
            SetExpr::Query(query) => self.query(*query)?,
            SetExpr::SetOperation { op, .. } => return Err(self.refusal(START, &op.to_string())),
            SetExpr::Values(_) => return Err(self.refusal(START, "VALUES")),
            SetExpr::Insert(_) => return Err(self.refusal(START, "INSERT")),
            SetExpr::Update(_) => return Err(self.refusal(START, "UPDATE")),
            SetExpr::Delete(_) => return Err(self.refusal(START, "DELETE")),
            SetExpr::Merge(_) => return Err(self.refusal(START, "MERGE")),
            SetExpr::Table(_) => return Err(self.refusal(START, "TABLE")),
        };
        self.named.truncate(outer_names);
        self.refuse_any(
            select.at,
            &[
                (order_by.is_some(), "ORDER BY"),
                (fetch.is_some(), "FETCH"),
                (!locks.is_empty() || for_clause.is_some(), "FOR"),
                (settings.is_some(), "SETTINGS"),
                (format_clause.is_some(), "FORMAT"),
                (!pipe_operators.is_empty(), "the operator |>"),
            ],
        )?;
        let limit = limit_clause.map(|clause| self.limit(clause, select.at)).transpose()?.flatten();
        select.limit = select.limit.into_iter().chain(limit).min();
        Ok(select)
    }

    fn limit(&self, clause: LimitClause, after: Location) -> Result<Option<u64>, Mistake> {
        let LimitClause::LimitOffset { limit, offset: None, limit_by } = clause else {
            return Err(self.refusal(after, "OFFSET"));
        };
        self.refuse_any(after, &[(!limit_by.is_empty(), "LIMIT BY")])?;
        let rows = |limit: Expr| {
            let number = match &limit {
                Expr::Value(value) if let ast::Value::Number(digits, _) = &value.value => {
                    digits.replace('_', "").parse().ok()
                }
                _ => None,
            };
            let at = super::tokens::find(self.tokens, after, "limit");
            number.ok_or_else(|| self.sql.mistake(at, "LIMIT takes a whole number of rows"))
        };
        limit.map(rows).transpose()
    }

    fn select(&mut self, select: ast::Select) -> Result<Select, Mistake> {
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
        let is_grouped =
            !matches!(&group_by, GroupByExpr::Expressions(keys, more) if keys.is_empty() && more.is_empty());
        self.refuse_any(
            at,
            &[
                (is_grouped, "GROUP BY"),
                (having.is_some(), "HAVING"),
                (distinct.is_some_and(|distinct| distinct != ast::Distinct::All), "DISTINCT"),
                (!named_window.is_empty(), "WINDOW"),
                (qualify.is_some(), "QUALIFY"),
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
        if from.is_empty() {
            return Err(self
                .sql
                .mistake(at, "it has no FROM; name a file in single quotes, as in FROM 'orders.csv'"));
        }
        let mut items =
            projection.into_iter().map(|item| self.item(item, at)).collect::<Result<Vec<_>, _>>()?;
        if flavor == ast::SelectFlavor::FromFirstNoSelect {
            items.push(Item::Star { at, table: None, excluded: Vec::new() });
        }
        if items.is_empty() {
            return Err(self.sql.mistake(at, "it selects no column"));
        }
        let mut size = Size { selects: 1, ..Size::default() };
        let from =
            from.into_iter().map(|table| self.joined(table, &mut size, at)).collect::<Result<_, _>>()?;
        let terms =
            selection.map(terms_of).unwrap_or_default().into_iter().map(|term| self.term(term, &mut size));
        let terms = terms.collect::<Result<_, _>>()?;
        Ok(Select { at, items, from, terms, limit: None, size })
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
                (opt_replace.is_some(), "REPLACE"),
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
        Ok(Item::Star { at, table, excluded })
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

    fn term(&mut self, term: Expr, size: &mut Size) -> Result<Term, Mistake> {
        if !tests_subquery(&term) {
            return Ok(Term::Plain(term.into()));
        }
        let mut is_negated = false;
        let mut test = term;
        let (negated, operands, query) = loop {
            test = match test {
                Expr::Nested(inner) => *inner,
                Expr::UnaryOp { expr, .. } => {
                    is_negated = !is_negated;
                    *expr
                }
                Expr::Exists { subquery, negated } => break (negated, Vec::new(), subquery),
                Expr::In { expr, target: InTarget::Subquery(query), negated, .. } => match *expr {
                    Expr::Tuple(operands) => break (negated, operands, query),
                    operand => break (negated, vec![operand], query),
                },
                other => return Ok(Term::Plain(other.into())),
            };
        };
        let select = self.query(*query)?;
        self.grow(size, &select.size, select.at)?;
        Ok(Term::Subquery { is_negated: is_negated != negated, operands, select })
    }
}

/// Whether a term is `exists` or `in (select …)`, inside any `not` and parentheses.
fn tests_subquery(mut term: &Expr) -> bool {
    while let Expr::Nested(inner) | Expr::UnaryOp { op: UnaryOperator::Not, expr: inner } = term {
        term = inner;
    }
    matches!(term, Expr::Exists { .. } | Expr::In { target: InTarget::Subquery(_), .. })
}

/// Takes away a lone `count(*)`, and gives its place and its name.
pub(super) fn take_count(select: &mut Select) -> Option<(Location, String)> {
    let [Item::Value { value, alias }] = &select.items[..] else { return None };
    let Expr::Function(function) = &**value else { return None };
    let is_count =
        ["count(*)", "count(1)"].iter().any(|count| function.to_string().eq_ignore_ascii_case(count));
    let at = function.name.0.first()?.as_ident().filter(|_| is_count)?.span.start;
    let name = alias.as_ref().map_or("count", |alias| &alias.value).to_owned();
    select.items.clear();
    Some((at, name))
}
