//! What a join's expressions give for a window of one side's rows, and how those rows then carry it.

use arrow_array::Array;
use arrow_buffer::BooleanBuffer;
use spilljoin_expr::{Expr, Fault, OrderedValues, StoredCells};
use spilljoin_frames::{OrderedKey, OrderedValue, RowBuffer, Side};
use spilljoin_rows::Payloads;
use spilljoin_scan::WindowColumns;
use spilljoin_types::InputError;

use crate::annex::Annex;
use crate::plan::{JoinPlan, Order};

/// Rows are numbered from the window's first.
pub(super) struct Derived {
    /// The rows that the scan has passed.
    pub taking_part: BooleanBuffer,
    /// The selected rows that may have a partner, as far as the expressions tell.
    pub may_match: BooleanBuffer,
    /// The computed parts of the key.
    pub keys: Vec<StoredCells>,
    /// Each row's hash in each alternative of an `or`.
    alternatives: Vec<Vec<u64>>,
    order: Option<KeyValues>,
    operands: Vec<StoredCells>,
    annex: Annex,
    /// The number of the window's first row.
    first_number: u64,
}

/// The values of an [`OrderedKey`].
struct KeyValues {
    each: Vec<KeyValue>,
    /// Whether the row's number follows a lone value, and not a zero.
    breaks_ties: bool,
}

/// One of those values, for all rows.
struct KeyValue {
    values: OrderedValues,
    /// One for the lesser side of a strict inequality.
    step: i128,
    is_reversed: bool,
}

impl KeyValues {
    /// Appends a row's values, and gives the bytes of their tails.
    #[inline(always)]
    fn write(&self, row: usize, number: u64, key: &mut Vec<u8>) -> usize {
        let mut tail_bytes = 0;
        for KeyValue { values, step, is_reversed } in &self.each {
            let value = values.get(row);
            OrderedValue { head: value.head.saturating_add(*step), ..value }.write(*is_reversed, key);
            tail_bytes += value.tail.len();
        }
        if self.each.len() == 1 {
            OrderedValue::from(if self.breaks_ties { i128::from(number) } else { 0 }).write(false, key);
        }
        tail_bytes
    }
}

impl Derived {
    pub fn new(
        plan: &JoinPlan,
        side: Side,
        columns: &WindowColumns,
        first_number: u64,
        taking_part: BooleanBuffer,
    ) -> Result<Self, Fault> {
        let conditions = &plan.conditions;
        let mut open = match &conditions.own_terms[side] {
            Some(terms) => terms.select(columns, &taking_part)?,
            None => taking_part.clone(),
        };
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
                close_nulls(&mut open, &values.heads);
                Some(KeyValues {
                    each: vec![KeyValue { values, step: 0, is_reversed: false }],
                    breaks_ties: is_build,
                })
            }
            Some(Order::Range(inequalities)) => {
                let build = if is_build { side } else { side.other() };
                let mut sorted: Vec<_> = inequalities.iter().collect();
                sorted[..inequalities.len().min(2)].sort_by_key(|inequality| inequality.lesser != build);
                let mut each = Vec::new();
                for inequality in sorted {
                    let values = inequality.evaluate(side, columns, &open)?;
                    close_nulls(&mut open, &values.heads);
                    // A build row's second value must be at least the probe row's, and each other at most.
                    let lesser = if each.len() == 1 { build.other() } else { build };
                    let step = i128::from(inequality.is_strict && inequality.lesser == side);
                    each.push(KeyValue { values, step, is_reversed: inequality.lesser != lesser });
                }
                Some(KeyValues { each, breaks_ties: false })
            }
            None => None,
        };
        let mut alternatives = Vec::new();
        for disjunction in &conditions.disjunctions.0 {
            let hashes = disjunction.iter().map(|alternative| alternative.hashes(side, columns, &open));
            let hashes = hashes.collect::<Result<Vec<_>, _>>()?;
            open = BooleanBuffer::collect_bool(open.len(), |row| hashes.iter().any(|each| each[row] != 0));
            alternatives.extend(hashes);
        }
        let operand = |operand: &Expr| Ok(StoredCells::new(&operand.evaluate(columns, &open)?)?);
        let operands = conditions.operands(side).iter().map(operand).collect::<Result<_, Fault>>()?;
        Ok(Self {
            taking_part,
            may_match: open,
            keys,
            alternatives,
            order,
            operands,
            annex: plan.annex(side),
            first_number,
        })
    }
}

/// Gives rows their annex, and the key of a join by order.
pub(super) struct DerivedPayloads<'a, P> {
    payloads: P,
    derived: &'a Derived,
    first_row: usize,
    key: Vec<u8>,
    /// If `key` has those of all rows: where each starts, and where the last ends.
    key_starts: Vec<usize>,
    annex: Vec<u8>,
}

impl<'a, P> DerivedPayloads<'a, P> {
    pub fn new(payloads: P, derived: &'a Derived, first_row: usize) -> Self {
        Self { payloads, derived, first_row, key: Vec::new(), key_starts: Vec::new(), annex: Vec::new() }
    }

    /// Writes the ordered keys of all rows at once, given their join keys. A key that is copied just after it was written
    /// in pieces makes the processor wait.
    #[inline(always)]
    pub fn prepare_keys<K: AsRef<[u8]>>(&mut self, join_key: impl Fn(usize) -> K) {
        let Derived { order, may_match, first_number, .. } = self.derived;
        let are_short = |order: &&KeyValues| order.each.iter().all(|value| !value.values.has_tails());
        let Some(order) =
            order.as_ref().filter(are_short).filter(|_| 2 * may_match.count_set_bits() > may_match.len())
        else {
            return;
        };
        let mut keys = Vec::new();
        let start = |row| {
            let start = keys.len();
            OrderedKey::write_join_key(join_key(row).as_ref(), &mut keys);
            order.write(row, first_number + row as u64, &mut keys);
            start
        };
        self.key_starts = (0..may_match.len()).map(start).collect();
        self.key_starts.push(keys.len());
        self.key = keys;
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
        let Derived { order, alternatives, operands, annex, first_number, .. } = self.derived;
        let at = row - self.first_row;
        let number = first_number + at as u64;
        let (key, tail_bytes) = match order {
            // The first buffer is for rows that are not joined.
            Some(_) if buffer > 0 && !self.key_starts.is_empty() => {
                (&self.key[self.key_starts[at]..self.key_starts[at + 1]], 0)
            }
            Some(values) if buffer > 0 => {
                self.key.clear();
                OrderedKey::write_join_key(key, &mut self.key);
                let tail_bytes = values.write(at, number, &mut self.key);
                (&self.key[..], tail_bytes)
            }
            _ => (key, 0),
        };
        if annex.is_empty() {
            return Ok(self.payloads.push(row, hash, key, into, buffer)? + tail_bytes);
        }
        annex.write(operands, alternatives, at, number, &mut self.annex);
        let length =
            into.push_annexed(&self.annex, |into| self.payloads.push(row, hash, key, into, buffer))?;
        Ok(length + self.annex.len() + tail_bytes)
    }

    fn finish<'b>(&mut self, buffers: impl Iterator<Item = &'b mut RowBuffer>) {
        self.payloads.finish(buffers);
    }
}
