//! The result's columns, and what each side carries through the join to produce them.

mod conditions;
mod key_spec;

use std::collections::HashSet;

use arrow_schema::{DataType, Field, Schema};
use serde::{Deserialize, Serialize};
use spilljoin_expr::{ColumnId, Expr};
use spilljoin_formats::{Compression, Format, OutputOptions, OutputSpec};
use spilljoin_frames::{JoinKind, Preserved, Side, Sides};
use spilljoin_scan::ScanRequest;
use spilljoin_types::schema::{Column, Table, find_name, merge_fields, number_repeats, without_facts};
use spilljoin_types::{Error, KeyOptions};

pub use self::conditions::{BoundConditions, ConditionRules, ConditionSyntax};
pub(crate) use self::conditions::{Conditions, Order};
pub(crate) use self::key_spec::{KeyKind, KeyPart, KeySpec};

/// Which columns the result has.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Selection {
    /// All of them.
    All,
    /// These.
    Named(Vec<Selected>),
    /// None: rows are only counted.
    Count(Vec<Selected>),
}

/// One column of the result.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Selected {
    /// The name that it would have among all the columns.
    pub name: String,
    /// The name that it has instead.
    pub new_name: Option<String>,
}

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
    pub(crate) tables: Sides<Table>,
    pub(crate) key: KeySpec,
    pub(crate) stored: Sides<Vec<StoredColumn>>,
    pub(crate) columns: Vec<OutputColumn>,
    /// Without one, the result goes on to another stage, and its columns keep the types that they are read with.
    pub(crate) output: Option<OutputOptions>,
    pub(crate) kind: JoinKind,
    /// Whether every row is kept, with all of its columns, and equal rows have equal payloads.
    pub(crate) whole_rows: bool,
    pub(crate) conditions: Conditions,
    /// The name of a last column that tells which sides each row has.
    pub(crate) indicator: Option<String>,
    has_new_names: bool,
}

/// A column that the result could have.
#[derive(Clone)]
struct PossibleColumn {
    name: String,
    side: Side,
    column: usize,
    twin: Option<usize>,
}

impl JoinPlan {
    /// Resolves the keys and the selection against the tables.
    pub fn new(
        tables: Sides<Table>,
        keys: &KeyOptions,
        kind: JoinKind,
        selection: &Selection,
        suffix: &str,
        output: OutputOptions,
    ) -> Result<Self, Error> {
        let key = KeySpec::new(&tables, keys)?;
        let shared: Vec<_> = (keys.names.iter().zip(&key.parts))
            .filter(|(names, _)| names.left == names.right)
            .map(|(_, part)| part.columns)
            .collect();
        let candidates = candidates(&tables, &shared, kind, suffix);
        let chosen = match selection {
            Selection::All => candidates,
            Selection::Named(names) => select(&tables, &candidates, names)?,
            Selection::Count(names) => select(&tables, &candidates, names).map(|_| Vec::new())?,
        };
        let mut plan = Self {
            has_new_names: matches!(selection, Selection::Named(all) if all.iter().any(|one| one.new_name.is_some())),
            ..Self::of_chosen(tables, key, kind, &chosen, Some(output))
        };
        // Fills come last, so that they do not break up a run of columns that is copied as one.
        for (output, candidate) in plan.columns.iter_mut().zip(&chosen) {
            if let Some(column) = candidate.twin.filter(|_| kind.preserved(Side::Right) != Preserved::Never) {
                output.fill = Some(plan.stored.right.len());
                plan.stored.right.push(StoredColumn { column, field: output.field.clone() });
            }
        }
        plan.checked()
    }

    /// A join that has no key yet. Each column of its result has a name, and is one of a side's.
    pub fn of_columns(
        tables: Sides<Table>,
        kind: JoinKind,
        columns: Vec<(String, ColumnId)>,
        output: Option<OutputOptions>,
    ) -> Result<Self, Error> {
        let chosen = columns.into_iter().map(|(name, ColumnId { side, index })| PossibleColumn {
            name,
            side,
            column: index,
            twin: None,
        });
        Self::of_chosen(tables, KeySpec::default(), kind, &chosen.collect::<Vec<_>>(), output).checked()
    }

    fn of_chosen(
        tables: Sides<Table>,
        key: KeySpec,
        kind: JoinKind,
        chosen: &[PossibleColumn],
        output: Option<OutputOptions>,
    ) -> Self {
        let mut plan = Self {
            tables,
            key,
            stored: Sides::default(),
            columns: Vec::new(),
            output,
            kind,
            whole_rows: false,
            conditions: Conditions::default(),
            indicator: None,
            has_new_names: false,
        };
        chosen.iter().for_each(|candidate| plan.add(candidate));
        plan
    }

    fn checked(self) -> Result<Self, Error> {
        for side in Side::BOTH {
            for column in self.needed(side) {
                self.tables[side].columns[column].check_type()?;
            }
        }
        Ok(self)
    }

