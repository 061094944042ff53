//! Payloads: what a row carries besides its key. The output's format chooses the encoding.
//!
//! For delimited text, a payload is its stretches of the output line, so a match is written by
//! copying. For any other format it is a compact row of typed cells, or only a row's number (`held`).

mod held;
mod slot;
mod strings;
mod text;
mod typed;

use spilljoin_frames::{RowBuffer, Side};
use spilljoin_types::{Error, InputError};

use crate::buffers::EncodedRows;
use crate::plan::JoinPlan;

pub(crate) use held::RowNumbers;
pub(crate) use text::{CopiedText, LineTemplate, RenderedText, TextCodec};
pub(crate) use typed::{TypedCodec, TypedRows};

/// How one side's payloads are encoded.
pub(crate) enum PayloadCodec {
    Text(TextCodec),
    Typed(TypedCodec),
}

impl PayloadCodec {
    pub fn new(plan: &JoinPlan, side: Side) -> Result<Self, Error> {
        Ok(match plan.output.and_then(|output| output.cell_style()) {
            Some(style) if !plan.stored[side].is_empty() => {
                PayloadCodec::Text(TextCodec::new(plan, side, style))
            }
            _ => PayloadCodec::Typed(TypedCodec::new(plan, side)?),
        })
    }
}

/// Encodes the payloads of some of a batch's rows.
pub(crate) trait Payloads {
    /// Appends a row, and gives its payload's length. `buffer` numbers `into` among those of a [`EncodedRows`].
    fn push(
        &mut self,
        row: usize,
        hash: u64,
        key: &[u8],
        into: &mut RowBuffer,
        buffer: usize,
    ) -> Result<usize, InputError>;

    /// Completes the payloads, if `push` only made room for them.
    fn finish(&mut self, _out: &mut EncodedRows) {}
}
