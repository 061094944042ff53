//! Some rows of one column of delimited text, read together.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::types::{Date32Type, Decimal128Type, Int64Type};
use arrow_array::{ArrayRef, ArrowPrimitiveType, BinaryViewArray, PrimitiveArray};
use arrow_buffer::NullBufferBuilder;
use arrow_schema::DataType;

use super::plain;
use crate::batch::TextBatch;
use crate::views::copied_views;

/// Some rows of one column of text.
pub struct TextColumn<'a> {
    /// The records.
    pub text: TextBatch<'a>,
    /// The column's position in their table.
    pub column: usize,
    /// The rows.
    pub rows: Range<usize>,
    /// The texts that stand for null, beside the empty one.
    pub nulls: &'a [String],
}

impl TextColumn<'_> {
    /// Shows each row's text, or nothing for a null.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(Option<&[u8]>)) {
        for row in self.rows.clone() {
            visit(self.text.text(row, self.column, self.nulls).as_deref());
        }
    }

    /// The rows as they are in the file, with any quotes. Most columns have neither those nor nulls, and are read faster so.
    #[inline(always)]
    fn raw_cells(&self) -> Option<impl Iterator<Item = &[u8]>> {
        self.text.raw_cells(self.column, self.rows.clone()).filter(|_| self.nulls.is_empty())
    }

    /// The values as strings, if none of them is null or quoted.
    pub fn unquoted_strings(&self) -> Option<BinaryViewArray> {
        let cells: Vec<_> = self.raw_cells()?.collect();
        let is_plain = |cell: &&[u8]| cell.first().is_some_and(|&first| first != b'"');
        cells.iter().all(is_plain).then(|| copied_views(&cells, self.text.records.bytes()))?
    }

    /// The values, if they are integers, dates or decimals of this type that are all plainly spelled.
    pub fn parse_plain(&self, data_type: &DataType) -> Option<ArrayRef> {
        match *data_type {
            DataType::Int64 => self.parse::<Int64Type>(
                data_type,
                #[inline(always)]
                |cell| plain::number(cell)?.with_scale(0),
            ),
            DataType::Date32 => self.parse::<Date32Type>(data_type, plain::date),
            DataType::Decimal128(18.., scale @ 0..) => self.parse::<Decimal128Type>(
                data_type,
                #[inline(always)]
                |cell| plain::number(cell)?.with_scale(scale as u8).map(i128::from),
            ),
            _ => None,
        }
    }

    #[inline(always)]
    fn parse<T: ArrowPrimitiveType>(
        &self,
        data_type: &DataType,
        parse: impl Fn(&[u8]) -> Option<T::Native>,
    ) -> Option<ArrayRef> {
        let mut values = vec![T::Native::default(); self.rows.len()];
        let mut nulls = NullBufferBuilder::new(self.rows.len());
        let mut raw = self.raw_cells();
        for (row, value) in self.rows.clone().zip(&mut values) {
            if let Some(cell) = raw.as_mut().and_then(Iterator::next)
                && let Some(parsed) = parse(cell)
            {
                *value = parsed;
                continue;
            }
            if let Some(text) = self.text.text(row, self.column, self.nulls) {
                *value = parse(&text)?;
            } else {
                nulls.append_n_non_nulls(row - self.rows.start - nulls.len());
                nulls.append_null();
            }
        }
        nulls.append_n_non_nulls(values.len() - nulls.len());
        Some(Arc::new(
            PrimitiveArray::<T>::new(values.into(), nulls.finish()).with_data_type(data_type.clone()),
        ))
    }
}
