//! What a join's expressions give for a window of one side's rows, and how those rows then carry it.

use arrow_array::{Array, Decimal128Array};
use arrow_buffer::{BooleanBuffer, ScalarBuffer};
use spilljoin_expr::{Columns, Expr, Fault, Inequality, StoredCells, ordered_values};
use spilljoin_frames::{OrderedKey, RowBuffer, Side};
use spilljoin_types::InputError;

use crate::annex::Annex;
use crate::buffers::EncodedRows;
use crate::payload::Payloads;
use crate::plan::{JoinPlan, Order};
use crate::window::WindowColumns;

/// Rows are numbered from the window's first.
pub(super) struct Derived {
    /// The rows that pass the filter.
    pub passing: BooleanBuffer,
    /// Those of them that no later stage rules out.
    pub taking_part: BooleanBuffer,
    /// Those of them that may have a partner, as far as the expressions tell.
    pub may_match: BooleanBuffer,
    /// The computed parts of the key.
    pub keys: Vec<StoredCells>,
    order: Option<(ScalarBuffer<i128>, SecondValues)>,
    operands: Vec<StoredCells>,
    annex: Annex,
    /// The number of the window's first row.
    first_number: u64,
}

/// The second value of an [`OrderedKey`].
enum SecondValues {
    Zero,
    RowNumber,
    Each(ScalarBuffer<i128>),
}

impl Derived {
    /// `sift` gives those of some rows that later stages may have a use for.
    pub fn new(
        plan: &JoinPlan,
        side: Side,
        columns: &WindowColumns,
        first_number: u64,
        sift: impl FnOnce(BooleanBuffer) -> BooleanBuffer,
    ) -> Result<Self, Fault> {
        let conditions = &plan.conditions;
        let narrowed = |condition: &Option<Expr>, open: BooleanBuffer| match condition {
            Some(condition) => condition.select(columns, &open),
            None => Ok(open),
        };
        let passing = narrowed(&conditions.filters[side], BooleanBuffer::new_set(columns.rows()))?;
        let taking_part = sift(passing.clone());
        let mut open = narrowed(&conditions.own_terms[side], taking_part.clone())?;
        let close_nulls = |open: &mut BooleanBuffer, values: &dyn Array| {
            if let Some(nulls) = values.nulls() {
                *open = &*open & nulls.inner();
            }
        };
        let mut keys = Vec::new();
        for key in &conditions.keys {
            let values = key.values[side].evaluate(columns, &open)?;
            if !key.nulls_equal {
                close_nulls(&mut open, &values);
            }
            keys.push(StoredCells::new(&values)?);
        }
        let is_build = conditions.build == Some(side);
        let order = match &conditions.order {
            Some(Order::AsOf(as_of)) => {
                let values = as_of.evaluate(side, columns, &open)?;
                close_nulls(&mut open, &values);
                Some((
                    values.values().clone(),
                    if is_build { SecondValues::RowNumber } else { SecondValues::Zero },
                ))
            }
            Some(Order::Range(inequalities)) => {
                let build = if is_build { side } else { side.other() };
                let mut sorted: Vec<_> = inequalities.iter().collect();
                sorted.sort_by_key(|inequality| inequality.lesser != build);
                let mut ends = Vec::new();
                for (inequality, lesser) in sorted.into_iter().zip([build, build.other()]) {
                    let values = ordered_values(&inequality.values[side].evaluate(columns, &open)?);
                    close_nulls(&mut open, &values);
                    ends.push(oriented(&values, inequality, side, lesser));
                }
                let second = ends.get(1).cloned().map_or(SecondValues::Zero, SecondValues::Each);
                Some((ends.swap_remove(0), second))
            }
            None => None,
        };
        let operand = |operand: &Expr| Ok(StoredCells::new(&operand.evaluate(columns, &open)?)?);
        let operands = conditions.operands(side).iter().map(operand).collect::<Result<_, Fault>>()?;
        Ok(Self {
            passing,
            taking_part,
            may_match: open,
            keys,
            order,
            operands,
            annex: plan.annex(side),
            first_number,
        })
    }
}

/// One side's values of an inequality, changed so that it holds where those of `lesser` are at most the other's.
fn oriented(
    values: &Decimal128Array,
    inequality: &Inequality,
    side: Side,
    lesser: Side,
) -> ScalarBuffer<i128> {
    let step = i128::from(inequality.is_strict && inequality.lesser == side);
    let flip = if inequality.lesser == lesser { 0 } else { -1 };
    values.values().iter().map(|value| value.saturating_add(step) ^ flip).collect()
}

/// Gives rows their annex, and the key of a join by order.
pub(super) struct DerivedPayloads<'a, P> {
    payloads: P,
    derived: &'a Derived,
    first_row: usize,
    key: Vec<u8>,
    annex: Vec<u8>,
}

impl<'a, P> DerivedPayloads<'a, P> {
    pub fn new(payloads: P, derived: &'a Derived, first_row: usize) -> Self {
        Self { payloads, derived, first_row, key: Vec::new(), annex: Vec::new() }
    }
}

impl<P: Payloads> Payloads for DerivedPayloads<'_, P> {
    #[inline(always)]
    fn push(
        &mut self,
        row: usize,
        hash: u64,
        key: &[u8],
        into: &mut RowBuffer,
        buffer: usize,
    ) -> Result<usize, InputError> {
        let Derived { order, operands, annex, first_number, .. } = self.derived;
        let at = row - self.first_row;
        let number = first_number + at as u64;
        let key = match order {
            // The first buffer is for rows that are not joined.
            Some((firsts, seconds)) if buffer > 0 => {
                let second = match seconds {
                    SecondValues::Zero => 0,
                    SecondValues::RowNumber => number.into(),
                    SecondValues::Each(seconds) => seconds[at],
                };
                self.key.clear();
                OrderedKey::write(key, firsts[at], second, &mut self.key);
                &self.key
            }
            _ => key,
        };
        if annex.is_empty() {
            return self.payloads.push(row, hash, key, into, buffer);
        }
        annex.write(operands, at, number, &mut self.annex);
        Ok(into.push_annexed(&self.annex, |into| self.payloads.push(row, hash, key, into, buffer))?
            + self.annex.len())
    }

    fn finish(&mut self, out: &mut EncodedRows) {
        self.payloads.finish(out);
    }
}
