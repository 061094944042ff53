//! The aggregates whose state has a fixed size: counts, sums, the extremes of numbers and times, and variances.
//!
//! A state is some bytes, and all zeros is the state of no rows. Two states merge into that of all their rows, so a
//! group can be reduced in any number of places.

mod states;
mod targets;

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Decimal128Type, Float64Type, Int64Type};
use arrow_array::{Array, ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int64Array};
use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType;
use spilljoin_frames::Side;
use spilljoin_types::schema::{Column, Digits, TextSample};

use self::states::{Count, ExactSum, FloatSum, Greatest, Moments, NumberSum, State};
pub use self::targets::Targets;
use crate::error::Fault;
use crate::eval::Columns;
use crate::number::Number;
use crate::order::{OrderedValues, to_float};
use crate::tree::{ColumnId, Expr, Node};
use crate::types::{Type, WIDE};

/// A sum of numbers from text is taken to need so many more bits than each of them, when an output needs its type.
const SUM_BITS: u16 = 32;

/// One aggregate of one value.
#[derive(Clone, Debug, PartialEq)]
pub struct Accumulator {
    function: Function,
    /// Rows where it is null do not count. `count(*)` has none.
    value: Option<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Function {
    Count,
    /// Of integers and decimals.
    ExactSum,
    /// Of numbers in any scale.
    NumberSum,
    FloatSum,
    Extreme {
        is_least: bool,
    },
    Spread(Spread),
}

/// A measure of how far values lie apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spread {
    /// Whether the rows are a sample, and not the whole population.
    pub is_sample: bool,
    /// Whether it is the standard deviation, and not the variance.
    pub is_deviation: bool,
}

/// Runs generic code with the type of a function's state.
macro_rules! with_state {
    ($function:expr, $state:ident => $code:expr) => {
        match $function {
            Function::Count => {
                type $state = Count;
                $code
            }
            Function::ExactSum => {
                type $state = ExactSum;
                $code
            }
            Function::NumberSum => {
                type $state = NumberSum;
                $code
            }
            Function::FloatSum => {
                type $state = FloatSum;
                $code
            }
            Function::Extreme { .. } => {
                type $state = Greatest;
                $code
            }
            Function::Spread(_) => {
                type $state = Moments;
                $code
            }
        }
    };
}

impl Accumulator {
    /// Counts the rows where a value is not null, or else all rows.
    pub fn count(value: Option<Expr>) -> Result<Self, String> {
        Ok(Self { function: Function::Count, value: value.map(Expr::nullness).transpose()? })
    }

    /// Adds up numbers. Only floats are rounded, and any other sum that overflows is an error.
    pub fn sum(value: Expr) -> Result<Self, String> {
        let value = value.numeric()?;
        let function = match value.ty {
            Type::Number => Function::NumberSum,
            Type::Float { .. } => Function::FloatSum,
            _ => Function::ExactSum,
        };
        Ok(Self { function, value: Some(value) })
    }

    /// The least or the greatest value, if the values are numbers, times or truths that have a type.
    pub fn extreme(value: &Expr, is_least: bool) -> Option<Self> {
        let is_fixed = value.ty.is_instant()
            || matches!(
                value.ty,
                Type::Boolean | Type::Integer { .. } | Type::Decimal { .. } | Type::Float { .. } | Type::Time
            );
        is_fixed.then(|| Self { function: Function::Extreme { is_least }, value: Some(value.clone()) })
    }

    /// A variance or a standard deviation.
    pub fn spread(value: Expr, spread: Spread) -> Result<Self, String> {
        Ok(Self { function: Function::Spread(spread), value: Some(value.double()?) })
    }

    /// The value that it aggregates.
    pub fn value(&self) -> Option<&Expr> {
        self.value.as_ref()
    }

    /// The same aggregate of another value of the same type.
    pub fn with_value(&self, change: impl FnOnce(&Expr) -> Expr) -> Self {
        Self { function: self.function, value: self.value.as_ref().map(change) }
    }

    /// Whether it is a count, and so is zero and not null for no rows.
    pub fn is_count(&self) -> bool {
        self.function == Function::Count
    }

    /// Whether its result may depend on the order of the rows, through rounding.
    pub fn rounds(&self) -> bool {
        matches!(self.function, Function::FloatSum | Function::Spread(_))
    }

    /// The bytes of a state.
    pub fn state_bytes(&self) -> usize {
        with_state!(self.function, Own => Own::BYTES)
    }

    /// The column that holds its results.
    pub fn result_column(&self, name: String) -> Column {
        let mut column = self.result().result_column(name);
        if self.function == Function::NumberSum {
            let widened = |each: Digits| Digits {
                whole_bits: (each.whole_bits + SUM_BITS).max(i64::BITS as u16),
                ..each
            };
            column.sample = TextSample::of_computed(self.value.as_ref().and_then(Expr::digits).map(widened));
        }
        column
    }

