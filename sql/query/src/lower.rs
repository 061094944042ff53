//! Makes stages of an ordered tree. Each reads and hands on only the slots that are still needed.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use spilljoin_expr::{ColumnId, Expr, Projected};
use spilljoin_formats::{OutputOptions, OutputSpec};
use spilljoin_frames::{Side, Sides};
use spilljoin_join::{ConditionRules, JoinColumn, JoinConditions, JoinPlan};
use spilljoin_scan::Reading;
use spilljoin_types::schema::{Column, ColumnType, Table, ValueKind};
use spilljoin_types::{Error, KeyOptions};

use crate::logical::{Feed, JoinOperator, LogicalPlan, LogicalStage, Operator, Origin};
use crate::order::{Estimator, ROW_BYTES, Step, Tree};
use crate::relation::{Application, Computation, Matching, StageColumns, Term};
use crate::slots::{Slot, slots_of};

pub(crate) struct Lowering<'a> {
    pub estimator: Estimator<'a>,
    pub rules: ConditionRules,
    /// Whether any input has a token for null, which a payload of text would copy as it is.
    pub has_null_tokens: bool,
    /// The tree of each shared result, with its stage and its columns once it has those.
    pub shared: Vec<(&'a Tree, Option<Source>)>,
    pub stages: Vec<LogicalStage>,
}

/// The columns that a stage is to give, with their names.
pub(crate) type Wanted<'a> = &'a [(String, Slot)];

/// What the flags of `join` say of a join, beyond what SQL can.
#[derive(Default)]
pub(crate) struct JoinFlags {
    /// The columns of `--on`, and how they compare.
    pub keys: KeyOptions,
    /// For each of those that both sides share: the left's slot, and the right's.
    pub twins: HashMap<Slot, Slot>,
    pub indicator: Option<String>,
    pub has_new_names: bool,
}

/// An input or a stage, as a table.
#[derive(Clone)]
pub(crate) struct Source {
    origin: Origin,
    name: String,
    table: Arc<Table>,
    /// The column of the table that each slot is.
    positions: HashMap<Slot, usize>,
}

/// A feed, and the column that each slot is there.
type Fed = (Feed, HashMap<Slot, usize>);

