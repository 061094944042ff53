//! Binds `union`, `intersect` and `except`, and the rows that a query spells out.

use super::from::Tables;
use std::collections::BTreeMap;

use arrow_array::Array;
use spilljoin_expr::{Accumulator, Expr, Mistake, Projected, Uniting};
use spilljoin_types::arrays::convert;
use spilljoin_types::schema::{Column, loosely_equal};
use sqlparser::ast;
use sqlparser::tokenizer::Location;

use super::correlation::Lifts;
use super::scope::Scope;
use super::sight::Sight;
use super::{Binder, Selected};
use crate::operations::{Union, Values};
use crate::relation::{Relation, Term};
use crate::slots::Slots;
use crate::syntax::{SetOperation, SetOperator};

impl Binder<'_> {
    pub(super) fn set_operation(&mut self, set: &SetOperation) -> Result<Selected, Mistake> {
        let operands = set.operands.iter().map(|operand| self.query(operand, Lifts::Nothing));
        let mut operands = operands.collect::<Result<Vec<_>, _>>()?;
        let misfit = self.misfit(set.at);
        // A table without rows or a header has any columns that are asked of it.
        let widest =
            operands.iter().map(|operand| operand.columns.clone()).find(|columns| !columns.is_empty());
        for blank in operands.iter_mut().filter(|operand| operand.columns.is_empty()) {
            let null = |(name, _): &(String, _)| (name.clone(), Projected::Computed(Expr::null()));
            blank.columns = widest.iter().flatten().map(null).collect();
        }
        if set.is_by_name {
            align_by_name(&mut operands).map_err(misfit)?;
        }
        let width = operands[0].columns.len();
        if let Some(other) = operands.iter().find(|operand| operand.columns.len() != width) {
            return Err(misfit(format!(
                "one side has {width} column(s), and another has {}",
                other.columns.len()
            )));
        }
        match set.operator {
            SetOperator::Union if set.keeps_repeats => self.union(operands, Uniting::Passing),
            SetOperator::Union => self.union(operands, Uniting::Comparing).and_then(|all| {
                let columns = all.columns.clone();
                self.distinct(all, columns)
            }),
            SetOperator::Intersect | SetOperator::Except => self.compare_sides(operands, set),
        }
        .map_err(misfit)
    }

    /// All rows of some results that have equally many columns.
    fn union(&mut self, operands: Vec<Selected>, usage: Uniting) -> Result<Selected, String> {
        let owner = self.slots.new_relation();
        let mut union = Union { inputs: operands.len(), columns: BTreeMap::new() };
        let mut unite = |name: &str, values: Vec<Projected>| {
            let (values, column) = self.united(name, values, usage)?;
            let slot = self.slots.add_for_any(column, &values, owner);
            union.columns.insert(slot, values);
            Ok::<_, String>(Projected::Column(slot))
        };
        let mut columns = Vec::new();
        for (position, (name, _)) in operands[0].columns.iter().enumerate() {
            let values = operands.iter().map(|operand| operand.columns[position].1.clone()).collect();
            columns.push((name.clone(), unite(name, values)?));
        }
        let mut correlation = operands[0].correlation.clone();
        for (position, link) in correlation.links.iter_mut().enumerate() {
            let inner = |operand: &Selected| Some(operand.correlation.links.get(position)?.inner.clone());
            let values = operands.iter().map(inner).collect::<Option<_>>();
            link.inner = unite(&link.text, values.ok_or("its sides do not name the same outer columns")?)?;
        }
        let inputs = operands.into_iter().map(|operand| operand.relation).collect();
        Ok(Selected { correlation, ..Selected::new(Relation::apply(inputs, owner, union), columns) })
    }

    /// Some values as one column can hold them, and that column.
    fn united(
        &self,
        name: &str,
        values: Vec<Projected>,
        usage: Uniting,
    ) -> Result<(Vec<Projected>, Column), String> {
        let branch = |value: Projected| {
            Ok((value.clone(), self.slots.expression(&value)?, self.slots.column_of(&value, name)))
        };
        let branches = values.into_iter().map(branch).collect::<Result<_, String>>()?;
        Projected::unite(branches, usage).map_err(|problem| format!("the column {name:?}: {problem}"))
    }

    /// Groups the rows of both sides, and keeps a group by the sides that it has rows of. Under `all`, each side's
    /// equal rows are numbered first, so that the second of one side meets only the second of the other.
    fn compare_sides(&mut self, mut operands: Vec<Selected>, set: &SetOperation) -> Result<Selected, String> {
        for (operand, side) in operands.iter_mut().zip(0..) {
            operand.columns.push(("side".into(), Projected::Computed(Expr::integer(side))));
        }
        let mut all = self.union(operands, Uniting::Comparing)?;
        let with_side = all.columns.clone();
        let side = self.slots.expression(&all.columns.remove(with_side.len() - 1).1)?;
        let mut keys = all.columns.clone();
        if set.keeps_repeats {
            let number = self.number_rows(&mut all, with_side)?;
            keys.push(("repeat".into(), self.slots.projected(number)));
        }
        let (mut aggregate, _, owner) = self.grouping_of(&all, keys);
        let mut is_side = |is_least: bool, number: i64| {
            let extreme = Accumulator::extreme(&side, is_least).ok_or("the sides have no order")?;
            let slot = self.add_reducer(&mut aggregate, extreme.into(), "side", owner);
            Ok::<_, String>(Term::new(
                Expr::equal(self.slots.value(slot)?, Expr::integer(number))?,
                String::new(),
                &self.slots,
            ))
        };
        let mut terms = match set.operator {
            SetOperator::Intersect => vec![is_side(true, 0)?, is_side(false, 1)?],
            _ => vec![is_side(false, 0)?],
        };
        terms[0].text = if terms.len() > 1 { "in both sides" } else { "only in the first side" }.into();
        Ok(Selected {
            relation: Relation::Filter(Relation::apply(vec![all.relation], owner, aggregate).into(), terms),
            ..all
        })
    }

    /// The rows of a select without `from`.
    pub(super) fn one_row(&mut self) -> Relation {
        Relation::apply(Vec::new(), self.slots.new_relation(), Values { rows: 1, columns: BTreeMap::new() })
    }

    pub(super) fn values(&mut self, rows: &[Vec<ast::Expr>], at: Location) -> Result<Selected, Mistake> {
        let width = rows.first().map_or(0, Vec::len);
        if rows.iter().any(|row| row.len() != width) {
            return Err(self.sql.mistake(at, "the rows of VALUES must have equally many values"));
        }
        let scope = Scope::default();
        let column = |position: usize| {
            let cells = rows.iter().map(|row| self.sql.bind_value(&row[position], &Sight::of(self, &scope)));
            Ok((format!("col{position}"), cells.collect::<Result<_, _>>()?))
        };
        let columns = (0..width).map(column).collect::<Result<_, Mistake>>()?;
        let mut selected = self.constants(rows.len(), columns).map_err(self.misfit(at))?;
        let tables = self.with_domain(Tables::new(selected.relation, scope)).map_err(self.misfit(at))?;
        (selected.relation, selected.correlation.links) = (tables.relation, tables.links);
        Ok(selected)
    }

    /// One row for each of a result's columns. No input is read for those.
    pub(super) fn described(&mut self, selected: &Selected, at: Location) -> Result<Selected, Mistake> {
        let texts = |text: &dyn Fn(Column) -> String| {
            selected
                .columns
                .iter()
                .map(|(name, value)| Expr::text(&text(self.slots.column_of(value, name))))
                .collect()
        };
        let columns = vec![
            ("column_name".into(), texts(&|column| column.name)),
            ("column_type".into(), texts(&|column| column.type_name())),
        ];
        self.slots = Slots::default();
        self.shared.clear();
        self.constants(selected.columns.len(), columns).map_err(self.misfit(at))
    }

    fn constants(&mut self, rows: usize, cells: Vec<(String, Vec<Expr>)>) -> Result<Selected, String> {
        let owner = self.slots.new_relation();
        let (mut arrays, mut columns) = (BTreeMap::new(), Vec::new());
        for (name, cells) in cells.into_iter().filter(|_| rows > 0) {
            let (values, column) =
                self.united(&name, cells.into_iter().map(Projected::Computed).collect(), Uniting::Listing)?;
            let field = column.field();
            let array = |value: &Projected| {
                let array = value
                    .as_computed()
                    .and_then(Expr::constant_column)
                    .ok_or("VALUES takes only constants")??;
                convert(&array, field.data_type()).map_err(|error| error.to_string())
            };
            let cells = values.iter().map(array).collect::<Result<Vec<_>, String>>()?;
            let all =
                arrow_select::concat::concat(&Vec::from_iter(cells.iter().map(|cell| cell as &dyn Array)));
            let slot = self.slots.add_computed(column, None, owner);
            arrays.insert(slot, all.map_err(|error| error.to_string())?);
            columns.push((name, Projected::Column(slot)));
        }
        Ok(Selected::new(Relation::apply(Vec::new(), owner, Values { rows, columns: arrays }), columns))
    }
}

/// Gives all results the same columns, in the order in which those first appear. One that a result lacks is null.
fn align_by_name(operands: &mut [Selected]) -> Result<(), String> {
    let mut names: Vec<String> = Vec::new();
    for operand in &*operands {
        for (position, (name, _)) in operand.columns.iter().enumerate() {
            if operand.columns[..position].iter().any(|(earlier, _)| loosely_equal(earlier, name)) {
                return Err(format!("one side of UNION BY NAME has the column {name:?} twice"));
            }
            if !names.iter().any(|known| loosely_equal(known, name)) {
                names.push(name.clone());
            }
        }
    }
    for operand in operands {
        let column = |name: &String| {
            let own = operand.columns.iter().find(|(own, _)| loosely_equal(own, name));
            (name.clone(), own.map_or(Projected::Computed(Expr::null()), |(_, value)| value.clone()))
        };
        operand.columns = names.iter().map(column).collect();
    }
    Ok(())
}
