//! What a join's expressions give for a window of one side's rows, and how those rows then carry it.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::builder::StringViewBuilder;
use arrow_array::{Array, ArrayRef, Decimal128Array};
use arrow_buffer::{BooleanBuffer, ScalarBuffer};
use spilljoin_expr::{
    ColumnId, Columns, Expr, Fault, Inequality, StoredCells, TextReading, TextRules, ordered_values,
};
use spilljoin_formats::ReadOptions;
use spilljoin_frames::{OrderedKey, RowBuffer, Side};
use spilljoin_types::InputError;
use spilljoin_types::batch::Batch;
use spilljoin_types::parse::number::Marks;

use crate::annex::Annex;
use crate::buffers::EncodedRows;
use crate::payload::Payloads;
use crate::plan::{JoinPlan, Order};

/// The most rows that expressions are evaluated for at once, so that their values stay in cache.
pub(super) const DERIVED_ROWS: usize = 4096;

/// A window of a batch, as the columns that expressions read.
pub(super) struct WindowColumns<'a> {
    batch: Batch<'a>,
    window: Range<usize>,
    options: &'a ReadOptions,
    /// The columns of text that have been made into arrays.
    arrays: RefCell<Vec<(usize, ArrayRef)>>,
}

impl<'a> WindowColumns<'a> {
    pub fn new(batch: Batch<'a>, window: Range<usize>, options: &'a ReadOptions) -> Self {
        Self { batch, window, options, arrays: RefCell::default() }
    }
}

impl Columns for WindowColumns<'_> {
    fn rows(&self) -> usize {
        self.window.len()
    }

    fn column(&self, ColumnId { index, .. }: ColumnId) -> ArrayRef {
        let text = match self.batch {
            Batch::Typed(arrays) => return arrays[index].slice(self.window.start, self.window.len()),
            Batch::Text(text) => text,
        };
        let mut arrays = self.arrays.borrow_mut();
        if let Some((_, array)) = arrays.iter().find(|(known, _)| *known == index) {
            return Arc::clone(array);
        }
        let mut builder = StringViewBuilder::with_capacity(self.window.len());
        for row in self.window.clone() {
            let value = text.value(row, index);
            let is_value =
                !value.is_empty() && self.options.nulls.iter().all(|token| token.as_bytes() != &*value);
            builder.append_option(str::from_utf8(&value).ok().filter(|_| is_value));
        }
        Arc::clone(&arrays.push_mut((index, Arc::new(builder.finish()))).1)
    }

    fn text_rules(&self, _: Side) -> TextRules {
        let delimiter = if let Batch::Text(text) = self.batch { Some(text.delimiter) } else { None };
        TextRules {
            marks: Marks::of_file(self.options.decimal_mark, delimiter),
            date_order: self.options.date_order,
        }
    }
}

/// Rows are numbered from the window's first.
pub(super) struct Derived {
    /// The rows that pass the filter.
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
    /// `reading` keeps what the text of an as-of column has been so far.
    pub fn new(
        plan: &JoinPlan,
        side: Side,
        columns: &WindowColumns,
        first_number: u64,
        reading: &mut Option<TextReading>,
    ) -> Result<Self, Fault> {
        let conditions = &plan.conditions;
        let narrowed = |condition: &Option<Expr>, open: BooleanBuffer| match condition {
            Some(condition) => condition.select(columns, &open),
            None => Ok(open),
        };
        let taking_part = narrowed(&conditions.filters[side], BooleanBuffer::new_set(columns.rows()))?;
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
                let values = as_of.evaluate(side, columns, &open, reading)?;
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
