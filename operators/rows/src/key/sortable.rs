//! Keys whose bytes sort as the values do. They have Arrow's row format, so no key is the start of another.

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::BooleanBuffer;
use arrow_row::{RowConverter, SortField};
use arrow_schema::{ArrowError, SortOptions};
use spilljoin_expr::{Columns, Expr, Fault};

/// One term of an `order by`.
#[derive(Clone, Debug, PartialEq)]
pub struct SortKey {
    /// Its values, whose arrays have SQL's order.
    pub value: Expr,
    /// The direction, and the place of the nulls.
    pub options: SortOptions,
}

impl SortKey {
    /// This key, with each column replaced by another of its type.
    pub fn with_columns(&self, replace: &impl Fn(usize) -> usize) -> Self {
        Self { value: self.value.with_indexes(replace), options: self.options }
    }

    /// The key of the opposite order.
    pub fn reversed(&self) -> Self {
        Self { value: self.value.clone(), options: !self.options }
    }
}

/// The sort keys of a window's rows.
pub struct SortKeys(Option<arrow_row::Rows>);

impl SortKeys {
    /// Evaluates the keys of the `open` rows. Those of other rows mean nothing.
    pub fn evaluate(keys: &[SortKey], columns: &dyn Columns, open: &BooleanBuffer) -> Result<Self, Fault> {
        let values = keys.iter().map(|key| Ok((key.value.evaluate_to_sort(columns, open)?, key.options)));
        Ok(Self::of_arrays(values.collect::<Result<_, Fault>>()?)?)
    }

    /// The keys of values that have been evaluated.
    pub fn of_arrays(values: Vec<(ArrayRef, SortOptions)>) -> Result<Self, ArrowError> {
        let fields = values
            .iter()
            .map(|(array, options)| SortField::new_with_options(array.data_type().clone(), *options));
        let converter = RowConverter::new(fields.collect())?;
        let arrays: Vec<_> = values.into_iter().map(|(array, _)| array).collect();
        (!arrays.is_empty()).then(|| converter.convert_columns(&arrays)).transpose().map(Self)
    }

    /// Which of some values do not come after the first part of a key that has their type and order.
    pub fn not_after(
        values: ArrayRef,
        options: SortOptions,
        key: &[u8],
    ) -> Result<BooleanBuffer, ArrowError> {
        let integers = values.as_primitive_opt::<Int64Type>().filter(|integers| integers.null_count() == 0);
        // Integers need not be made into keys. In a key, one follows a byte that marks it as a value.
        if let (Some(integers), Some([1, bytes @ ..])) = (integers, key.first_chunk::<9>()) {
            let flipped = i64::from_be_bytes(*bytes) ^ i64::MIN;
            let (integers, mask) = (integers.values(), if options.descending { -1 } else { 0 });
            return Ok(BooleanBuffer::collect_bool(integers.len(), |row| integers[row] ^ mask <= flipped));
        }
        let (rows, keys) = (values.len(), Self::of_arrays(vec![(values, options)])?);
        Ok(BooleanBuffer::collect_bool(rows, |row| keys.get(row) <= key))
    }

    /// The key of a row, counting from the window's first.
    #[inline(always)]
    pub fn get(&self, row: usize) -> &[u8] {
        self.0.as_ref().map_or(&[], |rows| rows.row(row).data())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::Int64Array;

    use super::*;

    #[test]
    fn integers_compare_with_a_key_as_their_own_keys_do() {
        let integers = [i64::MIN, -300, -1, 0, 1, 300, i64::MAX];
        let values: ArrayRef = Arc::new(Int64Array::from(integers.to_vec()));
        let bounds: ArrayRef = Arc::new(Int64Array::from_iter(integers.map(Some).into_iter().chain([None])));
        for (descending, nulls_first) in [(false, false), (false, true), (true, false), (true, true)] {
            let options = SortOptions { descending, nulls_first };
            let keys = SortKeys::of_arrays(vec![(Arc::clone(&bounds), options)]).unwrap();
            for bound in (0..bounds.len()).map(|row| keys.get(row)) {
                let expected = BooleanBuffer::collect_bool(values.len(), |row| keys.get(row) <= bound);
                assert_eq!(SortKeys::not_after(Arc::clone(&values), options, bound).unwrap(), expected);
            }
        }
    }
}
