//! Joined rows in, batches out: payloads reach the sink as lines or as columns, without a copy between.

mod arrays;
mod columns;
mod lines;

use std::sync::Arc;

use spilljoin_formats::BlockWriter;
use spilljoin_frames::{Preserved, Side, Sides};
use spilljoin_sink::{ColumnSink, Sink};
use spilljoin_types::Error;

pub use self::arrays::RowArrays;
use self::columns::ColumnDecoder;
use self::lines::LineDecoder;
use crate::buffers::HeldColumns;
use crate::plan::JoinPlan;

/// Each side's payloads, row by row. A side that the rows do not have is absent.
type JoinedPayloads<'a> = Sides<Option<&'a [&'a [u8]]>>;

/// Each row's cell of the last column, if the result has an indicator.
type Indicators<'a> = Option<&'a [&'static [u8]]>;

/// What the indicator says of a pair, and of each side's rows alone.
const BOTH: &[u8] = b"both";
const ALONE: Sides<&[u8]> = Sides { left: b"left_only", right: b"right_only" };

/// Writes one worker's part of a join's result. It takes payloads without their annex.
pub struct RowSink {
    decoder: PayloadDecoder,
    /// What the indicator says of each side's rows outside a pair, if the result has one.
    indicator: Option<Sides<&'static [u8]>>,
}

enum PayloadDecoder {
    Lines(LineDecoder),
    Columns(ColumnDecoder, ColumnSink),
}

impl RowSink {
    /// Encodes the plan's output in at most `memory` bytes, besides one long row.
    pub fn new(plan: &JoinPlan, writer: Arc<dyn BlockWriter>, memory: u64) -> Result<Self, Error> {
        let decoder = match Sink::new(&plan.output(), writer, memory)? {
            Sink::Lines(sink) => PayloadDecoder::Lines(LineDecoder::new(plan, sink)),
            Sink::Columns(sink) => PayloadDecoder::Columns(ColumnDecoder::new(plan)?, sink),
        };
        let alone = |side| if plan.kind.preserved(side) == Preserved::Matched { BOTH } else { ALONE[side] };
        Ok(Self { decoder, indicator: plan.indicator.as_ref().map(|_| Sides::from_fn(alone)) })
    }

    /// Gives the columns that the row numbers in one side's next payloads refer to, or takes them away.
    pub fn hold(&mut self, columns: Option<HeldColumns>) {
        // Payloads for lines are never row numbers.
        if let PayloadDecoder::Columns(decoder, _) = &mut self.decoder {
            decoder.held = columns;
        }
    }

    /// Writes pairs: `left[i]` goes with `right[i]`.
    pub fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Error> {
        let indicators = self.indicator.map(|_| vec![BOTH; left.len()]);
        self.write(Sides { left: Some(left), right: Some(right) }, left.len(), indicators.as_deref())
    }

    /// Writes rows of one side, with nulls for the other.
    pub fn one_side(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Error> {
        let indicators = self.indicator.map(|alone| vec![alone[side]; rows.len()]);
        self.write(Sides::oriented(side, Some(rows), None), rows.len(), indicators.as_deref())
    }

    /// Writes left rows in their order, each with its partner if it has one.
    pub fn left_rows(&mut self, left: &[&[u8]], right: &[Option<&[u8]>]) -> Result<(), Error> {
        // Columns are slow to write a few rows at a time, so a row of nulls stands in for a missing partner.
        if let PayloadDecoder::Columns(decoder, _) = &mut self.decoder {
            let nulls = decoder.null_right_row()?;
            let indicators: Option<Vec<_>> = self
                .indicator
                .map(|alone| right.iter().map(|partner| partner.map_or(alone.left, |_| BOTH)).collect());
            let right: Vec<_> = right.iter().map(|partner| partner.unwrap_or(&nulls)).collect();
            return self.write(
                Sides { left: Some(left), right: Some(&right) },
                left.len(),
                indicators.as_deref(),
            );
        }
        let partners: Vec<_> = right.iter().map(|partner| partner.unwrap_or_default()).collect();
        let mut start = 0;
        for run in right.chunk_by(|a, b| a.is_some() == b.is_some()) {
            let rows = start..start + run.len();
            start = rows.end;
            match run[0] {
                Some(_) => self.pairs(&left[rows.clone()], &partners[rows])?,
                None => self.one_side(Side::Left, &left[rows])?,
            }
        }
        Ok(())
    }

    fn write(&mut self, payloads: JoinedPayloads, rows: usize, indicators: Indicators) -> Result<(), Error> {
        match &mut self.decoder {
            PayloadDecoder::Lines(decoder) => decoder.write(payloads, rows, indicators),
            PayloadDecoder::Columns(decoder, sink) => {
                decoder.decode(payloads, rows, indicators, |batch| sink.write(batch))
            }
        }
    }

    /// Writes what is still held.
    pub fn flush(&mut self) -> Result<(), Error> {
        match &mut self.decoder {
            PayloadDecoder::Lines(decoder) => decoder.sink.flush(),
            PayloadDecoder::Columns(_, sink) => sink.flush(),
        }
    }
}
