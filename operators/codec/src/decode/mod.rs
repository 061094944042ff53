//! Joined rows in, batches out: payloads reach the sink as lines or as columns, without a copy between.

mod columns;
mod lines;

use std::sync::Arc;

use spilljoin_formats::BlockWriter;
use spilljoin_frames::{Side, Sides};
use spilljoin_sink::Sink;
use spilljoin_types::Error;

use self::columns::ColumnDecoder;
use self::lines::LineDecoder;
use crate::buffers::HeldColumns;
use crate::plan::JoinPlan;

/// Each side's payloads, row by row. A side that the rows do not have is absent.
type JoinedPayloads<'a> = Sides<Option<&'a [&'a [u8]]>>;

/// Writes one worker's part of a join's result.
pub struct RowSink(PayloadDecoder);

enum PayloadDecoder {
    Lines(LineDecoder),
    Columns(ColumnDecoder),
}

impl RowSink {
    /// Encodes the plan's output in at most `memory` bytes, besides one long row.
    pub fn new(plan: &JoinPlan, writer: Arc<dyn BlockWriter>, memory: u64) -> Result<Self, Error> {
        Ok(Self(match Sink::new(&plan.output(), writer, memory)? {
            Sink::Lines(sink) => PayloadDecoder::Lines(LineDecoder::new(plan, sink)),
            Sink::Columns(sink) => PayloadDecoder::Columns(ColumnDecoder::new(plan, sink)?),
        }))
    }

    /// Gives the columns that the row numbers in one side's next payloads refer to, or takes them away.
    pub fn hold(&mut self, columns: Option<HeldColumns>) {
        // Payloads for lines are never row numbers.
        if let PayloadDecoder::Columns(decoder) = &mut self.0 {
            decoder.held = columns;
        }
    }

    /// Writes pairs: `left[i]` goes with `right[i]`.
    pub fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Error> {
        self.write(Sides { left: Some(left), right: Some(right) }, left.len())
    }

    /// Writes rows of one side, with nulls for the other.
    pub fn one_side(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Error> {
        self.write(Sides::oriented(side, Some(rows), None), rows.len())
    }

    fn write(&mut self, payloads: JoinedPayloads, rows: usize) -> Result<(), Error> {
        match &mut self.0 {
            PayloadDecoder::Lines(decoder) => decoder.write(payloads, rows),
            PayloadDecoder::Columns(decoder) => decoder.write(payloads, rows),
        }
    }

    /// Writes what is still held.
    pub fn flush(&mut self) -> Result<(), Error> {
        match &mut self.0 {
            PayloadDecoder::Lines(decoder) => decoder.sink.flush(),
            PayloadDecoder::Columns(decoder) => decoder.sink.flush(),
        }
    }
}
