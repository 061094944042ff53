//! Where a worker's join puts its rows. They are counted and encoded, and the join is halted if the job fails.

use std::sync::Arc;

use spilljoin_codec::{Annex, HeldColumns, PairTest, RowSink};
use spilljoin_formats::BlockWriter;
use spilljoin_frames::{Returns, Side, Sides};
use spilljoin_hhj::{Halted, Output, Stash};

use super::context::WorkerContext;
use super::order::ResultOrder;
use super::replicas::Verdicts;
use crate::control::{Cancellation, Metrics};
use crate::error::Error;
use crate::plan::JoinStage;
use crate::report::WorkerOutcome;

/// Rows are added to the metrics in steps of so many, since all the workers share that counter's cache line.
const PUBLISH_ROWS: u64 = 1 << 14;

pub(super) struct ResultSink<'a> {
    /// The rows that are wanted. The join may hand on more, to be counted.
    result: Returns,
    annexes: Sides<Annex>,
    test: Option<PairTest>,
    /// Present for a side whose rows outside a pair are not known until all workers have finished.
    pub verdicts: Sides<Option<Verdicts>>,
    order: Option<ResultOrder>,
    /// Without one, rows are only counted.
    encoder: Option<RowSink>,
    cancellation: &'a Cancellation,
    metrics: &'a Metrics,
    /// Why it halted the join.
    failure: Option<Error>,
    pairs_tested: u64,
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
        join: &JoinStage,
        writer: Option<Arc<dyn BlockWriter>>,
        context: &WorkerContext<'a>,
    ) -> Result<Self, Error> {
        let join_plan = &context.resources.join_plan;
        let annexes = Sides::from_fn(|side| join_plan.annex(side));
        Ok(Self {
            result: join.result,
            annexes,
            test: PairTest::of(join_plan),
            verdicts: Sides::default(),
            order: join.keeps_order.then(|| ResultOrder::new(annexes, context.spill_config())),
            encoder: writer
                .map(|writer| RowSink::new(join_plan, writer, context.resources.grants.sink))
                .transpose()?,
            cancellation: context.cancellation,
            metrics: context.metrics,
            failure: None,
            pairs_tested: 0,
            pairs: 0,
            alone: Sides::default(),
            settled: Sides::default(),
            published: 0,
        })
    }

    fn rows(&self) -> u64 {
        self.pairs + self.alone.left + self.alone.right
    }

    /// Takes note that rows of a side have been or will be copied to other workers. All workers must do so alike.
    pub fn set_aside(&mut self, join: &JoinStage, side: Side, context: &WorkerContext) {
        if join.settles_replicas_of(side) {
            self.verdicts[side] =
                Some(Verdicts::new(join.returns().preserved(side), Stash::new(context.spill_config())));
        }
    }

    /// Starts a step whose probe rows are all joined at once. `held` has the columns that their numbers refer to.
    pub fn start_step(&mut self, held: Option<HeldColumns>) {
        self.order.iter_mut().for_each(ResultOrder::start_step);
        if let Some(encoder) = &mut self.encoder {
            encoder.hold(held);
        }
    }

    pub fn end_step(&mut self) -> Result<(), Error> {
        let Some(encoder) = &mut self.encoder else { return Ok(()) };
        if let Some(order) = &mut self.order {
            order.end_step(encoder)?;
        }
        encoder.hold(None);
        Ok(())
    }

    /// The cause behind an error that may only say that the join was halted.
    pub fn explain(&mut self, error: Error) -> Error {
        match (self.failure.take(), error) {
            (Some(failure), _) => failure,
            (None, Error::Join(spilljoin_hhj::Error::Halted(_))) => Error::Cancelled,
            (None, error) => error,
        }
    }

    /// Writes the rows that are still held, and enters the counts in `outcome`.
    pub fn finish(mut self, context: &mut WorkerContext, outcome: &mut WorkerOutcome) -> Result<(), Error> {
        self.checkpoint()?;
        self.publish();
        if let Some(encoder) = &mut self.encoder {
            if let Some(order) = self.order.take() {
                order.finish(context, encoder, outcome)?;
            }
            encoder.flush()?;
        }
        outcome.report.pairs_tested = self.pairs_tested;
        outcome.report.rows_out = self.rows();
        outcome.report.rows_alone = self.alone;
        outcome.stats.settled = self.settled;
        Ok(())
    }

    fn publish(&mut self) {
        self.metrics.add_rows_written(self.rows() - self.published);
        self.published = self.rows();
    }

    /// Takes rows outside any pair, of which nothing more is to be found out.
    pub fn write_preserved(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Error> {
        self.settled[side] += rows.len() as u64;
        if self.result.preserves(side) && !rows.is_empty() {
            self.alone[side] += rows.len() as u64;
            self.write(Sides::oriented(side, Some(rows), None), rows.len())?;
        }
        Ok(self.checkpoint()?)
    }

    fn write(&mut self, payloads: Sides<Option<&[&[u8]]>>, rows: usize) -> Result<(), Error> {
        if let Some(order) = &mut self.order {
            return (0..rows)
                .try_for_each(|row| order.push(Sides::from_fn(|side| Some(payloads[side]?[row]))));
        }
        let Some(encoder) = &mut self.encoder else { return Ok(()) };
        let shortened: Sides<Option<Vec<_>>> = Sides::from_fn(|side| {
            let annex = Some(self.annexes[side]).filter(|annex| !annex.is_empty())?;
            Some(payloads[side]?.iter().map(|payload| annex.columns(payload)).collect())
        });
        Ok(match Sides::from_fn(|side| shortened[side].as_deref().or(payloads[side])) {
            Sides { left: Some(left), right: Some(right) } => encoder.pairs(left, right),
            Sides { left: Some(left), right: None } => encoder.one_side(Side::Left, left),
            Sides { right, .. } => encoder.one_side(Side::Right, right.unwrap_or_default()),
        }?)
    }

    /// Keeps a failure, for which the join is then halted.
    fn halt_on(&mut self, result: Result<(), Error>) -> Result<(), Halted> {
        self.failure = result.err();
        if self.failure.is_some() { Err(Halted) } else { self.checkpoint() }
    }
}

impl Output for ResultSink<'_> {
    fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Halted> {
        self.pairs += left.len() as u64;
        let written = self.write(Sides { left: Some(left), right: Some(right) }, left.len());
        self.halt_on(written)
    }

    fn preserved(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Halted> {
        let taken = match &mut self.verdicts[side] {
            Some(verdicts) => verdicts.add_originals(rows),
            None => self.write_preserved(side, rows),
        };
        self.halt_on(taken)
    }

    fn has_test(&self) -> bool {
        self.test.is_some()
    }

    fn test(&mut self, left: &[&[u8]], right: &[&[u8]], passes: &mut [bool]) -> Result<(), Halted> {
        self.pairs_tested += passes.len() as u64;
        let tested = self.test.as_ref().map_or(Ok(()), |test| test.run(Sides { left, right }, passes));
        self.halt_on(tested.map_err(Error::from))
    }

    fn matched_replicas(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Halted> {
        let unexpected = || Err(Error::Bug("a row was copied although its side is not set aside".into()));
        let taken = self.verdicts[side]
            .as_mut()
            .map_or_else(unexpected, |verdicts| verdicts.add_matched_replicas(rows));
        self.halt_on(taken)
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
