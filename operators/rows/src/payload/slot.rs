//! One stored column of a typed payload, and how a batch's values become its cells.

use std::sync::Arc;

use arrow_array::builder::{BinaryViewBuilder, StringViewBuilder};
use arrow_array::{Array, ArrayRef, BinaryViewArray};
use arrow_schema::{ArrowError, DataType, Field};
use spilljoin_scan::Window;
use spilljoin_types::arrays::byte_views;
use spilljoin_types::batch::Batch;
use spilljoin_types::cells::{CellColumn, CellShape, Provenance};
use spilljoin_types::json;
use spilljoin_types::parse::TextColumn;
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

impl Slot {
    /// A window of the column, as an array.
    pub fn window_of(&self, window: &Window) -> ArrayRef {
        match window.batch {
            Batch::Typed(arrays) => arrays[self.column].slice(window.rows.start, window.rows.len()),
            Batch::Text(text) => {
                let column = TextColumn {
                    text,
                    column: self.column,
                    rows: window.rows.clone(),
                    nulls: &window.options.nulls,
                };
                let parsed =
                    window.parsed(self.column).filter(|parsed| parsed.data_type() == &self.data_type);
                parsed
                    .or_else(|| column.parse_plain(&self.data_type))
                    .unwrap_or_else(|| self.read_text(&column))
            }
        }
    }

    fn read_text(&self, column: &TextColumn) -> ArrayRef {
        let rows = column.rows.len();
        // The text is valid already, and only a cast needs to be told so.
        if matches!(self.shape, CellShape::Bytes) {
            if let Some(strings) = column.unquoted_strings() {
                return Arc::new(strings);
            }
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

    /// Where the cells of a window came from. They are as they were stored only if nothing here changes them.
    pub fn provenance(&self, window: &Window) -> Provenance {
        let all = window.provenance(self.column);
        Provenance { stored: all.stored.filter(|_| !self.compacts_json && !self.needs_rendering()), ..all }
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