impl Lowering<'_> {
    pub fn plan(
        mut self,
        tree: &Tree,
        wanted: Wanted,
        output: OutputOptions,
        partition_by: &[String],
    ) -> Result<LogicalPlan, Error> {
        // A payload of text is copied as it is, so a null's token would stay or go with the order of the stages.
        let would_copy_tokens = self.has_null_tokens && output.cell_style().is_some();
        let types_numbers = wanted.iter().any(|&(_, slot)| self.needs_type(slot, Some(output)));
        let is_projection = matches!(tree.step, Step::Compute(..));
        if !tree.filters.is_empty()
            || !is_projection && (would_copy_tokens || types_numbers || !partition_by.is_empty())
        {
            self.project(tree, None, wanted, Some(output))?;
        } else {
            self.stage(tree, wanted, Some(output))?;
        }
        let mut plan = LogicalPlan { stages: self.stages, steps: Vec::new() };
        let Some(last) = plan.stages.last_mut().filter(|_| !partition_by.is_empty()) else { return Ok(plan) };
        // A projection's arrays are the same wherever they go.
        let arrays = OutputSpec::of_stage(last.fields.to_vec(), None, last.output.has_header);
        let whole = std::mem::replace(&mut last.output, arrays.into());
        plan.partitioned(&whole, partition_by)
    }

    /// Whether a slot has numbers that were computed from text, and the output needs a type for those.
    fn needs_type(&self, slot: Slot, output: Option<OutputOptions>) -> bool {
        let facts = &self.estimator.slots[slot];
        let is_typed = output.is_some_and(|output| output.format.values() == ValueKind::Typed);
        is_typed && facts.is_computed && matches!(facts.column.values, ColumnType::Json(_))
    }

    /// Adds the stage that does a tree's step, after all that feed it. Its filters are left to the next.
    fn stage(&mut self, tree: &Tree, wanted: Wanted, output: Option<OutputOptions>) -> Result<(), Error> {
        match &tree.step {
            Step::Scan(_) | Step::Shared(_) => self.project(tree, None, wanted, output),
            Step::Compute(input, computation) => self.project(input, Some(computation), wanted, output),
            Step::Apply(inputs, application) => self.apply(tree, inputs, application, wanted, output),
            Step::Join(inputs, matching, build) => self.join(
                self.known(tree, tree.rows_made),
                (inputs, matching, *build),
                wanted,
                output,
                &JoinFlags::default(),
            ),
        }
    }

    /// Adds a join that is expected to give so many rows.
    pub fn join(
        &mut self,
        rows: Option<u64>,
        (inputs, matching, build): (&Sides<Tree>, &Matching, Option<Side>),
        wanted: Wanted,
        output: Option<OutputOptions>,
        flags: &JoinFlags,
    ) -> Result<(), Error> {
        let slots = self.estimator.slots;
        let side_of = |slot: Slot| {
            if slots[slot].owner.overlaps(inputs.left.relations) { Side::Left } else { Side::Right }
        };
        let needed = || wanted.iter().map(|&(_, slot)| slot).chain(matching.expressions().flat_map(slots_of));
        let fed = Sides::try_from_fn(|side| {
            self.feed(&inputs[side], needed().filter(|&slot| side_of(slot) == side))
        })?;
        let locate = |slot: Slot| ColumnId { side: side_of(slot), index: fed[side_of(slot)].1[&slot] };
        let located = |value: &Expr| value.with_columns(&|column| locate(column.index));
        let filter = |side: Side| {
            Some(fed[side].0.reading.filter.as_ref()?.with_columns(&|column| ColumnId { side, ..column }))
        };
        let conditions = JoinConditions {
            filters: Sides::from_fn(filter),
            conditions: matching.terms.iter().map(|term| located(&term.test)).collect(),
            as_of: matching.as_of.as_ref().map(|as_of| {
                let mut columns = as_of.columns.clone();
                columns.values = Sides::from_fn(|side| located(&columns.values[side]));
                columns
            }),
        };
        let column = |(name, slot): &(String, Slot)| {
            let ColumnId { side, index } = locate(*slot);
            JoinColumn {
                name: name.clone(),
                side,
                column: index,
                twin: flags.twins.get(slot).map(|&twin| locate(twin).index),
            }
        };
        let tables = Sides::from_fn(|side| Arc::clone(&fed[side].0.reading.request.table));
        let plan = JoinPlan::new(
            tables,
            &flags.keys,
            matching.kind,
            &Vec::from_iter(wanted.iter().map(column)),
            output,
        )?;
        let plan = plan.with_conditions(conditions, &self.rules).with_indicator(flags.indicator.clone());
        let feed = |side: Side| {
            let (own, reading) = (&fed[side].0, plan.reading(side));
            let is_scan = matches!(own.origin, Origin::Input(_));
            Feed { bytes: own.bytes.or(plan.carried_bytes(side).filter(|_| is_scan)), reading, ..own.clone() }
        };
        let texts = matching
            .terms
            .iter()
            .map(|term| &term.text)
            .chain(matching.as_of.iter().map(|as_of| &as_of.text));
        let (feeds, output) = (Side::BOTH.map(feed).into(), Arc::new(plan.output()));
        let operator = Operator::Join(JoinOperator {
            plan: Arc::new(plan),
            build,
            direction: matching.as_of.as_ref().map(|as_of| as_of.direction).unwrap_or_default(),
            is_strict: matching.as_of.as_ref().is_some_and(|as_of| as_of.is_strict),
            not_in: matching.not_in.as_ref().map(located),
            has_new_names: flags.has_new_names,
        });
        self.stages.push(LogicalStage {
            operator,
            feeds,
            output,
            fields: Arc::default(),
            rows,
            detail: conjunction(texts),
        });
        Ok(())
    }

    fn project(
        &mut self,
        input: &Tree,
        computation: Option<&Computation>,
        wanted: Wanted,
        output: Option<OutputOptions>,
    ) -> Result<(), Error> {
        let computed: HashMap<_, _> =
            computation.iter().flat_map(|all| &all.values).map(|(slot, value)| (*slot, value)).collect();
        let needed = wanted
            .iter()
            .flat_map(|&(_, slot)| computed.get(&slot).map_or(vec![slot], |value| slots_of(value).collect()));
        let (feed, positions) = self.feed(input, needed)?;
        let (mut columns, mut values) = (Vec::new(), Vec::new());
        for (name, slot) in wanted {
            let (column, value) = match computed.get(slot) {
                Some(value) => (
                    &self.estimator.slots[*slot].column,
                    Projected::Computed(value.with_indexes(&|slot| positions[&slot])),
                ),
                None => {
                    (&feed.reading.request.table.columns[positions[slot]], Projected::Column(positions[slot]))
                }
            };
            if !self.needs_type(*slot, output) {
                columns.push(Column { name: name.clone(), ..column.clone() });
                values.push(value);
                continue;
            }
            let typed = match value {
                Projected::Computed(value) => value,
                Projected::Column(index) => {
                    Expr::of_column(column, ColumnId { side: Side::Left, index }).map_err(Error::Condition)?
                }
            }
            .for_typed_output();
            columns.push(typed.result_column(name.clone()));
            values.push(Projected::Computed(typed));
        }
        let limit = computation.and_then(|computation| computation.limit);
        let rows = self.known(input, limit.map_or(input.rows, |limit| limit.applied_to(input.rows)));
        self.add((Operator::Projection(values, limit), None), vec![feed], &columns, output, rows)
    }

    fn apply(
        &mut self,
        tree: &Tree,
        inputs: &[Tree],
        application: &Application,
        wanted: Wanted,
        output: Option<OutputOptions>,
    ) -> Result<(), Error> {
        let (slots, operation) = (self.estimator.slots, &application.operation);
        let own = wanted.iter().map(|&(_, slot)| slot).collect();
        let mut fed = Vec::new();
        for (position, input) in inputs.iter().enumerate() {
            let read = operation.reads(position, &own).into_iter();
            fed.push(self.feed(input, read.filter(|&slot| slots[slot].owner.overlaps(input.relations)))?);
        }
        let column = |(name, slot): &(String, Slot)| {
            let passed_on = fed.first().and_then(|(feed, positions)| {
                Some(&feed.reading.request.table.columns[*positions.get(slot)?])
            });
            let mut column =
                Column { name: name.clone(), ..passed_on.unwrap_or(&slots[*slot].column).clone() };
            if let (None, ColumnType::Typed(field)) = (passed_on, &mut column.values) {
                field.set_nullable(true);
            }
            column
        };
        let columns: Vec<_> = wanted.iter().map(column).collect();
        let wanted = wanted.iter().map(|&(_, slot)| slot).collect();
        let lowered = operation.lower(&StageColumns {
            inputs: fed.iter().map(|(_, positions)| positions).collect(),
            wanted,
            slots,
        });
        self.add(
            lowered,
            fed.into_iter().map(|(feed, _)| feed).collect(),
            &columns,
            output,
            self.known(tree, tree.rows_made),
        )
    }

    /// Adds a stage that gives arrays with these columns.
    fn add(
        &mut self,
        (operator, detail): (Operator, Option<String>),
        feeds: Vec<Feed>,
        columns: &[Column],
        output: Option<OutputOptions>,
        rows: Option<u64>,
    ) -> Result<(), Error> {
        columns.iter().try_for_each(Column::check_type)?;
        let is_computed = !matches!(
            operator,
            Operator::Projection(..) | Operator::Sort(_) | Operator::Union(_) | Operator::Buffer(_)
        );
        let has_header = is_computed || feeds.iter().any(|feed| feed.reading.request.table.has_header);
        let fields = columns.iter().map(|column| OutputOptions::field_in(output, column)).collect();
        let output = Arc::new(OutputSpec::of_stage(fields, output, has_header));
        self.stages.push(LogicalStage {
            operator,
            feeds,
            output,
            fields: columns.iter().map(Column::field).collect(),
            rows,
            detail,
        });
        Ok(())
    }

    /// The rows of a tree for a stage, with at least some slots.
    fn feed(&mut self, tree: &Tree, needed: impl Iterator<Item = Slot>) -> Result<Fed, Error> {
        let needed: BTreeSet<_> = needed.collect();
        let row_bytes = ROW_BYTES + needed.iter().map(|&slot| self.estimator.value_bytes(slot)).sum::<f64>();
        let tested = tree.filters.iter().flat_map(|term| slots_of(&term.test));
        let Source { origin, name, table, positions } =
            self.source(tree, needed.iter().copied().chain(tested).collect())?;
        let filter = Expr::all(
            tree.filters
                .iter()
                .map(|Term { test, .. }| test.with_indexes(&|slot| positions[&slot]))
                .collect(),
        );
        let rows = self.known(tree, tree.rows);
        let feed = Feed {
            origin,
            reading: Reading::new(table, filter, needed.iter().map(|slot| positions[slot])),
            name,
            filter: conjunction(tree.filters.iter().map(|term| &term.text)),
            rows,
            bytes: rows.map(|_| (tree.built_rows.unwrap_or(tree.rows) * row_bytes) as u64),
        };
        Ok((feed, positions))
    }

    /// The result of a tree's step, with at least some slots.
    fn source(&mut self, tree: &Tree, slots: BTreeSet<Slot>) -> Result<Source, Error> {
        let facts = self.estimator.slots;
        match &tree.step {
            &Step::Scan(scan) => {
                let scan = &facts.scans[scan];
                let table = Arc::clone(&self.estimator.tables[scan.input]);
                let name =
                    scan.alias.iter().fold(table.name.clone(), |name, alias| format!("{name} as {alias}"));
                let positions = (scan.first_slot..).zip(0..table.columns.len()).collect();
                Ok(Source { origin: Origin::Input(scan.input), name, table, positions })
            }
            Step::Shared(read) => {
                let buffer = self.buffer(read.result)?;
                let positions =
                    slots.into_iter().map(|slot| (slot, buffer.positions[&read.source(slot)])).collect();
                Ok(Source { positions, ..buffer })
            }
            _ => {
                let wanted: Vec<_> = slots.iter().map(|&slot| (facts[slot].label.clone(), slot)).collect();
                self.stage(tree, &wanted, None)?;
                Ok(self.last_stage(tree, &wanted))
            }
        }
    }

    /// The stage that keeps a shared result. The first reader adds it.
    fn buffer(&mut self, result: usize) -> Result<Source, Error> {
        let (tree, source) = &self.shared[result];
        if let Some(source) = source {
            return Ok(source.clone());
        }
        let (tree, facts) = (*tree, self.estimator.slots);
        let slots = self.estimator.shared.borrow()[result].wanted.clone();
        let (feed, positions) = self.feed(tree, slots.iter().copied())?;
        let kept: Vec<_> = slots.iter().map(|slot| positions[slot]).collect();
        let columns: Vec<_> =
            kept.iter().map(|&column| feed.reading.request.table.columns[column].clone()).collect();
        self.add((Operator::Buffer(kept), None), vec![feed], &columns, None, self.known(tree, tree.rows))?;
        let source = self.last_stage(
            tree,
            &Vec::from_iter(slots.into_iter().map(|slot| (facts[slot].label.clone(), slot))),
        );
        Ok(self.shared[result].1.insert(source).clone())
    }

    /// The table that the last stage so far hands on. Its columns are those of the slots, but more may have nulls.
    fn last_stage(&self, tree: &Tree, wanted: Wanted) -> Source {
        let (facts, stage) = (self.estimator.slots, self.stages.len() - 1);
        let result = &self.stages[stage].output;
        let column = |((name, slot), field): (&(String, Slot), &Arc<_>)| {
            let values = match &facts[*slot].column.values {
                ColumnType::Typed(_) => ColumnType::Typed(Arc::unwrap_or_clone(Arc::clone(field))),
                untyped => untyped.clone(),
            };
            Column { sample: facts[*slot].column.sample, ..Column::new(name.clone(), values) }
        };
        let scans = facts.scans.iter().filter(|scan| scan.owner.overlaps(tree.relations));
        let names: Vec<_> = scans.map(|scan| self.estimator.tables[scan.input].name.as_str()).collect();
        let table = Table {
            has_header: result.has_header,
            columns: wanted.iter().zip(result.schema.fields()).map(column).collect(),
            ..Table::empty(format!(
                "the rows of {}",
                if names.is_empty() { "the query".into() } else { names.join(", ") }
            ))
        };
        let positions = wanted.iter().map(|&(_, slot)| slot).zip(0..).collect();
        Source {
            origin: Origin::Stage(stage),
            name: format!("stage {}", stage + 1),
            table: Arc::new(table),
            positions,
        }
    }

    /// An estimate of a tree's rows, unless that reads a pipe or has not been sampled.
    fn known(&self, tree: &Tree, estimate: f64) -> Option<u64> {
        let mut scans = self.estimator.slots.scans.iter().zip(self.estimator.samples);
        scans
            .all(|(scan, sample)| !scan.owner.overlaps(tree.relations) || sample.rows.is_some())
            .then_some(estimate.ceil() as u64)
    }
}

/// Terms' SQL as one condition. The terms of one `between` share their text.
fn conjunction<'a>(texts: impl Iterator<Item = &'a String>) -> Option<String> {
    let mut texts: Vec<_> = texts.map(String::as_str).filter(|text| !text.is_empty()).collect();
    texts.dedup();
    let is_alone = texts.len() == 1;
    let enclosed =
        |text: &&str| if !is_alone && text.contains(" OR ") { format!("({text})") } else { (*text).into() };
    (!texts.is_empty()).then(|| texts.iter().map(enclosed).collect::<Vec<_>>().join(" AND "))
}