    fn add(&mut self, candidate: &PossibleColumn) {
        let field = |side: Side, column: usize| result_field(self.output, &self.tables[side].columns[column]);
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
        let output = Some(OutputOptions {
            format: Format::CSV,
            compression: Compression::None,
            escape_formulas: false,
        });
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

    /// The same, with a last column of this name that tells which sides each row has.
    pub fn with_indicator(self, name: String) -> Self {
        Self { indicator: Some(name), ..self }
    }

    /// The same result, from payloads that tell any two different rows apart.
    pub fn with_whole_rows(mut self) -> Self {
        for side in Side::BOTH {
            let stored: HashSet<_> = self.stored[side].iter().map(|stored| stored.column).collect();
            let rest =
                self.tables[side].columns.iter().enumerate().filter(|(index, _)| !stored.contains(index));
            let hidden =
                rest.map(|(column, own)| StoredColumn { column, field: result_field(self.output, own) });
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
        output_spec(
            fields.collect(),
            self.output,
            self.tables.left.has_header || self.tables.right.has_header,
        )
    }

    /// Which rows it returns.
    pub fn kind(&self) -> JoinKind {
        self.kind
    }

    /// The same matches, for rows that have no columns of the result.
    pub fn keys_only(&self) -> Self {
        Self { stored: Sides::default(), columns: Vec::new(), kind: JoinKind::Inner, ..self.clone() }
    }

    /// What the scan of a side must read.
    pub fn scan_request(&self, side: Side) -> ScanRequest {
        ScanRequest {
            filter: self.scan_filter(side),
            table: self.tables[side].clone(),
            columns: self.needed(side),
            keys: self.key.parts.iter().map(|part| part.columns[side]).collect(),
        }
    }

    /// Whether any column of the result was given a new name.
    pub fn has_new_names(&self) -> bool {
        self.has_new_names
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

    /// Those of them that are read once the filter has passed a row.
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

/// A column as an output has it, or else as the next stage does.
pub(crate) fn result_field(output: Option<OutputOptions>, column: &Column) -> Field {
    output.map_or_else(|| column.field(), |output| output.format.output_field(column))
}

/// Without options, the rows go on to the next stage as Arrow arrays.
pub(crate) fn output_spec(
    fields: Vec<Field>,
    options: Option<OutputOptions>,
    has_header: bool,
) -> OutputSpec {
    let arrays =
        OutputOptions { format: Format::ARROW, compression: Compression::None, escape_formulas: false };
    OutputSpec { schema: Schema::new(fields), options: options.unwrap_or(arrays), has_header }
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

/// The left's columns, then the right's without the shared keys, under unique names.
fn candidates(
    tables: &Sides<Table>,
    shared: &[Sides<usize>],
    kind: JoinKind,
    suffix: &str,
) -> Vec<PossibleColumn> {
    let twin = |column| shared.iter().find(|key| key.left == column).map(|key| key.right);
    let left = tables.left.columns.iter().enumerate();
    let mut all: Vec<_> = left
        .map(|(column, c)| PossibleColumn {
            name: c.name.clone(),
            side: Side::Left,
            column,
            twin: twin(column),
        })
        .collect();
    if kind.has_pairs() {
        let left_names: HashSet<_> = tables.left.columns.iter().map(|column| column.name.as_str()).collect();
        let right = tables.right.columns.iter().enumerate();
        let right: Vec<_> =
            right.filter(|(column, _)| shared.iter().all(|key| key.right != *column)).collect();
        // A right column whose own name is free keeps it, even if it looks like a suffixed one.
        let mut taken: HashSet<_> =
            all.iter().map(|c| &c.name).chain(right.iter().map(|c| &c.1.name)).cloned().collect();
        for (column, c) in right {
            let mut name = c.name.clone();
            while left_names.contains(c.name.as_str()) && !taken.insert(name.clone()) {
                name.push_str(suffix);
            }
            all.push(PossibleColumn { name, side: Side::Right, column, twin: None });
        }
    }
    all
}

fn select(
    tables: &Sides<Table>,
    candidates: &[PossibleColumn],
    wanted: &[Selected],
) -> Result<Vec<PossibleColumn>, Error> {
    let result = format!("the join of {} and {}", tables.left.name, tables.right.name);
    let names: Vec<_> = candidates.iter().map(|candidate| candidate.name.as_str()).collect();
    let mut chosen = Vec::new();
    for Selected { name, new_name } in wanted {
        let candidate = &candidates[find_name(&result, &names, name)?];
        let table = &tables[candidate.side];
        if table.columns[candidate.column].repeated {
            return Err(Error::AmbiguousColumn { table: table.name.clone(), name: name.clone() });
        }
        chosen.push(PossibleColumn {
            name: new_name.as_ref().unwrap_or(&candidate.name).clone(),
            ..candidate.clone()
        });
    }
    let names: Vec<_> = chosen.iter().map(|candidate| candidate.name.clone()).collect();
    for (candidate, (name, _)) in chosen.iter_mut().zip(number_repeats(&names)) {
        candidate.name = name;
    }
    Ok(chosen)
}
