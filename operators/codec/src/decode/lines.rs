//! Payloads as lines of delimited text, which takes only copying.

use spilljoin_frames::{Side, Sides};
use spilljoin_sink::{LineBatch, LineSink};
use spilljoin_types::Error;

use super::{Indicators, JoinedPayloads};
use crate::payload::LineTemplate;
use crate::plan::JoinPlan;

pub(super) struct LineDecoder {
    pair: LineTemplate,
    one_side: Sides<LineTemplate>,
    /// What precedes an indicator, unless that is the only column.
    delimiter: Option<u8>,
    pub sink: LineSink,
}

impl LineDecoder {
    pub fn new(plan: &JoinPlan, sink: LineSink) -> Self {
        let template = |present| LineTemplate::new(plan, present, sink.style().delimiter);
        Self {
            pair: template(Sides { left: true, right: true }),
            one_side: Sides::from_fn(|side| template(Sides::oriented(side, true, false))),
            delimiter: (!plan.columns.is_empty()).then_some(sink.style().delimiter),
            sink,
        }
    }

    pub fn write(
        &mut self,
        payloads: JoinedPayloads,
        rows: usize,
        indicators: Indicators,
    ) -> Result<(), Error> {
        let absent = Side::BOTH.into_iter().find(|&side| payloads[side].is_none());
        let template = absent.map_or(&self.pair, |side| &self.one_side[side.other()]);
        let lines = JoinedLines { template, payloads, rows };
        match indicators {
            Some(indicators) => {
                self.sink.write(IndicatedLines { lines, delimiter: self.delimiter, indicators })
            }
            None => self.sink.write(lines),
        }
    }
}

struct JoinedLines<'a> {
    template: &'a LineTemplate,
    payloads: JoinedPayloads<'a>,
    rows: usize,
}

impl LineBatch for JoinedLines<'_> {
    fn rows(&self) -> usize {
        self.rows
    }

    #[inline(always)]
    fn write_fields(&mut self, row: usize, out: &mut Vec<u8>) -> Result<(), Error> {
        self.template
            .write(Sides::from_fn(|side| self.payloads[side].map_or(&[][..], |rows| rows[row])), out);
        Ok(())
    }
}

struct IndicatedLines<'a> {
    lines: JoinedLines<'a>,
    delimiter: Option<u8>,
    indicators: &'a [&'static [u8]],
}

impl LineBatch for IndicatedLines<'_> {
    fn rows(&self) -> usize {
        self.lines.rows
    }

    fn write_fields(&mut self, row: usize, out: &mut Vec<u8>) -> Result<(), Error> {
        self.lines.write_fields(row, out)?;
        out.extend(self.delimiter);
        out.extend_from_slice(self.indicators[row]);
        Ok(())
    }
}
