//! One aggregate: the state that it keeps of some rows, and its results.
//!
//! An accumulator's state has a fixed size. A choice's state is the chosen row: its sort key, its values, and the
//! length of those values. That state is empty for no rows.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BinaryViewArray};
use arrow_buffer::BooleanBuffer;
use arrow_schema::{DataType, Field};
use spilljoin_expr::{Accumulator, Columns, Expr, Fault, Projected, Targets};
use spilljoin_rows::{SortKey, SortKeys};
use spilljoin_types::arrays::byte_views;
use spilljoin_types::schema::{Column, ColumnType};

use crate::error::Error;
use crate::values::{EncodedValues, ValueCodec, take_room};

/// A chosen value is encoded, is usually its own order too, and is then merged into a state.
const CHOSEN_COPIES: usize = 3;

const LENGTH_BYTES: usize = size_of::<u32>();

/// One aggregate.
#[derive(Clone, Debug, PartialEq)]
pub struct Reducer {
    function: Function,
    /// Present if it merges the states of an earlier stage, in place of adding rows. Null states do not count.
    earlier_states: Option<Expr>,
    /// Whether its result is its state, for a later stage to merge.
    gives_state: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Function {
    Accumulate(Accumulator),
    Choose(Choice),
}

/// An aggregate that gives the values of one of its rows, such as `max` of text or `arg_min`.
#[derive(Clone, Debug, PartialEq)]
pub struct Choice {
    /// Which row.
    pub keep: Keep,
    /// What orders the rows for [`Keep::Least`]. Their values break ties, so the choice does not depend on the workers.
    pub order: Vec<SortKey>,
    /// Only the rows for which this is true count.
    pub condition: Option<Expr>,
    /// The values, and the columns that hold them.
    pub values: Vec<(Projected, Column)>,
}

/// Which row a choice keeps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Keep {
    /// The first in the choice's own order.
    Least,
    /// The first of a window's frame.
    First,
    /// The last of a window's frame.
    Last,
}

/// The states that some rows would each have alone, for an aggregate whose states are not added in place.
pub(crate) struct RowStates {
    counted: BooleanBuffer,
    states: States,
}

enum States {
    Chosen(SortKeys, EncodedValues),
    Earlier(BinaryViewArray),
}

impl From<Accumulator> for Reducer {
    fn from(accumulator: Accumulator) -> Self {
        Self { function: Function::Accumulate(accumulator), earlier_states: None, gives_state: false }
    }
}

impl From<Choice> for Reducer {
    fn from(choice: Choice) -> Self {
        Self { function: Function::Choose(choice), earlier_states: None, gives_state: false }
    }
}

impl Reducer {
    /// The same aggregate, whose one result is its state.
    pub fn giving_state(&self) -> Self {
        Self { gives_state: true, ..self.clone() }
    }

    /// The same aggregate of the rows that some states stand for.
    pub fn merging(&self, states: Expr) -> Self {
        Self { earlier_states: Some(states), ..self.clone() }
    }

    /// Whether it is a count, and so is zero and not null for no rows.
    pub fn is_count(&self) -> bool {
        matches!(&self.function, Function::Accumulate(accumulator) if accumulator.is_count())
    }

    /// Whether it gives the same result for the same rows, in whatever order they come.
    pub fn is_repeatable(&self) -> bool {
        match &self.function {
            Function::Accumulate(accumulator) => !accumulator.rounds(),
            Function::Choose(choice) => choice.keep == Keep::Least,
        }
    }

    /// Whether a row that has only nulls is known to leave its state as it is.
    pub fn ignores_row_of_nulls(&self) -> bool {
        let is_null = |value: &Expr| value.is_null_where(&|_| true);
        self.in_place().and_then(Accumulator::value).is_some_and(is_null)
    }

    /// The first value that it chooses, if its results are those of a choice.
    pub fn chosen(&self) -> Option<&Projected> {
        match &self.function {
            Function::Choose(choice) if !self.gives_state => choice.values.first().map(|(value, _)| value),
            _ => None,
        }
    }

