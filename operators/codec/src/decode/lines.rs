//! Payloads as lines of delimited text, which takes only copying.

use spilljoin_frames::{Side, Sides};
use spilljoin_sink::{LineBatch, LineSink};
use spilljoin_types::Error;

use super::JoinedPayloads;
use crate::payload::LineTemplate;
use crate::plan::JoinPlan;

pub(super) struct LineDecoder {
    pair: LineTemplate,
    one_side: Sides<LineTemplate>,
    pub sink: LineSink,
}

impl LineDecoder {
    pub fn new(plan: &JoinPlan, sink: LineSink) -> Self {
        let template = |present| LineTemplate::new(plan, present, sink.style().delimiter);
        Self {
            pair: template(Sides { left: true, right: true }),
            one_side: Sides::from_fn(|side| template(Sides::oriented(side, true, false))),
            sink,
        }
    }

    pub fn write(&mut self, payloads: JoinedPayloads, rows: usize) -> Result<(), Error> {
        let absent = Side::BOTH.into_iter().find(|&side| payloads[side].is_none());
        let template = absent.map_or(&self.pair, |side| &self.one_side[side.other()]);
        self.sink.write(JoinedLines { template, payloads, rows })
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
