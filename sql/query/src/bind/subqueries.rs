//! Turns the subqueries in expressions into joins. None runs once for each row.
//!
//! An `exists` or an `in` that is a whole term of `where` is a semi join, and its negation an anti join. Any other
//! subquery is reduced to one row for each outer row, and a left join adds that row's values.

use super::calls::Call;
use spilljoin_aggregate::{Keep, Reducer};
use spilljoin_expr::{Accumulator, Expr, Mistake, Projected};
use spilljoin_frames::JoinKind;
use spilljoin_types::KeyForm;
use sqlparser::ast;

use super::correlation::Lifts;
use super::select::Rows;
use super::windows::count_of_rows;
use super::{Binder, Selected};
use crate::limit::Limit;
use crate::relation::{Matching, Relation, Term};
use crate::relation_set::RelationSet;
use crate::syntax::{Query, Special, SubqueryUse, specials, unnested};

/// One value that `in` looks for, and the subquery's column in which it looks.
struct Sought {
    operand: Expr,
    column: Expr,
    equal: Expr,
    text: String,
}

impl Binder<'_> {
    /// Keeps the rows that pass a test, if the test is a whole `exists` or `in`. Tells whether it is.
    pub(super) fn join_test<'q>(
        &mut self,
        rows: &mut Rows<'q>,
        mut test: &'q ast::Expr,
    ) -> Result<bool, Mistake> {
        let mut is_flipped = false;
        while let ast::Expr::UnaryOp { op: ast::UnaryOperator::Not, expr } = unnested(test) {
            (test, is_flipped) = (expr, !is_flipped);
        }
        let (tree, is_negated, operands) = match Special::of(unnested(test)) {
            Some(Special::Subquery(tree, SubqueryUse::Exists { is_negated })) => (tree, is_negated, &[][..]),
            Some(Special::Subquery(tree, SubqueryUse::In { is_negated, operands })) => {
                (tree, is_negated, operands)
            }
            _ => return Ok(false),
        };
        let Some(query) = rows.query.subquery(tree) else { return Ok(false) };
        self.resolve_subqueries(rows, operands)?;
        let (mut selected, sought) =
            self.sought(rows, query, operands, Lifts::AnyTerm { only_asks_for_a_row: operands.is_empty() })?;
        let misfit = self.misfit(query.at);
        if operands.is_empty() {
            selected = self.first_rows_if_uncorrelated(selected, 1).map_err(misfit)?;
        }
        let matching = self.semi_matching(&selected, sought, is_negated != is_flipped).map_err(misfit)?;
        rows.relation.change(|outer| Relation::join(outer, selected.relation, matching));
        Ok(true)
    }

    /// Binds a subquery, and what `in` looks for in it.
    fn sought(
        &mut self,
        rows: &mut Rows,
        query: &Query,
        operands: &[ast::Expr],
        lifts: Lifts,
    ) -> Result<(Selected, Vec<Sought>), Mistake> {
        let values =
            operands.iter().map(|operand| self.value(rows, operand)).collect::<Result<Vec<_>, _>>()?;
        let selected = self.subquery(rows, query, lifts)?;
        let misfit = self.misfit(query.at);
        if !operands.is_empty() && selected.columns.len() != operands.len() {
            return Err(misfit(format!(
                "IN has {} value(s), but its subquery has {} column(s)",
                operands.len(),
                selected.columns.len()
            )));
        }
        let mut sought = Vec::new();
        for ((written, operand), (name, column)) in operands.iter().zip(values).zip(&selected.columns) {
            let text =
                format!("{written} = {}", column.as_column().map_or(name, |slot| &self.slots[slot].label));
            let column = self.slots.expression(column).map_err(misfit)?;
            let equal = self.keyed(Expr::equal(operand.clone(), column.clone()).map_err(misfit)?)?;
            // The flags for keys may make a value null.
            let compared = equal.equated().filter(|_| self.keys.form() != KeyForm::EXACT);
            let [operand, column] = compared.map_or([operand, column], |values| values.map(Expr::clone));
            sought.push(Sought { operand, column, equal, text });
        }
        Ok((selected, sought))
    }

    fn semi_matching(
        &self,
        selected: &Selected,
        sought: Vec<Sought>,
        is_negated: bool,
    ) -> Result<Matching, String> {
        let mut terms = self.join_terms(&selected.correlation)?;
        let is_plain = terms.is_empty() && self.is_one_key(&sought, selected.relation.relations(&self.slots));
        let mut not_in = None;
        for Sought { operand, column, equal, text } in sought {
            if is_negated && !is_plain {
                // `not in` is not true of a row that any of the subquery's might equal.
                let might_equal =
                    Expr::any(vec![equal, operand.tested_for_null(true)?, column.tested_for_null(true)?]);
                let text = format!("({text}) IS NOT FALSE");
                terms.extend(might_equal.into_iter().flat_map(|test| Term::all_of(test, &text, &self.slots)));
            } else {
                not_in = is_negated.then(|| operand.tested_for_null(false)).transpose()?;
                terms.extend(Term::all_of(equal, &text, &self.slots));
            }
        }
        Ok(Matching {
            kind: if is_negated { JoinKind::Anti } else { JoinKind::Semi },
            terms,
            as_of: None,
            not_in,
        })
    }

    /// Whether `in` compares one value of the outer select with one of the subquery, whose relations these are.
    fn is_one_key(&self, sought: &[Sought], relations: RelationSet) -> bool {
        let [Sought { operand, column, .. }] = sought else { return false };
        let column = self.slots.relations_of(column);
        !self.slots.relations_of(operand).is_empty() && column.is_part_of(relations)
    }

    /// Adds the values of the subqueries in some expressions to the rows.
    pub(super) fn resolve_subqueries<'q>(
        &mut self,
        rows: &mut Rows<'q>,
        values: impl IntoIterator<Item = &'q ast::Expr>,
    ) -> Result<(), Mistake> {
        for (part, special) in specials(values) {
            if let Special::Subquery(tree, usage) = special
                && !rows.resolved.contains_key(&std::ptr::from_ref(part))
                && let Some(query) = rows.query.subquery(tree)
            {
                let value = self.subquery_value(rows, query, usage)?;
                rows.resolved.insert(part, value);
            }
        }
        Ok(())
    }

    fn subquery_value(
        &mut self,
        rows: &mut Rows,
        query: &Query,
        usage: SubqueryUse,
    ) -> Result<Expr, Mistake> {
        let misfit = self.misfit(query.at);
        let (value, is_negated) = match usage {
            SubqueryUse::Scalar => {
                let selected = self.subquery(rows, query, Lifts::KeysOfValue)?;
                (self.scalar(rows, selected), false)
            }
            SubqueryUse::Exists { is_negated } => {
                let selected = self.subquery(rows, query, Lifts::Keys)?;
                (self.exists(rows, selected), is_negated)
            }
            SubqueryUse::In { is_negated, operands: operands @ [_] } => {
                let (selected, mut sought) = self.sought(rows, query, operands, Lifts::Keys)?;
                (self.is_in(rows, selected, sought.remove(0)), is_negated)
            }
            SubqueryUse::Any { is_negated, operand, comparison } => {
                let (selected, mut sought) =
                    self.sought(rows, query, std::slice::from_ref(operand), Lifts::Keys)?;
                (
                    self.compares_with_any(rows, selected, sought.remove(0), (comparison, is_negated)),
                    is_negated,
                )
            }
            SubqueryUse::In { .. } => {
                return Err(self
                    .sql
                    .mistake(query.at, "IN with several values is only supported as a whole term of WHERE"));
            }
        };
        value.and_then(|value| if is_negated { value.negated() } else { Ok(value) }).map_err(misfit)
    }

    fn scalar(&mut self, rows: &mut Rows, selected: Selected) -> Result<Expr, String> {
        let [(_, value)] = &selected.columns[..] else {
            return Err(format!(
                "a subquery that is a value must have one column, and this has {}",
                selected.columns.len()
            ));
        };
        let value = value.clone();
        if selected.is_one_row {
            self.attach(rows, selected, Vec::new())?;
            return self.slots.expression(&value);
        }
        let selected = self.first_rows_if_uncorrelated(selected, 2)?;
        let [value, count] =
            self.attach_reduced(rows, selected, [self.choice(Keep::Least, value).into(), count_of_rows()?])?;
        let is_single = count.is_single_row();
        // A nested value cannot be chosen by a `case`, so every outer row is tested, also one that does not need it.
        Ok(Expr::case(vec![(is_single.clone(), value.clone())], Expr::null()).unwrap_or_else(|_| {
            rows.filter(vec![Term::new(is_single, String::new(), &self.slots)]);
            value
        }))
    }

    fn exists(&mut self, rows: &mut Rows, selected: Selected) -> Result<Expr, String> {
        let selected = self.first_rows_if_uncorrelated(selected, 1)?;
        let [count] = self.attach_reduced(rows, selected, [count_of_rows()?])?;
        Expr::less(Expr::integer(0), count)?.is_true()
    }

    /// One join finds the operand among the subquery's distinct values. Another tells whether it has any, and any null.
    fn is_in(&mut self, rows: &mut Rows, mut selected: Selected, sought: Sought) -> Result<Expr, String> {
        // Values that the equality does not tell apart must be one group, or an outer row would be repeated.
        let [operand, column] =
            sought.equal.equated().map_or([sought.operand, sought.column], |values| values.map(Expr::clone));
        let column = self.slots.projected(column);
        let (mut aggregate, regrouping, owner) =
            self.grouping_of(&selected, vec![(sought.text.clone(), column)]);
        let value = aggregate.keys[0].slot;
        let found = self.add_reducer(&mut aggregate, count_of_rows()?, "found", owner);
        self.regroup_links(&mut selected.correlation, &regrouping)?;
        selected.relation = Relation::apply(vec![selected.relation], owner, aggregate);

        let result = self.share(&mut selected.relation);
        let links = selected.correlation.links.iter().flat_map(|link| link.inner.columns());
        let (relation, copies) = self.read_again(result, &Vec::from_iter([value].into_iter().chain(links)));
        let mut again =
            Selected { correlation: selected.correlation.clone(), ..Selected::new(relation, Vec::new()) };
        again
            .correlation
            .links
            .iter_mut()
            .zip(&copies[1..])
            .for_each(|(link, &copy)| link.inner = Projected::Column(copy));
        let known = Accumulator::count(Some(self.slots.value(copies[0])?.nullness()?))?;

        let equal = Expr::equal(operand.clone(), self.slots.value(value)?)?;
        self.attach(rows, selected, vec![Term::new(equal, sought.text, &self.slots)])?;
        let [all, known] = self.attach_reduced(rows, again, [count_of_rows()?, known.into()])?;
        with_unknowns(self.slots.value(found)?.tested_for_null(false)?, operand, [all, known])
    }

    /// Whether a comparison, or its opposite, holds for any of the subquery's values. Their least and greatest tell.
    fn compares_with_any(
        &mut self,
        rows: &mut Rows,
        selected: Selected,
        sought: Sought,
        (comparison, is_opposite): (&ast::BinaryOperator, bool),
    ) -> Result<Expr, String> {
        use ast::BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
        let Sought { operand, column, .. } = sought;
        let reducer = |name: &str| {
            let call = Call {
                name: name.into(),
                arguments: vec![self.slots.projected(column.clone())],
                filter: None,
                is_distinct: false,
                ignores_nulls: false,
            };
            self.reducers(&call).map(|mut reducers| reducers.remove(0))
        };
        let reducers = [reducer("min")?, reducer("max")?, count_of_rows()?, reducer("count")?];
        let [least, greatest, all, known] = self.attach_reduced(rows, selected, reducers)?;
        let is_unequal = |value: &Expr| Expr::equal(operand.clone(), value.clone())?.negated();
        let holds = match (comparison, is_opposite) {
            (Lt, false) | (GtEq, true) => Expr::less(operand.clone(), greatest)?,
            (LtEq, false) | (Gt, true) => Expr::less(greatest, operand.clone())?.negated()?,
            (Gt, false) | (LtEq, true) => Expr::less(least, operand.clone())?,
            (GtEq, false) | (Lt, true) => Expr::less(operand.clone(), least)?.negated()?,
            (NotEq, false) | (Eq, true) => {
                Expr::any(vec![is_unequal(&least)?, is_unequal(&greatest)?]).unwrap_or_else(Expr::null)
            }
            _ => return Err(format!("{comparison} with ANY or ALL is not supported")),
        };
        with_unknowns(holds, operand, [all, known])
    }

    /// So many rows settle the question, so the rest need not be computed.
    fn first_rows_if_uncorrelated(&mut self, selected: Selected, rows: u64) -> Result<Selected, String> {
        if !selected.correlation.links.is_empty() || !selected.correlation.terms.is_empty() {
            return Ok(selected);
        }
        self.limited(
            Selected { order: Default::default(), ..selected },
            Limit { offset: 0, rows: Some(rows) },
        )
    }

    /// Reduces the subquery's rows for each outer row, and adds the results to that row.
    fn attach_reduced<const N: usize>(
        &mut self,
        rows: &mut Rows,
        mut selected: Selected,
        reducers: [Reducer; N],
    ) -> Result<[Expr; N], String> {
        let (mut aggregate, regrouping, owner) = self.grouping_of(&selected, Vec::new());
        let slots = reducers.map(|reducer| self.add_reducer(&mut aggregate, reducer, "the subquery", owner));
        self.regroup_links(&mut selected.correlation, &regrouping)?;
        selected.relation = Relation::apply(vec![selected.relation], owner, aggregate);
        self.attach(rows, selected, Vec::new())?;
        let mut values = [(); N].map(|()| Expr::null());
        for (value, slot) in values.iter_mut().zip(slots) {
            *value = self.slots.value(slot)?;
        }
        Ok(values)
    }

    /// Joins a subquery that has at most one matching row for each outer row. Without any term it has exactly one.
    fn attach(&self, rows: &mut Rows, selected: Selected, mut terms: Vec<Term>) -> Result<(), String> {
        terms.extend(self.join_terms(&selected.correlation)?);
        let kind = if terms.is_empty() { JoinKind::Inner } else { JoinKind::Left };
        rows.relation.change(|outer| {
            Relation::join(outer, selected.relation, Matching { kind, terms, ..Matching::default() })
        });
        Ok(())
    }
}

/// A test that is true where it `holds` for one of a subquery's values. Elsewhere it is null if a null took part. The counts
/// are those of the subquery's rows, and of its values that are not null.
fn with_unknowns(holds: Expr, operand: Expr, [all, known]: [Expr; 2]) -> Result<Expr, String> {
    let has_none = Expr::less(Expr::integer(0), all.clone())?.is_true()?.negated()?;
    let branches = vec![
        (holds, Expr::truth(true)),
        (has_none, Expr::truth(false)),
        (operand.tested_for_null(true)?, Expr::null()),
        (Expr::less(known, all)?, Expr::null()),
    ];
    Expr::case(branches, Expr::truth(false))
}
