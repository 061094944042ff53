//! Gives a join's rows to the task's output, as payloads without their annex.

use spilljoin_frames::{RowBuffer, Rows, Side, Sides};
use spilljoin_join::{JoinPlan, ResultWriter};
use spilljoin_rows::{ColumnWindow, Values};
use spilljoin_spill::Stash;

use crate::error::Error;
use crate::pipeline::{Output, Task};

pub(super) struct Writer<'a> {
    task: &'a Task<'a>,
    build: Side,
    result: ResultWriter,
    /// The output is opened only once the join is about to probe.
    output: Option<Output<'a>>,
    /// Build rows without a key that came before that.
    early_rows: Stash,
    /// The columns that the probe side's payloads are row numbers of, during a step in place.
    pub window: Option<ColumnWindow>,
}

impl<'a> Writer<'a> {
    pub fn new(task: &'a Task<'a>, build: Side, plan: &JoinPlan) -> Result<Self, Error> {
        let early_rows = Stash::new(task.worker.spill_config());
        Ok(Self { task, build, result: ResultWriter::new(plan)?, output: None, early_rows, window: None })
    }

    pub fn open(&mut self) -> Result<(), Error> {
        if self.output.is_none() {
            self.output = Some(self.task.output()?);
        }
        Ok(())
    }

    /// Whether the result has no columns, so that only the number of its rows matters.
    pub fn only_counts(&mut self) -> bool {
        self.output.as_mut().is_some_and(|output| output.sink().is_none())
    }

    /// Tells the output that the result has so many rows by now.
    pub fn count_up_to(&mut self, rows: u64) {
        self.output.iter_mut().for_each(|output| output.count(rows - output.rows()));
    }

    /// Takes so many pairs, or rows of one side.
    pub fn write(&mut self, payloads: Sides<Option<&[&[u8]]>>, rows: usize) -> Result<(), Error> {
        let Some(output) = &mut self.output else {
            let mut early = RowBuffer::default();
            for payload in payloads[self.build].unwrap_or_default() {
                early.clear(usize::MAX);
                early.push(0, &[], payload);
                self.early_rows.push(early.bytes())?;
            }
            return Ok(());
        };
        let values = |side: Side| match (payloads[side], &self.window) {
            (None, _) => Values::Absent,
            (Some(numbers), Some(window)) if side != self.build => Values::Columns(window, numbers),
            (Some(payloads), _) => Values::Payloads(payloads),
        };
        Ok(output.sink().map_or(Ok(()), |sink| self.result.write(sink, Sides::from_fn(values), rows))?)
    }

    /// Takes left rows in their order, each with its partner if it has one.
    pub fn write_in_order(&mut self, left: &[&[u8]], right: &[Option<&[u8]>]) -> Result<(), Error> {
        let sink = self.output.as_mut().and_then(Output::sink);
        Ok(sink
            .map_or(Ok(()), |sink| self.result.write_in_order(sink, (self.window.as_ref(), left), right))?)
    }

    pub fn finish(self) -> Result<(), Error> {
        let mut output = self.output.ok_or_else(Error::plans_differ)?;
        let traffic = self.early_rows.drain(|rows| {
            let payloads: Vec<_> = Rows::new(rows).map(|row| row.payload()).collect();
            let values = Sides::oriented(self.build, Values::Payloads(&payloads), Values::Absent);
            output
                .sink()
                .map_or(Ok(()), |sink| self.result.write(sink, values, payloads.len()))
                .map_err(Error::from)
        })?;
        self.task.outcome().report.join.add_traffic(traffic);
        output.finish()
    }
}
