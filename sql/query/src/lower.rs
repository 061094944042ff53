//! Makes stages of an ordered tree. Each reads and hands on only the slots that are still needed.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use spilljoin_codec::{BoundConditions, ConditionRules, JoinPlan, Projected, Projection};
use spilljoin_expr::{ColumnId, Expr};
use spilljoin_formats::{OutputOptions, OutputSpec, ReadOptions};
use spilljoin_frames::{Side, Sides};
use spilljoin_types::Error;
use spilljoin_types::schema::{Column, ColumnType, Table, ValueKind};

use crate::logical::{Feed, JoinOperator, LogicalPlan, LogicalStage, Operator, Origin, ProjectionOperator};
use crate::order::{Estimator, ROW_BYTES, Step, Tree};
use crate::relation::{Computation, Matching, Term};
use crate::slots::{Slot, slots_of};

pub(crate) struct Lowering<'a> {
    pub estimator: Estimator<'a>,
    /// One for each input.
    pub options: &'a [ReadOptions],
    /// Whether inequalities may be joined by sorting.
    pub may_sort: bool,
    pub stages: Vec<LogicalStage>,
}

/// The columns that a stage is to give, with their names.
type Wanted<'a> = &'a [(String, Slot)];

/// A feed, as its stage sees it.
struct Fed {
    feed: Feed,
    table: Table,
    /// The column of the table that each slot is.
    positions: HashMap<Slot, usize>,
    filter: Option<Expr>,
}

