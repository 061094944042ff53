//! Where a worker's join puts its rows. They are counted and encoded, and the join is halted if the job fails.

use spilljoin_codec::{HeldColumns, RowSink};
use spilljoin_frames::{Returns, Side, Sides};
use spilljoin_hhj::{Halted, Output};

use crate::control::{Cancellation, Metrics};
use crate::error::Error;
use crate::report::WorkerOutcome;

/// Rows are added to the metrics in steps of so many, since all the workers share that counter's cache line.
const PUBLISH_ROWS: u64 = 1 << 14;

pub(super) struct ResultSink<'a> {
    /// The rows that are wanted. The join may hand on more, to be counted.
    result: Returns,
    /// Without one, rows are only counted.
    encoder: Option<RowSink>,
    cancellation: &'a Cancellation,
    metrics: &'a Metrics,
    /// Why the encoder halted the join.
    failure: Option<spilljoin_types::Error>,
    pairs: u64,
    /// The rows of the result that are in no pair.
    alone: Sides<u64>,
    /// The rows that the join handed on outside any pair, whether or not the result has them.
    settled: Sides<u64>,
    /// The rows already added to the metrics.
    published: u64,
}

impl<'a> ResultSink<'a> {
    pub fn new(
        result: Returns,
        encoder: Option<RowSink>,
        cancellation: &'a Cancellation,
        metrics: &'a Metrics,
    ) -> Self {
        Self {
            result,
            encoder,
            cancellation,
            metrics,
            failure: None,
            pairs: 0,
            alone: Sides::default(),
            settled: Sides::default(),
            published: 0,
        }
    }

    fn rows(&self) -> u64 {
        self.pairs + self.alone.left + self.alone.right
    }

    /// Gives the columns that the next probe rows' numbers refer to, or takes them away.
    pub fn hold(&mut self, columns: Option<HeldColumns>) {
        if let Some(encoder) = &mut self.encoder {
            encoder.hold(columns);
        }
    }

    /// The cause behind an error that may only say that the join was halted.
    pub fn explain(&mut self, error: Error) -> Error {
        match (self.failure.take(), error) {
            (Some(failure), _) => failure.into(),
            (None, Error::Join(spilljoin_hhj::Error::Halted(_))) => Error::Cancelled,
            (None, error) => error,
        }
    }

    /// Writes the rows that are still held, and enters the counts in `outcome`.
    pub fn finish(mut self, outcome: &mut WorkerOutcome) -> Result<(), Error> {
        self.checkpoint()?;
        self.publish();
        if let Some(encoder) = &mut self.encoder {
            encoder.flush()?;
        }
        outcome.report.rows_out = self.rows();
        outcome.report.rows_alone = self.alone;
        outcome.stats.settled = self.settled;
        Ok(())
    }

    fn publish(&mut self) {
        self.metrics.add_rows_written(self.rows() - self.published);
        self.published = self.rows();
    }

    fn write(
        &mut self,
        write: impl FnOnce(&mut RowSink) -> Result<(), spilljoin_types::Error>,
    ) -> Result<(), Halted> {
        self.failure = self.encoder.as_mut().and_then(|encoder| write(encoder).err());
        if self.failure.is_some() { Err(Halted) } else { self.checkpoint() }
    }
}

impl Output for ResultSink<'_> {
    fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Halted> {
        self.pairs += left.len() as u64;
        self.write(|sink| sink.pairs(left, right))
    }

    fn preserved(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Halted> {
        self.settled[side] += rows.len() as u64;
        if !self.result.preserves(side) {
            return self.checkpoint();
        }
        self.alone[side] += rows.len() as u64;
        self.write(|sink| sink.one_side(side, rows))
    }

    fn counter(&mut self) -> Option<&mut u64> {
        self.encoder.is_none().then_some(&mut self.pairs)
    }

    fn checkpoint(&mut self) -> Result<(), Halted> {
        if self.rows() - self.published >= PUBLISH_ROWS {
            self.publish();
        }
        if self.cancellation.is_stopped() { Err(Halted) } else { Ok(()) }
    }
}
