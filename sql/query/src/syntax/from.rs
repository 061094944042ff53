//! Reads the tables of a `from`, and the joins between them.

use std::rc::Rc;

use spilljoin_expr::Mistake;
use spilljoin_frames::JoinKind;
use spilljoin_types::schema::loosely_equal;
use sqlparser::ast::{self, JoinConstraint, JoinOperator, TableFactor};
use sqlparser::tokenizer::Location;

use super::{Alias, Constraint, From, Join, Reader, terms_of, tokens};

impl From {
    /// Where its last table is named.
    fn at(&self) -> Location {
        match self {
            From::Input(_, alias) | From::Query(_, alias) => alias.at,
            From::Join(join) => join.right.at(),
        }
    }
}

impl Reader<'_> {
    /// `after` is a place before the tables, from which a refused word is looked for.
    pub(super) fn joined(&mut self, table: ast::TableWithJoins, after: Location) -> Result<From, Mistake> {
        let mut left = self.table(table.relation, after)?;
        for ast::Join { relation, global: is_as_of, join_operator } in table.joins {
            let at = tokens::find(self.tokens, left.at(), "join");
            let is_cross = matches!(join_operator, JoinOperator::CrossJoin(_));
            let (kind, constraint) = self.kind(join_operator, left.at())?;
            let right = self.table(relation, at)?;
            let constraint = match constraint {
                JoinConstraint::On(condition) => Constraint::On(terms_of(condition)),
                JoinConstraint::Using(names) => Constraint::Using(
                    names.into_iter().map(|name| self.plain_name(name, at)).collect::<Result<_, _>>()?,
                ),
                JoinConstraint::UsingAlias(..) => return Err(self.refusal(at, "USING with AS")),
                JoinConstraint::Natural => Constraint::Natural,
                JoinConstraint::None if is_cross => Constraint::On(Vec::new()),
                JoinConstraint::None => {
                    return Err(self
                        .sql
                        .mistake(at, "this join needs ON or USING; for all pairs, write CROSS JOIN"));
                }
            };
            if is_as_of && !matches!(kind, JoinKind::Inner | JoinKind::Left) {
                let problem = format!(
                    "an as-of join gives each left row one partner, so it is inner or left, not {kind}"
                );
                return Err(self.sql.mistake(at, problem));
            }
            let usage = self.usage.get_mut();
            usage.has_as_of |= is_as_of;
            usage.has_unnamed_columns |= matches!(constraint, Constraint::Natural);
            left = From::Join(Box::new(Join { at, left, right, kind, is_as_of, constraint }));
        }
        Ok(left)
    }

    fn kind(&self, operator: JoinOperator, after: Location) -> Result<(JoinKind, JoinConstraint), Mistake> {
        use JoinOperator::*;
        let refused = match operator {
            Join(on) | Inner(on) | CrossJoin(on) => return Ok((JoinKind::Inner, on)),
            Left(on) | LeftOuter(on) => return Ok((JoinKind::Left, on)),
            Right(on) | RightOuter(on) => return Ok((JoinKind::Right, on)),
            FullOuter(on) => return Ok((JoinKind::Full, on)),
            Semi(on) | LeftSemi(on) => return Ok((JoinKind::Semi, on)),
            Anti(on) | LeftAnti(on) => return Ok((JoinKind::Anti, on)),
            RightSemi(_) => "RIGHT SEMI JOIN",
            RightAnti(_) => "RIGHT ANTI JOIN",
            CrossApply | OuterApply => "APPLY",
            AsOf { .. } => "MATCH_CONDITION",
            StraightJoin(_) => "STRAIGHT_JOIN",
            ArrayJoin | LeftArrayJoin | InnerArrayJoin => "ARRAY JOIN",
        };
        Err(self.refusal(after, refused))
    }

    fn table(&mut self, table: TableFactor, after: Location) -> Result<From, Mistake> {
        let refused = match table {
            TableFactor::Table {
                name,
                alias,
                args,
                with_hints,
                version,
                with_ordinality,
                partitions,
                json_path,
                sample,
                index_directives,
                inheritance,
            } => {
                let has_hints =
                    !with_hints.is_empty() || !index_directives.is_empty() || inheritance.is_some();
                let has_parts = version.is_some() || !partitions.is_empty() || json_path.is_some();
                self.refuse_any(
                    after,
                    &[
                        (sample.is_some(), "TABLESAMPLE"),
                        (with_ordinality, "ORDINALITY"),
                        (has_hints || has_parts, "a modifier of a table"),
                    ],
                )?;
                return self.named_table(name, args, alias, after);
            }
            TableFactor::Derived { lateral: false, subquery, alias, sample: None } => {
                let query = self.query(*subquery)?;
                let unnamed = Alias { at: query.at, name: None, columns: Vec::new() };
                return Ok(From::Query(Rc::new(query), self.alias_or(alias, unnamed)?));
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                return self.joined(*table_with_joins, after);
            }
            TableFactor::NestedJoin { .. } => "a name for a join in parentheses",
            TableFactor::Derived { lateral: true, .. } | TableFactor::Function { lateral: true, .. } => {
                "LATERAL"
            }
            TableFactor::Derived { .. } => "TABLESAMPLE",
            TableFactor::UNNEST { .. } => "UNNEST",
            TableFactor::Pivot { .. } => "PIVOT",
            TableFactor::Unpivot { .. } => "UNPIVOT",
            _ => "this kind of table",
        };
        Err(self.refusal(after, refused))
    }

    /// A named subquery, or an input.
    fn named_table(
        &mut self,
        name: ast::ObjectName,
        arguments: Option<ast::TableFunctionArgs>,
        alias: Option<ast::TableAlias>,
        after: Location,
    ) -> Result<From, Mistake> {
        let (schema, name) = match &name.0[..] {
            [ast::ObjectNamePart::Identifier(schema), ast::ObjectNamePart::Identifier(table)]
                if arguments.is_none() =>
            {
                (Some(schema.clone()), table.clone())
            }
            [ast::ObjectNamePart::Identifier(first), _, ..] => {
                let problem =
                    "a table is a name or schema.name, and a path goes in single quotes, as in 'orders.csv'";
                return Err(self.sql.mistake(first.span.start, problem));
            }
            _ => (None, self.plain_name(name, after)?),
        };
        let at = name.span.start;
        let is_named =
            |(own, _): &&(Alias, _)| own.name.as_ref().is_some_and(|own| loosely_equal(own, &name.value));
        let may_be_named = name.quote_style != Some('\'') && arguments.is_none() && schema.is_none();
        if let Some((own, query)) = self.named.iter().rev().find(is_named).filter(|_| may_be_named) {
            return Ok(From::Query(Rc::clone(query), self.alias_or(alias, Alias { at, ..own.clone() })?));
        }
        let input = self.input(schema, name, arguments)?;
        let own = Alias { at, name: Some(self.inputs[input].name.usual_alias()), columns: Vec::new() };
        Ok(From::Input(input, self.alias_or(alias, own)?))
    }

    fn alias_or(&self, alias: Option<ast::TableAlias>, own: Alias) -> Result<Alias, Mistake> {
        let Some(alias) = alias else { return Ok(own) };
        let mut alias = self.alias(alias)?;
        alias.columns.extend(own.columns.into_iter().skip(alias.columns.len()));
        Ok(alias)
    }

    pub(super) fn alias(&self, alias: ast::TableAlias) -> Result<Alias, Mistake> {
        let at = alias.name.span.start;
        let has_types = alias.columns.iter().any(|column| column.data_type.is_some());
        self.refuse_any(at, &[(alias.at.is_some(), "AT"), (has_types, "a type in a table's alias")])?;
        self.usage.borrow_mut().has_unnamed_columns |= !alias.columns.is_empty();
        let columns = alias.columns.into_iter().map(|column| column.name.value).collect();
        Ok(Alias { at, name: Some(alias.name.value), columns })
    }
}