impl Lowering<'_> {
    pub fn plan(mut self, tree: &Tree, wanted: Wanted, output: OutputOptions) -> Result<LogicalPlan, Error> {
        // A join copies text as it is, so a null's token would stay or go with the order of the joins.
        let would_copy_tokens =
            self.has_null_tokens() && output.cell_style().is_some() && matches!(tree.step, Step::Join(..));
        let types_numbers = matches!(tree.step, Step::Join(..))
            && wanted.iter().any(|&(_, slot)| self.needs_type(slot, Some(output)));
        if !tree.filters.is_empty() || would_copy_tokens || types_numbers {
            self.project(tree, None, wanted, Some(output))?;
        } else {
            self.stage(tree, wanted, Some(output))?;
        }
        Ok(LogicalPlan { stages: self.stages })
    }

    /// Whether a slot has numbers that were computed from text, and the output needs a type for those.
    fn needs_type(&self, slot: Slot, output: Option<OutputOptions>) -> bool {
        let facts = &self.estimator.slots[slot];
        let is_typed = output.is_some_and(|output| output.format.values() == ValueKind::Typed);
        is_typed && facts.is_computed && matches!(facts.column.values, ColumnType::Json(_))
    }

    fn has_null_tokens(&self) -> bool {
        self.options.iter().any(|options| !options.nulls.is_empty())
    }

    /// Adds the stage that does a tree's step, after all that feed it. Its filters are left to the next.
    fn stage(
        &mut self,
        tree: &Tree,
        wanted: Wanted,
        output: Option<OutputOptions>,
    ) -> Result<OutputSpec, Error> {
        match &tree.step {
            Step::Scan(_) => self.project(tree, None, wanted, output),
            Step::Compute(input, computation) => self.project(input, Some(computation), wanted, output),
            Step::Join(inputs, matching, build) => {
                let operator = JoinOperator { build: *build, ..self.join(inputs, matching, wanted, output)? };
                let texts = matching
                    .terms
                    .iter()
                    .map(|term| &term.text)
                    .chain(matching.as_of.iter().map(|as_of| &as_of.text));
                Ok(self.add(Operator::Join(operator), self.known(tree, tree.rows_made), conjunction(texts)))
            }
        }
    }

    fn add(&mut self, operator: Operator, rows: Option<f64>, condition: Option<String>) -> OutputSpec {
        let rows = rows.map(|rows| rows.ceil() as u64);
        self.stages.push_mut(LogicalStage { operator, rows, condition }).operator.output()
    }

    fn join(
        &mut self,
        inputs: &Sides<Tree>,
        matching: &Matching,
        wanted: Wanted,
        output: Option<OutputOptions>,
    ) -> Result<JoinOperator, Error> {
        let slots = self.estimator.slots;
        let side_of = |slot: Slot| {
            if slots[slot].owner.overlaps(inputs.left.relations) { Side::Left } else { Side::Right }
        };
        let needed = || wanted.iter().map(|&(_, slot)| slot).chain(matching.expressions().flat_map(slots_of));
        let fed = Sides::try_from_fn(|side| {
            self.feed(&inputs[side], side, needed().filter(|&slot| side_of(slot) == side))
        })?;
        let locate =
            |slot: Slot| ColumnId { side: side_of(slot), index: fed[side_of(slot)].positions[&slot] };
        let located = |value: &Expr| value.with_columns(&|column| locate(column.index));
        let conditions = BoundConditions {
            filters: Sides::from_fn(|side| fed[side].filter.clone()),
            conditions: matching.terms.iter().map(|term| located(&term.test)).collect(),
            as_of: matching.as_of.as_ref().map(|as_of| {
                let mut columns = as_of.columns.clone();
                columns.values = Sides::from_fn(|side| located(&columns.values[side]));
                columns
            }),
        };
        let rules = ConditionRules {
            may_sort: self.may_sort,
            prefers_hash: false,
            may_add_key_columns: !self.has_null_tokens(),
        };
        let columns = wanted.iter().map(|(name, slot)| (name.clone(), locate(*slot))).collect();
        let plan = JoinPlan::of_columns(
            Sides::from_fn(|side| fed[side].table.clone()),
            matching.kind,
            columns,
            output,
        )?;
        Ok(JoinOperator {
            feeds: Sides::from_fn(|side| fed[side].feed.clone()),
            plan: Arc::new(plan.with_bound_conditions(conditions, &rules)),
            build: None,
            direction: matching.as_of.as_ref().map(|as_of| as_of.direction).unwrap_or_default(),
            is_strict: matching.as_of.as_ref().is_some_and(|as_of| as_of.is_strict),
            not_in: matching.not_in.as_ref().map(located),
        })
    }

    fn project(
        &mut self,
        input: &Tree,
        computation: Option<&Computation>,
        wanted: Wanted,
        output: Option<OutputOptions>,
    ) -> Result<OutputSpec, Error> {
        let computed: HashMap<_, _> =
            computation.iter().flat_map(|all| &all.values).map(|(slot, value)| (*slot, value)).collect();
        let needed = wanted
            .iter()
            .flat_map(|&(_, slot)| computed.get(&slot).map_or(vec![slot], |value| slots_of(value).collect()));
        let fed = self.feed(input, Side::Left, needed)?;
        let mut columns = Vec::new();
        for (name, slot) in wanted {
            let (column, values) = match computed.get(slot) {
                Some(value) => {
                    (&self.estimator.slots[*slot].column, Projected::Computed(fed.located(value, Side::Left)))
                }
                None => (&fed.table.columns[fed.positions[slot]], Projected::Column(fed.positions[slot])),
            };
            column.check_type()?;
            columns.push(if self.needs_type(*slot, output) {
                let value = match values {
                    Projected::Computed(value) => value,
                    Projected::Column(index) => Expr::of_column(column, ColumnId { side: Side::Left, index })
                        .map_err(Error::Condition)?,
                };
                let typed = value.for_typed_output();
                (typed.result_column(name.clone()), Projected::Computed(typed))
            } else {
                (Column { name: name.clone(), ..column.clone() }, values)
            });
        }
        let projection = Arc::new(Projection { table: fed.table, filter: fed.filter, columns, output });
        let limit = computation.and_then(|computation| computation.limit);
        let rows =
            self.known(input, input.rows).map(|rows| limit.map_or(rows, |limit| rows.min(limit as f64)));
        Ok(self.add(
            Operator::Projection(ProjectionOperator { feed: fed.feed, projection, limit }),
            rows,
            None,
        ))
    }

    /// The rows of a tree for one side of a stage, with at least some slots.
    fn feed(&mut self, tree: &Tree, side: Side, needed: impl Iterator<Item = Slot>) -> Result<Fed, Error> {
        let facts = self.estimator.slots;
        let needed: BTreeSet<_> = needed.collect();
        let row_bytes = ROW_BYTES + needed.iter().map(|&slot| self.estimator.value_bytes(slot)).sum::<f64>();
        let (origin, name, table, slots): (_, _, _, Vec<_>) = if let Step::Scan(scan) = tree.step {
            let scan = &facts.scans[scan];
            let table = self.estimator.tables[scan.input].clone();
            let name = scan.alias.iter().fold(table.name.clone(), |name, alias| format!("{name} as {alias}"));
            let slots = (scan.first_slot..).take(table.columns.len()).collect();
            (Origin::Input(scan.input), name, table, slots)
        } else {
            let tested = tree.filters.iter().flat_map(|term| slots_of(&term.test));
            let slots: BTreeSet<_> = needed.into_iter().chain(tested).collect();
            let wanted: Vec<_> = slots.iter().map(|&slot| (facts[slot].label.clone(), slot)).collect();
            let result = self.stage(tree, &wanted, None)?;
            let table = self.table_of(tree, &wanted, &result);
            (
                Origin::Stage(self.stages.len() - 1),
                format!("stage {}", self.stages.len()),
                table,
                slots.into_iter().collect(),
            )
        };
        let rows = self.known(tree, tree.rows);
        let feed = Feed {
            origin,
            name,
            filter: conjunction(tree.filters.iter().map(|term| &term.text)),
            rows: rows.map(|rows| rows.ceil() as u64),
            bytes: rows.map(|rows| (tree.built_rows.unwrap_or(rows) * row_bytes) as u64),
        };
        let mut fed = Fed { feed, table, positions: slots.into_iter().zip(0..).collect(), filter: None };
        fed.filter =
            Expr::all(tree.filters.iter().map(|Term { test, .. }| fed.located(test, side)).collect());
        Ok(fed)
    }

    /// The table that a stage hands on. Its columns are those of the inputs, except that more may have nulls.
    fn table_of(&self, tree: &Tree, wanted: Wanted, result: &OutputSpec) -> Table {
        let facts = self.estimator.slots;
        let column = |((name, slot), field): (&(String, Slot), &Arc<_>)| {
            let values = match &facts[*slot].column.values {
                ColumnType::Typed(_) => ColumnType::Typed(Arc::unwrap_or_clone(Arc::clone(field))),
                untyped => untyped.clone(),
            };
            Column { sample: facts[*slot].column.sample, ..Column::new(name.clone(), values) }
        };
        let scans = facts.scans.iter().filter(|scan| scan.owner.overlaps(tree.relations));
        let names: Vec<_> = scans.map(|scan| self.estimator.tables[scan.input].name.as_str()).collect();
        Table {
            has_header: result.has_header,
            columns: wanted.iter().zip(result.schema.fields()).map(column).collect(),
            ..Table::empty(format!("the rows of {}", names.join(", ")))
        }
    }

    /// An estimate for a tree, unless that reads a pipe.
    fn known(&self, tree: &Tree, estimate: f64) -> Option<f64> {
        let mut scans = self.estimator.slots.scans.iter().zip(self.estimator.samples);
        scans
            .all(|(scan, sample)| !scan.owner.overlaps(tree.relations) || sample.rows.is_some())
            .then_some(estimate)
    }
}

impl Fed {
    /// An expression on slots, as one on the table's columns.
    fn located(&self, value: &Expr, side: Side) -> Expr {
        value.with_columns(&|column| ColumnId { side, index: self.positions[&column.index] })
    }
}

/// Terms' SQL as one condition. The terms of one `between` share their text.
fn conjunction<'a>(texts: impl Iterator<Item = &'a String>) -> Option<String> {
    let mut texts: Vec<_> = texts.map(String::as_str).collect();
    texts.dedup();
    let is_alone = texts.len() == 1;
    let enclosed =
        |text: &&str| if !is_alone && text.contains(" OR ") { format!("({text})") } else { (*text).into() };
    (!texts.is_empty()).then(|| texts.iter().map(enclosed).collect::<Vec<_>>().join(" AND "))
}
