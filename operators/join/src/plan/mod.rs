//! The result's columns, and what each side carries through the join to produce them.

mod conditions;
mod key_spec;

use std::collections::HashSet;
use std::sync::Arc;

use arrow_schema::{DataType, Field};
use spilljoin_expr::Expr;
use spilljoin_formats::{Compression, Format, OutputOptions, OutputSpec};
use spilljoin_frames::{JoinKind, Preserved, Side, Sides};
use spilljoin_rows::{KeyKind, KeyLayout, Part, ResultColumn, RowLayout};
use spilljoin_scan::{Reading, ScanRequest};
use spilljoin_types::schema::{Table, merge_fields, without_facts};
use spilljoin_types::{Error, KeyOptions};

pub use self::conditions::{ConditionRules, JoinConditions};
pub(crate) use self::conditions::{Conditions, Order};
pub(crate) use self::key_spec::{KeyPart, KeySpec};

/// A column that a side's rows carry in their payload.
#[derive(Clone, Debug)]
pub(crate) struct StoredColumn {
    /// Its position in the side's table.
    pub column: usize,
    /// Its type in the payload and the output.
    pub field: Field,
}

#[derive(Clone, Debug)]
pub(crate) struct OutputColumn {
    pub field: Field,
    pub side: Side,
    /// Its position among the side's stored columns.
    pub slot: usize,
    /// For a key that both sides share: the right's stored column, for rows without a left.
    pub fill: Option<usize>,
}

/// How rows of two tables become rows of the result.
#[derive(Clone, Debug)]
pub struct JoinPlan {
    pub(crate) tables: Sides<Arc<Table>>,
    pub(crate) key: KeySpec,
    pub(crate) stored: Sides<Vec<StoredColumn>>,
    pub(crate) columns: Vec<OutputColumn>,
    /// Without an output, the result goes on to another stage, and its columns keep the types that they are read with.
    pub(crate) output: Option<OutputOptions>,
    pub(crate) kind: JoinKind,
    /// Whether every row is kept, with all of its columns, and equal rows have equal payloads.
    pub(crate) whole_rows: bool,
    pub(crate) conditions: Conditions,
    /// The name of a last column that tells which sides each row has.
    pub(crate) indicator: Option<String>,
}

/// A column of a join's result.
#[derive(Clone)]
pub struct JoinColumn {
    /// Its name in the result.
    pub name: String,
    /// The side that has it.
    pub side: Side,
    /// Its position in that side's table.
    pub column: usize,
    /// For a key that both sides share: the right's column, whose values it takes in rows without a left side.
    pub twin: Option<usize>,
}

impl JoinPlan {
    /// A join on some key columns, with these columns in its result. Conditions may add to the key.
    pub fn new(
        tables: Sides<Arc<Table>>,
        keys: &KeyOptions,
        kind: JoinKind,
        columns: &[JoinColumn],
        output: Option<OutputOptions>,
    ) -> Result<Self, Error> {
        let mut plan = Self {
            key: KeySpec::new(&tables, keys)?,
            tables,
            stored: Sides::default(),
            columns: Vec::new(),
            output,
            kind,
            whole_rows: false,
            conditions: Conditions::default(),
            indicator: None,
        };
        columns.iter().for_each(|column| plan.add(column));
        // Fills come last, so that they do not break up a run of columns that is copied as one.
        for (output, own) in plan.columns.iter_mut().zip(columns) {
            if let Some(column) = own.twin.filter(|_| kind.preserved(Side::Right) != Preserved::Never) {
                output.fill = Some(plan.stored.right.len());
                plan.stored.right.push(StoredColumn { column, field: output.field.clone() });
            }
        }
        for side in Side::BOTH {
            plan.needed(side)
                .into_iter()
                .try_for_each(|column| plan.tables[side].columns[column].check_type())?;
        }
        Ok(plan)
    }