    /// The columns of its results.
    pub fn result_columns(&self, name: &str) -> Vec<Column> {
        match &self.function {
            _ if self.gives_state => {
                vec![Column::new(name.into(), ColumnType::Typed(Field::new(name, DataType::Binary, true)))]
            }
            Function::Accumulate(accumulator) => vec![accumulator.result_column(name.into())],
            Function::Choose(choice) => choice.values.iter().map(|(_, column)| column.clone()).collect(),
        }
    }

    /// All the expressions that it evaluates.
    pub fn expressions(&self) -> Vec<&Expr> {
        match (&self.earlier_states, &self.function) {
            (Some(states), _) => vec![states],
            (None, Function::Accumulate(accumulator)) => accumulator.value().into_iter().collect(),
            (None, Function::Choose(Choice { order, condition, values, .. })) => {
                let computed = values.iter().filter_map(|(value, _)| value.as_computed());
                order.iter().map(|key| &key.value).chain(condition).chain(computed).collect()
            }
        }
    }

    /// The indexes of the columns that it reads.
    pub fn columns(&self) -> Vec<usize> {
        let mut columns: Vec<_> =
            self.expressions().into_iter().flat_map(Expr::columns).map(|column| column.index).collect();
        if let (None, Function::Choose(choice)) = (&self.earlier_states, &self.function) {
            columns.extend(choice.values.iter().filter_map(|(value, _)| value.as_column()));
        }
        columns
    }

    /// This aggregate, with each column that it reads replaced by another of its type.
    pub fn with_columns(&self, replace: &impl Fn(usize) -> usize) -> Self {
        let changed = |value: &Expr| value.with_indexes(replace);
        let function = match &self.function {
            _ if self.earlier_states.is_some() => self.function.clone(),
            Function::Accumulate(accumulator) => Function::Accumulate(accumulator.with_value(changed)),
            Function::Choose(choice) => Function::Choose(Choice {
                keep: choice.keep,
                order: choice.order.iter().map(|key| key.with_columns(replace)).collect(),
                condition: choice.condition.as_ref().map(changed),
                values: choice
                    .values
                    .iter()
                    .map(|(value, column)| (value.with_columns(replace), column.clone()))
                    .collect(),
            }),
        };
        Self {
            function,
            earlier_states: self.earlier_states.as_ref().map(changed),
            gives_state: self.gives_state,
        }
    }

    /// The bytes of its states, unless they vary.
    pub(crate) fn fixed_bytes(&self) -> Option<usize> {
        if let Function::Accumulate(accumulator) = &self.function {
            Some(accumulator.state_bytes())
        } else {
            None
        }
    }

    /// Its accumulator, if that adds rows to their states in place.
    pub(crate) fn in_place(&self) -> Option<&Accumulator> {
        match &self.function {
            Function::Accumulate(accumulator) if self.earlier_states.is_none() => Some(accumulator),
            _ => None,
        }
    }

    /// The state of no rows.
    pub fn empty_state(&self) -> Vec<u8> {
        vec![0; self.fixed_bytes().unwrap_or(0)]
    }

    /// Evaluates the `open` rows for an aggregate that is not [in place](Self::in_place).
    pub(crate) fn row_states(
        &self,
        columns: &dyn Columns,
        open: &BooleanBuffer,
    ) -> Result<Option<RowStates>, Fault> {
        Ok(match (&self.earlier_states, &self.function) {
            (Some(states), _) => {
                let states = byte_views(&states.evaluate(columns, open)?)?;
                let counted = states.nulls().map_or_else(|| open.clone(), |nulls| open & nulls.inner());
                Some(RowStates { counted, states: States::Earlier(states) })
            }
            (None, Function::Choose(choice)) => {
                let counted = choice
                    .condition
                    .as_ref()
                    .map_or(Ok(open.clone()), |condition| condition.select(columns, open))?;
                let values = choice.values.iter().map(|(value, _)| value.evaluate(columns, &counted));
                let values = values.collect::<Result<Vec<_>, _>>()?;
                take_room(columns, &values, CHOSEN_COPIES)?;
                let values = choice.codec()?.encode(&values)?;
                let states = States::Chosen(SortKeys::evaluate(&choice.order, columns, &counted)?, values);
                Some(RowStates { counted, states })
            }
            (None, Function::Accumulate(_)) => None,
        })
    }

