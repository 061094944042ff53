//! Payloads: what a row carries besides its key. The output's format chooses the encoding.
//!
//! For delimited text, a payload is its stretches of the output line, so a row is written by copying. For any other
//! format, and between operators, it is a compact row of typed cells. A row that is used up while its batch is still
//! there needs no payload, only its number in the batch (`window`).

mod slot;
mod strings;
mod text;
mod typed;
mod window;

use arrow_schema::ArrowError;
use spilljoin_frames::RowBuffer;
use spilljoin_scan::{WINDOW_CELLS, Window};
use spilljoin_types::batch::Batch;
use spilljoin_types::{Error, InputError};

use self::text::{CopiedText, RenderedText, TextCodec};
pub(crate) use self::typed::TypedCodec;
use self::typed::TypedRows;
pub(crate) use self::window::WindowColumn;
pub use self::window::{ColumnWindow, RowNumbers};
use crate::layout::RowLayout;

/// Encodes the payloads of one input.
pub struct PayloadCodec(Encoding);

enum Encoding {
    Text(TextCodec),
    Typed(TypedCodec),
}

impl PayloadCodec {
    /// The codec of one part of a layout.
    pub fn new(layout: &RowLayout, part: usize) -> Result<Self, Error> {
        Ok(Self(match layout.style {
            Some(style) if !layout.parts[part].stored.is_empty() => {
                Encoding::Text(TextCodec::new(layout, part, style))
            }
            _ => Encoding::Typed(TypedCodec::new(&layout.parts[part])?),
        }))
    }

    /// The most rows that a window may have.
    pub fn widest_window(&self) -> usize {
        match &self.0 {
            Encoding::Typed(codec) => (WINDOW_CELLS / codec.slots.len().max(1)).max(1),
            Encoding::Text(_) => WINDOW_CELLS,
        }
    }

    /// Gives `writer` the payloads of a window.
    #[inline]
    pub fn encode<W: PayloadWriter>(&self, window: &Window, writer: W) -> Result<W::Written, ArrowError> {
        Ok(match (&self.0, window.batch) {
            (Encoding::Text(codec), Batch::Text(text)) => writer.write(CopiedText::new(codec, text)),
            (Encoding::Text(codec), Batch::Typed(arrays)) => {
                let arrays = codec.slice(arrays, window.rows.clone());
                writer.write(RenderedText::new(codec, &arrays, window.rows.start)?)
            }
            (Encoding::Typed(codec), _) => writer.write(TypedRows::new(codec, window)?),
        })
    }

    /// The stored columns of a window, for rows that carry only their [`RowNumbers`]. Text has none, since copying
    /// its bytes is all the encoding that it needs.
    pub fn columns_of(&self, window: &Window) -> Result<Option<ColumnWindow>, ArrowError> {
        match &self.0 {
            Encoding::Typed(codec) if !codec.slots.is_empty() => ColumnWindow::new(codec, window),
            _ => Ok(None),
        }
    }
}

/// Makes rows of a window. It is compiled once for each encoding, so that the loop over the rows has no dispatch.
pub trait PayloadWriter {
    /// What it tells of the rows that it made.
    type Written;

    /// Pushes rows, and then finishes them.
    fn write(self, payloads: impl Payloads) -> Self::Written;
}

/// Encodes the payloads of some of a batch's rows.
pub trait Payloads {
    /// Appends a row, and gives its payload's length. `buffer` is the position of `into` among the buffers.
    fn push(
        &mut self,
        row: usize,
        hash: u64,
        key: &[u8],
        into: &mut RowBuffer,
        buffer: usize,
    ) -> Result<usize, InputError>;

    /// Completes the payloads in the buffers, if `push` only made room for them.
    fn finish<'b>(&mut self, _buffers: impl Iterator<Item = &'b mut RowBuffer>) {}
}
