//! Gives a join's rows to the task's output, as payloads without their annex.

use spilljoin_frames::{RowBuffer, Rows, Side, Sides};
use spilljoin_join::{JoinPlan, ResultWriter};
use spilljoin_rows::{ColumnWindow, Values};
use spilljoin_spill::Stash;

use super::step_order::StepOrder;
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
    window: Option<ColumnWindow>,
    step_order: StepOrder,
}

impl<'a> Writer<'a> {
    pub fn new(task: &'a Task<'a>, build: Side, plan: &JoinPlan) -> Result<Self, Error> {
        let early_rows = Stash::new(task.worker.spill_config());
        Ok(Self {
            task,
            build,
            result: ResultWriter::new(plan)?,
            output: None,
            early_rows,
            window: None,
            step_order: StepOrder::default(),
        })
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

    /// Starts a step in place. `window` has the columns that the probe rows' numbers refer to, if they have numbers.
    pub fn start_step(&mut self, window: Option<ColumnWindow>) {
        let sink = self.output.as_mut().and_then(Output::sink);
        let would_copy = |window: &&ColumnWindow| {
            window.stored().any(|place| sink.as_ref().is_some_and(|sink| sink.would_copy(place)))
        };
        self.step_order.start(window.as_ref().filter(would_copy).map_or(0, ColumnWindow::rows));
        self.window = window;
    }

    pub fn end_step(&mut self) -> Result<(), Error> {
        self.write_step()?;
        self.window = None;
        Ok(())
    }

    /// Writes the rows that have been held for their order.
    fn write_step(&mut self) -> Result<(), Error> {
        let mut order = std::mem::take(&mut self.step_order);
        let (probe, partners) = order.finish();
        match partners.iter().copied().collect::<Option<Vec<_>>>() {
            Some(build) if build.is_empty() => {}
            Some(build) => {
                self.write(Sides::oriented(self.build, Some(&build[..]), Some(&probe[..])), probe.len())?
            }
            None => self.write_in_order(&probe, &partners)?,
        }
        self.step_order = order;
        Ok(())
    }

    /// Takes so many pairs, or rows of one side.
    pub fn write(&mut self, mut payloads: Sides<Option<&[&[u8]]>>, mut rows: usize) -> Result<(), Error> {
        if let Some(probe) = payloads[self.build.other()].filter(|_| self.step_order.is_started()) {
            // Only a left row can be written beside a row of nulls, which could not fill in a shared key.
            let may_wait = payloads[self.build].is_some() || self.build == Side::Right;
            let taken = if may_wait { self.step_order.take(probe, payloads[self.build]) } else { 0 };
            if taken == rows {
                return Ok(());
            }
            self.write_step()?;
            (payloads, rows) = (Sides::from_fn(|side| Some(&payloads[side]?[taken..])), rows - taken);
        }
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