    /// Gives `take` each `open` row, and the state that it has alone.
    pub fn each_state(
        &self,
        columns: &dyn Columns,
        open: &BooleanBuffer,
        mut take: impl FnMut(usize, &[u8]),
    ) -> Result<(), Fault> {
        if let Some(states) = self.row_states(columns, open)? {
            let (mut scratch, empty) = (Vec::new(), self.empty_state());
            open.set_indices().for_each(|row| take(row, states.get(row, &mut scratch).unwrap_or(&empty)));
        } else if let Some(accumulator) = self.in_place() {
            let width = accumulator.state_bytes();
            let targets =
                Targets::scattered(open.set_indices().map(|row| (row as u32, row * width)).collect());
            let mut states = vec![0; open.len() * width];
            accumulator.update(accumulator.evaluate(columns, open)?.as_ref(), &targets, &mut states)?;
            targets
                .pairs()
                .iter()
                .for_each(|&(row, start)| take(row as usize, &states[start..start + width]));
        }
        Ok(())
    }

    /// Merges the state of some later rows into another. Tells whether the later state is to replace the other, as
    /// only that of a choice ever is.
    #[inline(always)]
    pub(crate) fn merge_or_replace(&self, own: &mut [u8], later: &[u8]) -> Result<bool, Error> {
        Ok(match &self.function {
            Function::Accumulate(accumulator) => accumulator.merge(own, later).map(|()| false)?,
            Function::Choose(_) if own.is_empty() || later.is_empty() => !later.is_empty(),
            Function::Choose(choice) => match choice.keep {
                Keep::Least => later < &*own,
                Keep::First => false,
                Keep::Last => true,
            },
        })
    }

    /// Merges the state of some later rows into another.
    #[inline]
    pub(crate) fn merge(&self, own: &mut Vec<u8>, later: &[u8]) -> Result<(), Error> {
        if self.merge_or_replace(own, later)? {
            later.clone_into(own);
        }
        Ok(())
    }

    /// The results of some states, one array for each of its [columns](Self::result_columns).
    pub fn finish(&self, states: &[&[u8]]) -> Result<Vec<ArrayRef>, Error> {
        Ok(match &self.function {
            _ if self.gives_state => vec![Arc::new(BinaryViewArray::from_iter_values(states))],
            Function::Accumulate(accumulator) => vec![accumulator.finish(states)?],
            Function::Choose(choice) => {
                choice.codec()?.decode(states.iter().map(|state| chosen_values(state)))?
            }
        })
    }
}

impl Choice {
    fn codec(&self) -> Result<ValueCodec, arrow_schema::ArrowError> {
        ValueCodec::new(&Vec::from_iter(self.values.iter().map(|(_, column)| column.field())))
    }
}

fn chosen_values(state: &[u8]) -> Option<&[u8]> {
    let (row, length) = state.split_last_chunk::<LENGTH_BYTES>()?;
    Some(&row[row.len() - u32::from_le_bytes(*length) as usize..])
}

impl RowStates {
    /// A row's state, unless the row does not count.
    #[inline]
    pub fn get<'a>(&'a self, row: usize, scratch: &'a mut Vec<u8>) -> Option<&'a [u8]> {
        self.counted.value(row).then(|| match &self.states {
            States::Earlier(states) => states.value(row),
            States::Chosen(keys, values) => {
                scratch.clear();
                scratch.extend_from_slice(keys.get(row));
                scratch.extend_from_slice(values.get(row));
                scratch.extend_from_slice(&(values.get(row).len() as u32).to_le_bytes());
                scratch
            }
        })
    }
}
