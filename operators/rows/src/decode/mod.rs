//! Rows in, batches out: payloads reach a sink as lines or as columns, without a copy between.

mod columns;
mod lines;

use spilljoin_sink::Sink;
use spilljoin_types::Error;

use self::columns::ColumnDecoder;
use self::lines::LineDecoder;
use crate::layout::RowLayout;
use crate::payload::ColumnWindow;

/// One part's values, for some rows of a result.
#[derive(Clone, Copy)]
pub enum Values<'a> {
    /// The rows lack this part, so its columns are null.
    Absent,
    /// A payload for each row.
    Payloads(&'a [&'a [u8]]),
    /// For each row, its number in a window of columns.
    Columns(&'a ColumnWindow, &'a [&'a [u8]]),
}

/// Each row's text for one more column, which follows those of the layout.
type Labels<'a> = Option<&'a [&'static [u8]]>;

/// Writes rows that were encoded with one layout.
pub struct RowDecoder {
    lines: Option<LineDecoder>,
    columns: ColumnDecoder,
}

impl RowDecoder {
    /// The decoder of a layout.
    pub fn new(layout: &RowLayout) -> Result<Self, Error> {
        // Lines are only copied, so their columns need no decoder.
        let no_columns = RowLayout::default();
        let columns = ColumnDecoder::new(if layout.style.is_some() { &no_columns } else { layout })?;
        Ok(Self { lines: layout.style.map(|style| LineDecoder::new(layout, style.delimiter)), columns })
    }

    /// Writes so many rows, given the values of each part.
    pub fn write(
        &self,
        sink: &mut dyn Sink,
        parts: &[Values],
        rows: usize,
        labels: Labels,
    ) -> Result<(), Error> {
        match (&self.lines, sink.lines()) {
            (Some(decoder), Some(lines)) => decoder.write(lines, parts, rows, labels),
            _ => self.columns.write(sink, parts, rows, labels),
        }
    }

    /// A payload of a part whose every column is null, unless the payloads are text.
    pub fn null_payload(&self, part: usize) -> Result<Option<Vec<u8>>, Error> {
        self.lines.is_none().then(|| self.columns.null_payload(part)).transpose()
    }
}