    /// An expression of the results' type. That of an extreme is the value itself, which also tells its unit of time.
    fn result(&self) -> Expr {
        let ty = match (self.function, &self.value) {
            (Function::Extreme { .. }, Some(value)) => return value.clone(),
            (Function::ExactSum, Some(value)) => Type::Decimal { scale: value.ty.scale() },
            (Function::NumberSum, _) => Type::Number,
            (Function::FloatSum | Function::Spread(_), _) => Type::DOUBLE,
            _ => Type::BIGINT,
        };
        Expr { node: Node::Column(ColumnId { side: Side::Left, index: 0 }), ty }
    }

    /// Adds so many rows to the state of `count(*)`, and tells whether this is that.
    pub fn add_rows(&self, rows: usize, state: &mut [u8]) -> bool {
        self.value.is_none() && Count(rows as i64).add_to(state).is_some()
    }

    /// The values of the `open` rows, unless it only counts rows.
    pub fn evaluate(&self, columns: &dyn Columns, open: &BooleanBuffer) -> Result<Option<ArrayRef>, Fault> {
        self.value.as_ref().map(|value| value.evaluate(columns, open)).transpose()
    }

    /// Adds rows of the `values` to their states.
    pub fn update(
        &self,
        values: Option<&ArrayRef>,
        targets: &Targets,
        states: &mut [u8],
    ) -> Result<(), Fault> {
        let Some(values) = values else { return targets.count(None, states) };
        let nulls = values.logical_nulls();
        let nulls = nulls.as_ref().filter(|nulls| nulls.null_count() > 0).map(|nulls| nulls.inner());
        let wides = || &values.as_primitive::<Decimal128Type>().values()[..];
        let floats = || &values.as_primitive::<Float64Type>().values()[..];
        match self.function {
            Function::Count => targets.count(nulls, states),
            Function::ExactSum if let Some(integers) = values.as_primitive_opt::<Int64Type>() => {
                let integers = &integers.values()[..];
                targets.add(nulls, states, |row| ExactSum(Some(integers[row].into())))
            }
            Function::ExactSum => {
                let wides = wides();
                targets.add(nulls, states, |row| ExactSum(Some(wides[row])))
            }
            Function::NumberSum => targets.add(nulls, states, |row| NumberSum::of(Number(wides()[row]))),
            Function::FloatSum => {
                let floats = floats();
                targets.add(nulls, states, |row| FloatSum(Some(floats[row])))
            }
            Function::Extreme { is_least } => {
                let ordered = OrderedValues::of(values).heads;
                // The least value has the greatest complement.
                let flip = -i128::from(is_least);
                targets.add(nulls, states, |row| Greatest(Some(ordered.value(row) ^ flip)))
            }
            Function::Spread(_) => {
                let floats = floats();
                targets.add(nulls, states, |row| Moments::of(floats[row]))
            }
        }
        .map_err(|fault| Fault { column: self.value.as_ref().and_then(Expr::first_column), ..fault })
    }

    /// Adds one state to another.
    #[inline(always)]
    pub fn merge(&self, into: &mut [u8], other: &[u8]) -> Result<(), String> {
        with_state!(self.function, Own => Own::read(other).add_to(into)).ok_or_else(overflow)
    }

    /// The results of some states, as [`result_column`](Self::result_column) holds them.
    pub fn finish(&self, states: &[&[u8]]) -> Result<ArrayRef, String> {
        let wide = |values: Decimal128Array| Arc::new(values.with_data_type(WIDE)) as ArrayRef;
        let result = self.result();
        let values: ArrayRef = match self.function {
            Function::Count => {
                Arc::new(Int64Array::from_iter_values(read_all(states).map(|Count(rows)| rows)))
            }
            Function::ExactSum => {
                wide(read_all(states).map(ExactSum::total).collect::<Option<_>>().ok_or_else(overflow)?)
            }
            Function::NumberSum => {
                wide(read_all(states).map(NumberSum::total).collect::<Option<_>>().ok_or_else(overflow)?)
            }
            Function::FloatSum => {
                Arc::new(read_all(states).map(|FloatSum(sum)| sum).collect::<Float64Array>())
            }
            Function::Spread(spread) => Arc::new(
                read_all(states).map(|moments: Moments| moments.measure(spread)).collect::<Float64Array>(),
            ),
            Function::Extreme { is_least } => {
                let ordered = read_all(states).map(|Greatest(value)| Some(value? ^ -i128::from(is_least)));
                match result.ty.storage() {
                    DataType::Boolean => {
                        Arc::new(ordered.map(|value| Some(value? != 0)).collect::<BooleanArray>())
                    }
                    DataType::Int64 => {
                        Arc::new(ordered.map(|value| Some(value? as i64)).collect::<Int64Array>())
                    }
                    DataType::Float64 => {
                        Arc::new(ordered.map(|value| value.map(to_float)).collect::<Float64Array>())
                    }
                    _ => wide(ordered.collect()),
                }
            }
        };
        result.stored(values, &BooleanBuffer::new_set(states.len())).map_err(|fault| fault.problem)
    }
}

fn read_all<S: State>(states: &[&[u8]]) -> impl Iterator<Item = S> {
    states.iter().map(|state| S::read(state))
}

fn overflow() -> String {
    "a sum has more digits than an exact number can hold; cast its values to double".into()
}
