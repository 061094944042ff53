//! Payloads: what a row carries besides its key. The output's format chooses the encoding.
//!
//! For delimited text, a payload is its stretches of the output line, so a match is written by
//! copying. For any other format it is a compact row of typed cells.

mod cells;
mod strings;
mod text;
mod typed;

pub(crate) use cells::{ArrayBuilder, Cells, NullCell};
use spilljoin_frames::{RowBuffer, Side};
pub(crate) use text::{CopiedText, RenderedText, Template, TextCodec, write_cell};
pub(crate) use typed::{Shape, TypedCodec, TypedRows};

use crate::{Error, Layout, Problem, Scanned};

/// How one side's payloads are encoded.
pub(crate) enum Codec {
    Text(TextCodec),
    Typed(TypedCodec),
}

impl Codec {
    pub fn new(layout: &Layout, side: Side) -> Result<Self, Error> {
        Ok(match layout.output.format.delimiter() {
            Some(delimiter) if !layout.stored[side].is_empty() => {
                Codec::Text(TextCodec::new(layout, side, delimiter))
            }
            _ => Codec::Typed(TypedCodec::new(layout, side)?),
        })
    }
}

/// Encodes the payloads of some of a batch's rows.
pub(crate) trait Payloads {
    /// Appends a row, and gives its payload's length. `buffer` numbers `into` among those of a [`Scanned`].
    fn push(
        &mut self,
        row: usize,
        hash: u64,
        key: &[u8],
        into: &mut RowBuffer,
        buffer: usize,
    ) -> Result<usize, Problem>;

    /// Completes the payloads, if `push` only made room for them.
    fn finish(&mut self, _out: &mut Scanned) {}
}
