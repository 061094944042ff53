//! What decides which rows match, beside equal key columns.

use spilljoin_expr::{
    AsOfColumns, ColumnId, Disjunctions, Distances, EqualKey, Expr, Inequality, Residual, SplitCondition,
};
use spilljoin_frames::{Side, Sides};
use spilljoin_rows::KeyKind;
use spilljoin_types::KeyForm;

use super::{JoinPlan, KeyPart};
use crate::annex::Annex;

/// A join's expressions, on the columns of its tables.
#[derive(Default)]
pub struct JoinConditions {
    /// Only the rows for which their side's filter is true take part.
    pub filters: Sides<Option<Expr>>,
    /// Two rows match only if all of these are true.
    pub conditions: Vec<Expr>,
    /// The columns of an as-of join.
    pub as_of: Option<AsOfColumns>,
}

/// How a join may evaluate its conditions.
#[derive(Clone, Default)]
pub struct ConditionRules {
    /// Whether inequalities may be joined by sorting, and an `or` by its alternatives.
    pub may_sort: bool,
    /// Whether a key with one inequality stays a hash join, since that join's policies were set.
    pub prefers_hash: bool,
    /// Whether an equality of two columns may become a key like those of `--on`.
    pub may_add_key_columns: bool,
}

/// The values that both sides are sorted and searched by.
#[derive(Clone, Debug)]
pub(crate) enum Order {
    /// At least one.
    Range(Vec<Inequality>),
    AsOf(AsOfColumns),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Conditions {
    pub filters: Sides<Option<Expr>>,
    /// A row for which this is not true has no partner.
    pub own_terms: Sides<Option<Expr>>,
    /// The parts of the key that follow its columns.
    pub keys: Vec<EqualKey>,
    /// The `or`s by whose alternatives rows are hashed too. The residual has them as well.
    pub disjunctions: Disjunctions,
    pub order: Option<Order>,
    pub residual: Option<Residual>,
    /// What a user should hear about how these read text.
    pub notes: Vec<String>,
    /// The side that a join by order sorts.
    pub build: Option<Side>,
    pub numbers_rows: bool,
}

impl Conditions {
    /// Whether a side's rows need anything that its columns do not give as they are.
    pub fn apply_to(&self, side: Side) -> bool {
        self.numbers_rows || self.expressions(side).next().is_some()
    }

    /// All that is evaluated for a side's rows that have passed its filter.
    pub fn expressions(&self, side: Side) -> impl Iterator<Item = &Expr> {
        let order = match &self.order {
            Some(Order::Range(inequalities)) => {
                inequalities.iter().flat_map(|inequality| inequality.expressions(side)).collect()
            }
            Some(Order::AsOf(columns)) => vec![&columns.values[side]],
            None => Vec::new(),
        };
        let keys = self.keys.iter().map(move |key| &key.values[side]);
        self.own_terms[side].iter().chain(keys).chain(order).chain(self.operands(side))
    }

    /// The values that a side's rows carry for the test of each pair.
    pub fn operands(&self, side: Side) -> &[Expr] {
        self.residual.as_ref().map_or(&[], |residual| &residual.operands[side])
    }
}

impl JoinPlan {
    /// This plan, with expressions on the columns of its tables.
    pub fn with_conditions(mut self, bound: JoinConditions, rules: &ConditionRules) -> Self {
        let JoinConditions { filters, conditions, as_of } = bound;
        let name = |column: ColumnId| self.tables[column.side].column_label(column.index);
        let mut notes = Vec::new();
        let tests = filters.left.iter().chain(&filters.right).chain(&conditions);
        tests.for_each(|test| test.add_notes(&name, &mut notes));
        as_of.iter().for_each(|columns| columns.add_notes(&name, &mut notes));
        let mut split = SplitCondition::default();
        conditions.into_iter().for_each(|condition| split.add(condition));
        let mut keys = std::mem::take(&mut split.keys);
        keys.retain(|key| !(rules.may_add_key_columns && self.add_key(key)));
        self.key.has_computed_parts = !keys.is_empty();

        let least_inequalities = if rules.prefers_hash && self.has_keys() { 2 } else { 1 };
        let disjunctions =
            if rules.may_sort && as_of.is_none() { split.disjunctions() } else { Disjunctions::default() };
        let inequalities =
            Some(split.inequalities()).filter(|found| rules.may_sort && found.len() >= least_inequalities);
        let (order, residual) = match (as_of, inequalities) {
            (Some(columns), _) => (Some(Order::AsOf(columns)), split.residual(&[])),
            (None, Some(inequalities)) => {
                // A search satisfies two inequalities. Which two of more is decided by the rows.
                let residual = split.residual(if inequalities.len() <= 2 { &inequalities } else { &[] });
                (Some(Order::Range(inequalities)), residual)
            }
            (None, None) => (None, split.residual(&[])),
        };
        let own_terms = Sides::from_fn(|side| Expr::all(std::mem::take(&mut split.own_terms[side])));
        self.conditions = Conditions {
            filters,
            own_terms,
            keys,
            disjunctions,
            order,
            residual,
            notes,
            ..Conditions::default()
        };
        self
    }