    fn add(&mut self, candidate: &JoinColumn) {
        let field = |side: Side, column: usize| {
            OutputOptions::field_in(self.output, &self.tables[side].columns[column])
        };
        let own = field(candidate.side, candidate.column).with_name(&candidate.name);
        let padded = self.kind.has_pairs() && self.kind.preserved(candidate.side.other()) != Preserved::Never;
        let field = match candidate.twin.filter(|_| padded).map(|twin| field(Side::Right, twin)) {
            Some(twin) => shared_key(&own, &twin),
            None => own.clone().with_nullable(own.is_nullable() || padded),
        };
        let stored = &mut self.stored[candidate.side];
        self.columns.push(OutputColumn {
            field: field.clone(),
            side: candidate.side,
            slot: stored.len(),
            fill: None,
        });
        stored.push(StoredColumn { column: candidate.column, field });
    }

    /// The same keys, with each key's text as the only payload. Such rows can name a repeated key.
    pub fn keys_as_text(&self) -> Self {
        let stored = Sides::from_fn(|side| {
            let stored =
                |column: usize| StoredColumn { column, field: self.tables[side].columns[column].field() };
            self.key.parts.iter().map(|part| stored(part.columns[side])).collect()
        });
        let column = |side: Side| {
            let stored: &Vec<StoredColumn> = &stored[side];
            (0..stored.len()).map(move |slot| OutputColumn {
                field: stored[slot].field.clone(),
                side,
                slot,
                fill: None,
            })
        };
        let columns = column(Side::Left).chain(column(Side::Right)).collect();
        let output = Some(OutputOptions::new(Format::CSV, Compression::None));
        let conditions = Conditions { filters: self.conditions.filters.clone(), ..Conditions::default() };
        let key = KeySpec { has_computed_parts: false, ..self.key.clone() };
        Self {
            key,
            stored,
            columns,
            output,
            kind: JoinKind::Inner,
            conditions,
            indicator: None,
            ..self.clone()
        }
    }

    /// This plan, with only the rows of a side that also pass a test. The test may read only columns that the plan reads.
    pub fn with_filter(&self, side: Side, test: Expr) -> Self {
        let mut plan = self.clone();
        let filter = &mut plan.conditions.filters[side];
        *filter = Expr::all(filter.take().into_iter().chain([test]).collect());
        plan
    }

    /// This plan, with a last column that tells which sides each row has, if that has a name.
    pub fn with_indicator(self, indicator: Option<String>) -> Self {
        Self { indicator, ..self }
    }

    /// The same result, from payloads that tell any two different rows apart.
    pub fn with_whole_rows(mut self) -> Self {
        for side in Side::BOTH {
            let stored: HashSet<_> = self.stored[side].iter().map(|stored| stored.column).collect();
            let rest =
                self.tables[side].columns.iter().enumerate().filter(|(index, _)| !stored.contains(index));
            let hidden = rest.map(|(column, own)| StoredColumn {
                column,
                field: OutputOptions::field_in(self.output, own),
            });
            self.stored[side].extend(hidden);
        }
        Self { whole_rows: true, ..self }
    }

    /// Whether a row of this side that can match nothing is wanted all the same.
    pub(crate) fn keeps_unmatched(&self, side: Side) -> bool {
        self.whole_rows || self.kind.preserved(side) == Preserved::Unmatched
    }

    /// What is true of every row of a side that can matter.
    fn scan_filter(&self, side: Side) -> Option<Expr> {
        let Conditions { filters, own_terms, .. } = &self.conditions;
        let own_terms = own_terms[side].iter().filter(|_| !self.keeps_unmatched(side));
        Expr::all(filters[side].iter().chain(own_terms).cloned().collect())
    }

    /// The result, for a sink to write.
    pub fn output(&self) -> OutputSpec {
        let indicator = self.indicator.iter().map(|name| Field::new(name, DataType::Utf8, false));
        let fields = self.columns.iter().map(|column| column.field.clone()).chain(indicator);
        OutputSpec::of_stage(
            fields.collect(),
            self.output,
            self.tables.left.has_header || self.tables.right.has_header,
        )
    }

