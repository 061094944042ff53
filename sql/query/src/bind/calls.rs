//! The functions that read several rows, as reducers. A group and a window's frame use the same ones.

use arrow_schema::SortOptions;
use spilljoin_aggregate::{Choice, Keep, Reducer};
use spilljoin_expr::{Accumulator, Expr, Mistake, Projected, Spread};
use spilljoin_rows::SortKey;
use sqlparser::ast::{self, DuplicateTreatment, FunctionArgumentClause, FunctionArguments, NullTreatment};

use super::Binder;
use super::select::Rows;
use crate::relation_set::RelationSet;
use crate::slots::Slot;
use crate::syntax::{arguments_of, name_of, span_of};

/// A call whose arguments have been bound.
pub(super) struct Call {
    pub name: String,
    pub arguments: Vec<Projected>,
    /// The condition of its `filter`.
    pub filter: Option<Expr>,
    pub is_distinct: bool,
    pub ignores_nulls: bool,
}

impl Call {
    /// Refuses the call unless it has from `least` to `most` arguments.
    pub fn expect(&self, least: usize, most: usize) -> Result<(), String> {
        if (least..=most).contains(&self.arguments.len()) {
            return Ok(());
        }
        let count = if least == most { least.to_string() } else { format!("{least} to {most}") };
        Err(format!("{}() takes {count} argument(s)", self.name))
    }

    /// Whether a repeated value would change its result, and `distinct` asks that it does not.
    pub fn needs_distinct_values(&self) -> bool {
        let chooses = ["min", "max", "any", "arg", "bool"].iter().any(|start| self.name.starts_with(start));
        self.is_distinct && !chooses
    }
}

impl Binder<'_> {
    pub(super) fn call(&self, rows: &Rows, function: &ast::Function) -> Result<Call, Mistake> {
        let (name, at) = (name_of(function), span_of(function).start);
        let refusal = |what: &str| self.sql.mistake(at, format!("{name}() with {what} is not supported"));
        let FunctionArguments::List(list) = &function.args else {
            return Err(refusal("a subquery as its arguments"));
        };
        if !function.within_group.is_empty() || !matches!(function.parameters, FunctionArguments::None) {
            return Err(refusal("WITHIN GROUP or two lists of arguments"));
        }
        let mut nulls = function.null_treatment;
        for clause in &list.clauses {
            let FunctionArgumentClause::IgnoreOrRespectNulls(own) = clause else {
                return Err(refusal(&clause.to_string()));
            };
            nulls = Some(*own);
        }
        let is_distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
        let counts_rows = name == "count"
            && !is_distinct
            && matches!(list.args[..], [ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Wildcard)]);
        let argument =
            |value: Option<_>| self.projected(rows, value.ok_or_else(|| refusal("* or a named argument"))?);
        let arguments = arguments_of(function)
            .into_iter()
            .filter(|_| !counts_rows)
            .map(argument)
            .collect::<Result<_, _>>()?;
        let filter = function
            .filter
            .as_ref()
            .map(|test| self.value(rows, test)?.as_boolean().map_err(self.misfit(at)));
        let (filter, ignores_nulls) = (filter.transpose()?, nulls == Some(NullTreatment::IgnoreNulls));
        Ok(Call { name, arguments, filter, is_distinct, ignores_nulls })
    }

    /// The one value of a call that adds its rows up. It is null in the rows that do not count.
    pub(super) fn counted_value(&self, call: &Call) -> Result<Expr, String> {
        call.expect(usize::from(call.name != "count"), 1)?;
        let value =
            call.arguments.first().map_or(Ok(Expr::integer(1)), |value| self.slots.expression(value))?;
        let value = if call.name == "count" { value.nullness()? } else { value.numeric()? };
        match &call.filter {
            Some(filter) => Expr::case(vec![(filter.clone(), value)], Expr::null()),
            None => Ok(value),
        }
    }

    /// The reducers of an aggregate. [`result_of`] makes its value of their results.
    pub(super) fn reducers(&self, call: &Call) -> Result<Vec<Reducer>, String> {
        let value = || self.counted_value(call);
        let spread =
            |is_sample, is_deviation| Accumulator::spread(value()?, Spread { is_sample, is_deviation });
        let accumulator = match call.name.as_str() {
            "count" if call.arguments.is_empty() && call.filter.is_none() => Accumulator::count(None)?,
            "count" => Accumulator::count(Some(value()?))?,
            "sum" => Accumulator::sum(value()?)?,
            "avg" | "mean" => {
                return Ok(vec![
                    Accumulator::sum(value()?)?.into(),
                    Accumulator::count(Some(value()?))?.into(),
                ]);
            }
            "var_pop" => spread(false, false)?,
            "var_samp" | "variance" => spread(true, false)?,
            "stddev_pop" => spread(false, true)?,
            "stddev_samp" | "stddev" => spread(true, true)?,
            _ => return Ok(vec![self.choosing(call)?]),
        };
        Ok(vec![accumulator.into()])
    }

    /// An aggregate whose result is the value of one of its rows.
    fn choosing(&self, call: &Call) -> Result<Reducer, String> {
        let (arguments, is_least) = match call.name.as_str() {
            "min" | "bool_and" | "any_value" => (1, true),
            "max" | "bool_or" => (1, false),
            "arg_min" | "argmin" | "min_by" => (2, true),
            "arg_max" | "argmax" | "max_by" => (2, false),
            other => return Err(format!("there is no window function {other}(); docs/query.md lists them")),
        };
        call.expect(arguments, arguments)?;
        let mut chosen = call.arguments[0].clone();
        let mut compared = self.slots.expression(&call.arguments[arguments - 1])?;
        if call.name.starts_with("bool") {
            compared = compared.as_boolean()?;
            chosen = Projected::Computed(compared.clone());
        }
        if arguments == 1
            && call.filter.is_none()
            && let Some(extreme) = Accumulator::extreme(&compared, is_least)
        {
            return Ok(extreme.into());
        }
        let has_value = |value| self.slots.expression(value)?.tested_for_null(false);
        let tests = call.filter.clone().map(Ok).into_iter().chain(call.arguments.iter().map(has_value));
        let condition = Expr::all(tests.collect::<Result<_, _>>()?);
        let options = SortOptions { descending: !is_least, nulls_first: false };
        let order = if call.name == "any_value" {
            Vec::new()
        } else {
            vec![SortKey { value: compared.ordered()?, options }]
        };
        Ok(Choice { order, condition, ..self.choice(Keep::Least, chosen) }.into())
    }

    /// The choice of one value among all rows.
    pub(super) fn choice(&self, keep: Keep, value: Projected) -> Choice {
        let column = self.slots.column_of(&value, "");
        Choice { keep, order: Vec::new(), condition: None, values: vec![(value, column)] }
    }

    /// Adds the slot for a reducer's one result.
    pub(super) fn slot_for(&mut self, reducer: &Reducer, name: &str, owner: RelationSet) -> Slot {
        let mut column = reducer.result_columns(name).remove(0);
        column.name = name.into();
        match reducer.chosen() {
            Some(value) => self.slots.add_for_any(column, std::slice::from_ref(value), owner),
            None => self.slots.add_computed(column, None, owner),
        }
    }
}

/// An aggregate's value, from the results of its reducers: the only one, or else a sum divided by a count.
pub(super) fn result_of(mut results: Vec<Expr>) -> Result<Expr, String> {
    let first = results.remove(0);
    results.into_iter().try_fold(first, Expr::divided)
}