    /// What a user should hear about how its keys and its expressions read text.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = self.conditions.notes.clone();
        for (part, side) in self.key.parts.iter().flat_map(|part| Side::BOTH.map(|side| (part, side))) {
            let (table, column) = (&self.tables[side], part.columns[side]);
            let note = match part.kind {
                KeyKind::Number | KeyKind::Float { .. } => table.columns[column].sample.note_on_reading(true),
                KeyKind::Date | KeyKind::Timestamp => table.columns[column].sample.note_on_reading(false),
                _ => None,
            };
            notes.extend(note.map(|note| format!("{} {note}", table.column_label(column))));
        }
        notes
    }

    /// Adds two columns of integers, or two of text, to the key, whose paths for those are the fastest. Tells
    /// whether it could.
    fn add_key(&mut self, key: &EqualKey) -> bool {
        let is_plain = self.key.text == KeyForm::EXACT && !self.key.nulls_equal;
        let Some(columns) = key.columns().filter(|_| is_plain) else { return false };
        let kind = if key.is_text() { KeyKind::Text } else { KeyKind::Number };
        self.key.parts.push(KeyPart { columns, kind });
        self.key.names.push(Sides::from_fn(|side| self.tables[side].columns[columns[side]].name.clone()));
        true
    }

    /// A side's columns of the key, if the key is nothing else and a null in it matches nothing.
    pub fn key_columns(&self, side: Side) -> Option<Vec<usize>> {
        let is_plain = !self.key.has_computed_parts && !self.key.nulls_equal && self.has_keys();
        is_plain.then(|| self.equal_columns(side))
    }

    /// One side's columns that equal the other's in every pair, and are not null there. Its key may have more parts.
    pub fn equal_columns(&self, side: Side) -> Vec<usize> {
        self.key.parts.iter().filter(|_| !self.key.nulls_equal).map(|part| part.columns[side]).collect()
    }

    /// Whether its rows' keys also have the values that they are sorted by.
    pub fn is_by_order(&self) -> bool {
        self.conditions.order.is_some()
    }

    /// The parts of a composite key that are numbers, if a null there matches nothing. Each can have a filter of its own.
    pub fn number_parts(&self) -> Vec<usize> {
        let has_parts = !self.key.is_bare() && !self.key.nulls_equal && !self.is_by_order();
        let parts = self.key.parts.iter().enumerate();
        parts.filter(|(_, part)| has_parts && part.kind == KeyKind::Number).map(|(index, _)| index).collect()
    }

    /// This plan, for a join that builds on this side, and whose rows may have to carry their numbers.
    pub fn for_stage(&self, build: Side, numbers_rows: bool) -> Self {
        Self {
            conditions: Conditions { build: Some(build), numbers_rows, ..self.conditions.clone() },
            ..self.clone()
        }
    }

    /// Whether a row is joined once for each alternative of an `or`, under a key that also has that alternative's hash.
    pub fn has_alternatives(&self) -> bool {
        !self.conditions.disjunctions.0.is_empty()
    }

    /// Whether any rows can be told apart by a hash.
    pub fn hashes_rows(&self) -> bool {
        self.has_keys() || self.has_alternatives()
    }

    /// Whether it has a key that all matching rows share.
    pub fn has_keys(&self) -> bool {
        !self.key.parts.is_empty() || self.key.has_computed_parts
    }

    /// Whether only its keys decide which rows match.
    pub fn has_only_keys(&self) -> bool {
        let Conditions { own_terms, order, residual, .. } = &self.conditions;
        own_terms == &Sides::default() && order.is_none() && residual.is_none() && self.has_keys()
    }

    /// Whether a part of its key is computed.
    pub fn has_computed_keys(&self) -> bool {
        self.key.has_computed_parts
    }

    /// Whether each pair of candidates must be tested.
    pub fn tests_pairs(&self) -> bool {
        self.conditions.residual.is_some()
    }

    /// Whether its candidates are found by inequalities.
    pub fn has_ranges(&self) -> bool {
        matches!(self.conditions.order, Some(Order::Range(_)))
    }

    /// How far apart values are, if this is an as-of join.
    pub fn as_of_distances(&self) -> Option<Distances> {
        if let Some(Order::AsOf(columns)) = &self.conditions.order { Some(columns.distances) } else { None }
    }

    /// The positions of the as-of columns in their tables.
    pub fn as_of_columns(&self) -> Vec<usize> {
        let Some(Order::AsOf(columns)) = &self.conditions.order else { return Vec::new() };
        Side::BOTH
            .into_iter()
            .flat_map(|side| columns.values[side].columns())
            .map(|column| column.index)
            .collect()
    }

    /// What a side's payloads end with.
    pub fn annex(&self, side: Side) -> Annex {
        Annex {
            has_operands: !self.conditions.operands(side).is_empty(),
            alternatives: self.conditions.disjunctions.alternatives().count(),
            is_numbered: self.conditions.numbers_rows,
        }
    }
}
