//! Some rows of a batch, for expressions to read.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_array::builder::StringViewBuilder;
use spilljoin_expr::{ColumnId, Columns, TextRules};
use spilljoin_formats::ReadOptions;
use spilljoin_types::batch::Batch;
use spilljoin_types::parse::number::Marks;

/// The most rows that expressions are evaluated for at once, so that their values stay in cache.
pub(crate) const EVALUATED_ROWS: usize = 4096;
/// The most cells that are converted at once.
pub(crate) const WINDOW_CELLS: usize = 32 << 10;

/// A window of a batch, as the columns that expressions read.
pub(crate) struct WindowColumns<'a> {
    batch: Batch<'a>,
    window: Range<usize>,
    options: &'a ReadOptions,
    /// One for each column. A batch of text tells more by its delimiter.
    text_rules: &'a [TextRules],
    /// The columns of text that have been made into arrays.
    arrays: RefCell<Vec<(usize, ArrayRef)>>,
}

impl<'a> WindowColumns<'a> {
    pub fn new(
        batch: Batch<'a>,
        window: Range<usize>,
        options: &'a ReadOptions,
        text_rules: &'a [TextRules],
    ) -> Self {
        Self { batch, window, options, text_rules, arrays: RefCell::default() }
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

    fn text_rules(&self, column: ColumnId) -> TextRules {
        let Batch::Text(text) = self.batch else { return self.text_rules[column.index] };
        TextRules {
            marks: Marks::of_file(self.options.decimal_mark, Some(text.delimiter)),
            date_order: self.options.date_order,
        }
    }
}