    /// What each side's payloads store. The left is the first part.
    pub(crate) fn row_layout(&self) -> Result<RowLayout, Error> {
        let part = |side: Side| {
            let stored = |&StoredColumn { column, ref field }: &StoredColumn| {
                // Whole rows have columns that the plan did not need when it was made.
                let source = &self.tables[side].columns[column];
                source.check_type().map(|()| spilljoin_rows::StoredColumn {
                    column,
                    source: source.field(),
                    field: field.clone(),
                })
            };
            let key = self
                .key
                .parts
                .first()
                .filter(|key| self.key.is_bare() && matches!(key.kind, KeyKind::Text | KeyKind::Bytes));
            Ok::<_, Error>(Part {
                stored: self.stored[side].iter().map(stored).collect::<Result<_, _>>()?,
                key_column: key.map(|key| key.columns[side]),
                compacts_json: self.whole_rows,
            })
        };
        let column = |column: &OutputColumn| ResultColumn {
            part: column.side.position(),
            slot: column.slot,
            fill: column.fill.map(|slot| (Side::Right.position(), slot)),
        };
        Ok(RowLayout {
            parts: vec![part(Side::Left)?, part(Side::Right)?],
            columns: self.columns.iter().map(column).collect(),
            style: self.output.and_then(|output| output.cell_style()),
        })
    }

    /// How a side's keys are encoded.
    pub(crate) fn key_layout(&self, side: Side) -> KeyLayout {
        let KeySpec { has_computed_parts, nulls_equal, text, .. } = self.key;
        let part =
            |part: &KeyPart| (part.kind, self.tables[side].columns[part.columns[side]].sample.spelling());
        KeyLayout { parts: self.key.parts.iter().map(part).collect(), has_computed_parts, nulls_equal, text }
    }

    /// Which rows and columns the join reads of a side.
    pub fn reading(&self, side: Side) -> Reading {
        let request = ScanRequest {
            filter: self.scan_filter(side),
            table: Arc::clone(&self.tables[side]),
            columns: self.needed(side),
            keys: self.key.parts.iter().map(|part| part.columns[side]).collect(),
        };
        Reading { request, filter: self.conditions.filters[side].clone(), carried: self.carried(side) }
    }

    /// Which rows it returns.
    pub fn kind(&self) -> JoinKind {
        self.kind
    }

    /// The same matches, for rows that have no columns of the result.
    pub fn keys_only(&self) -> Self {
        Self { stored: Sides::default(), columns: Vec::new(), kind: JoinKind::Inner, ..self.clone() }
    }

    /// The side of each of the result's columns, and its position in that side's table.
    pub fn column_sources(&self) -> Vec<(Side, usize)> {
        self.columns
            .iter()
            .map(|output| (output.side, self.stored[output.side][output.slot].column))
            .collect()
    }

    /// Each key's column on each side.
    pub fn key_names(&self) -> &[Sides<String>] {
        &self.key.names
    }

    /// One side's table.
    pub fn table(&self, side: Side) -> &Table {
        &self.tables[side]
    }

    /// About how many bytes a side's rows take in the join, given the columns that they leave behind.
    pub fn carried_bytes(&self, side: Side) -> Option<u64> {
        self.tables[side].bytes_of(&self.needed(side))
    }

    /// The columns of a side's table that are read at all, in order.
    pub fn needed(&self, side: Side) -> Vec<usize> {
        self.columns_read(side, self.conditions.filters[side].as_ref())
    }

    /// The columns of a side that are read once the filter has passed a row.
    pub(crate) fn carried(&self, side: Side) -> Vec<usize> {
        self.columns_read(side, None)
    }

    fn columns_read(&self, side: Side, filter: Option<&Expr>) -> Vec<usize> {
        let keys = self.key.parts.iter().map(|part| part.columns[side]);
        let expressions = self.conditions.expressions(side).chain(filter);
        let read = expressions.flat_map(Expr::columns).map(|column| column.index);
        let mut columns: Vec<_> =
            keys.chain(read).chain(self.stored[side].iter().map(|stored| stored.column)).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }
}

/// The field of a key that takes values from both sides. Text holds those that no other type does.
fn shared_key(left: &Field, right: &Field) -> Field {
    let merged =
        merge_fields(left, right).or_else(|_| merge_fields(&without_facts(left), &without_facts(right)));
    match merged {
        Ok(merged) if left.data_type() == right.data_type() => merged,
        Ok(merged) => merged.with_nullable(true),
        Err(_) => Field::new(left.name(), DataType::Utf8, true),
    }
}
