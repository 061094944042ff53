//! One stored column of a typed payload, and how a batch's values become its cells.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::builder::{BinaryViewBuilder, StringViewBuilder};
use arrow_array::types::{Date32Type, Decimal128Type, Int64Type};
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, BinaryViewArray, PrimitiveArray};
use arrow_buffer::NullBufferBuilder;
use arrow_schema::{ArrowError, DataType, Field};
use spilljoin_scan::Window;
use spilljoin_types::arrays::byte_views;
use spilljoin_types::batch::{Batch, TextBatch};
use spilljoin_types::cells::{CellColumn, CellShape};
use spilljoin_types::json;
use spilljoin_types::parse::plain;
use spilljoin_types::render::Renderer;
use spilljoin_types::schema::{is_json, is_string};

pub(super) struct Slot {
    pub column: usize,
    /// The column as it is read, and its type in the output.
    pub source: Field,
    pub data_type: DataType,
    pub keeps_json: bool,
    /// Whether JSON text is stored in one spelling.
    pub compacts_json: bool,
    pub shape: CellShape,
    /// Where a fixed cell is in the payload.
    pub offset: usize,
}

/// A window of one column of text.
struct TextColumn<'a> {
    text: TextBatch<'a>,
    column: usize,
    window: Range<usize>,
    /// The texts that stand for null, beside the empty one.
    nulls: &'a [String],
}

impl TextColumn<'_> {
    #[inline(always)]
    fn for_each(&self, mut visit: impl FnMut(Option<&[u8]>)) {
        for row in self.window.clone() {
            let value = self.text.value(row, self.column);
            let is_value = !value.is_empty() && self.nulls.iter().all(|token| token.as_bytes() != &*value);
            visit(is_value.then_some(&value));
        }
    }

    /// The values, if all of them are plainly spelled. Arrow's cast reads any others.
    #[inline(always)]
    fn parse<T: ArrowPrimitiveType>(
        &self,
        data_type: &DataType,
        parse: impl Fn(&[u8]) -> Option<T::Native>,
    ) -> Option<ArrayRef> {
        let mut nulls = NullBufferBuilder::new(self.window.len());
        let mut values = Vec::with_capacity(self.window.len());
        self.for_each(
            #[inline(always)]
            |cell| {
                nulls.append(cell.is_some());
                if let Some(value) = cell.map_or(Some(T::Native::default()), &parse) {
                    values.push(value);
                }
            },
        );
        let are_plain = values.len() == self.window.len();
        are_plain.then(|| {
            Arc::new(
                PrimitiveArray::<T>::new(values.into(), nulls.finish()).with_data_type(data_type.clone()),
            ) as _
        })
    }
}

impl Slot {
    /// A window of the column, as an array.
    pub fn window_of(&self, window: &Window) -> ArrayRef {
        match window.batch {
            Batch::Typed(arrays) => arrays[self.column].slice(window.rows.start, window.rows.len()),
            Batch::Text(text) => self.read_text(text, window.rows.clone(), &window.options.nulls),
        }
    }

    fn read_text(&self, text: TextBatch, window: Range<usize>, nulls: &[String]) -> ArrayRef {
        let column = TextColumn { text, column: self.column, window, nulls };
        let rows = column.window.len();
        let parsed = match self.data_type {
            DataType::Int64 => {
                column.parse::<Int64Type>(&self.data_type, |cell| plain::number(cell)?.with_scale(0))
            }
            DataType::Date32 => column.parse::<Date32Type>(&self.data_type, plain::date),
            DataType::Decimal128(18.., scale @ 0..) => column
                .parse::<Decimal128Type>(&self.data_type, |cell| {
                    plain::number(cell)?.with_scale(scale as u8).map(i128::from)
                }),
            _ => None,
        };
        if let Some(array) = parsed {
            return array;
        }
        // The text is valid already, and only a cast needs to be told so.
        if matches!(self.shape, CellShape::Bytes) {
            let mut builder = BinaryViewBuilder::with_capacity(rows);
            column.for_each(|cell| builder.append_option(cell));
            return Arc::new(builder.finish());
        }
        let mut builder = StringViewBuilder::with_capacity(rows);
        column.for_each(|cell| builder.append_option(cell.map(String::from_utf8_lossy)));
        Arc::new(builder.finish())
    }

    /// The cells of a window.
    pub fn cells(&self, array: &ArrayRef) -> Result<CellColumn, ArrowError> {
        let mut array = if self.compacts_json { compact(array)? } else { Arc::clone(array) };
        if self.needs_rendering() {
            array = Arc::new(self.render(&array)?);
        }
        CellColumn::with_shape(&array, &self.data_type, &self.shape)
    }

    /// Whether this is a shared key that became text because its two sides have no other common type.
    fn needs_rendering(&self) -> bool {
        is_string(&self.data_type)
            && (!is_string(self.source.data_type()) || is_json(&self.source) && !self.keeps_json)
    }

    fn render(&self, array: &ArrayRef) -> Result<BinaryViewArray, ArrowError> {
        let renderer = Renderer::new(array, &self.source)?;
        let text = |row| {
            let mut text = Vec::new();
            if renderer.is_null(row) {
                Ok(None)
            } else {
                renderer.write_text(row, &mut text).map(|()| Some(text))
            }
        };
        (0..array.len()).map(text).collect()
    }
}

fn compact(json: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let compact = |text: Option<&[u8]>| Some(json::compact(text?)).filter(|text| text != b"null");
    Ok(Arc::new(byte_views(json)?.iter().map(compact).collect::<BinaryViewArray>()))
}
