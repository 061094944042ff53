//! Where a worker's join puts its rows. They are counted and passed on, and the join is halted if the job fails or
//! needs no more of them.

use std::time::{Duration, Instant};

use spilljoin_codec::{Annex, HeldColumns, JoinPlan, PairTest};
use spilljoin_frames::{Returns, Side, Sides};
use spilljoin_hhj::{Halted, Output, Stash};

use super::context::WorkerContext;
use super::order::ResultOrder;
use super::outlet::Outlet;
use super::pipeline::Inlet;
use super::replicas::Verdicts;
use crate::error::Error;
use crate::plan::JoinStage;
use crate::report::WorkerOutcome;

/// A join that is busy by itself serves the later stages so often, since other workers may wait for that.
const SERVING_PERIOD: Duration = Duration::from_millis(1);
/// How long a worker sleeps while another has a table locked.
const PAUSE: Duration = Duration::from_micros(50);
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
    outlet: Outlet<'a>,
    context: &'a WorkerContext<'a>,
    last_served: Instant,
    /// Why it halted the join.
    failure: Option<Error>,
    pairs_tested: u64,
    pairs: u64,
    /// The rows of the result that are in no pair.
    alone: Sides<u64>,
    /// The rows that the join handed on outside any pair, whether or not the result has them.
    settled: Sides<u64>,
    /// The rows already added to the metrics, if they are those of the job.
    published: Option<u64>,
}

impl<'a> ResultSink<'a> {
    pub fn new(
        join: &JoinStage,
        plan: &JoinPlan,
        outlet: Outlet<'a>,
        context: &'a WorkerContext<'a>,
    ) -> Self {
        let annexes = Sides::from_fn(|side| plan.annex(side));
        Self {
            result: join.result,
            annexes,
            test: PairTest::of(plan),
            verdicts: Sides::default(),
            order: join.keeps_order.then(|| ResultOrder::new(annexes, context.spill_config())),
            outlet,
            context,
            last_served: Instant::now(),
            failure: None,
            pairs_tested: 0,
            pairs: 0,
            alone: Sides::default(),
            settled: Sides::default(),
            published: (join.id == context.plan.last_stage()).then_some(0),
        }
    }

    /// The same, once any next stage is open.
    pub fn leading_to<'n>(self, next: Option<&'n mut (dyn Inlet + '_)>) -> ResultSink<'n>
    where
        'a: 'n,
    {
        ResultSink { outlet: self.outlet.leading_to(next), ..self }
    }

    fn rows(&self) -> u64 {
        self.pairs + self.alone.left + self.alone.right
    }

    /// Takes note that rows of a side have been or will be copied to other workers. All workers must do so alike.
    pub fn set_aside(&mut self, join: &JoinStage, side: Side) {
        if join.settles_replicas_of(side) && self.verdicts[side].is_none() {
            self.verdicts[side] =
                Some(Verdicts::new(join.returns().preserved(side), Stash::new(self.context.spill_config())));
        }
    }

    /// Starts a step whose probe rows are all joined at once. `held` has the columns that their numbers refer to.
    pub fn start_step(&mut self, held: Option<HeldColumns>) {
        self.order.iter_mut().for_each(ResultOrder::start_step);
        self.outlet.hold(held);
    }

    pub fn end_step(&mut self) -> Result<(), Error> {
        if let (Some(order), Outlet::Output(sink)) = (&mut self.order, &mut self.outlet) {
            order.end_step(sink)?;
        }
        self.outlet.hold(None);
        Ok(())
    }

    /// False once a later stage has reached its limit.
    pub fn wants_rows(&mut self) -> bool {
        self.outlet.next_stage().is_none_or(Inlet::wants_rows)
    }

    /// Does work that gives rows, unless they are no longer wanted. It is cut short once they are not.
    pub fn while_wanted<T: Default>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        if !self.wants_rows() {
            return Ok(T::default());
        }
        match work(self).map_err(|error| self.explain(error)) {
            Err(Error::Cancelled) if !self.wants_rows() => self.context.checkpoint().map(|()| T::default()),
            result => result,
        }
    }

    pub fn serve_later_stages(&mut self) -> Result<bool, Error> {
        self.outlet.next_stage().map_or(Ok(false), Inlet::serve)
    }

    /// Waits a moment for another worker, who may itself be waiting for this one at a later stage.
    pub fn pause(&mut self) -> Result<(), Error> {
        self.context.checkpoint()?;
        self.context.endpoint().step();
        if !self.serve_later_stages()? {
            std::thread::sleep(PAUSE);
        }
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
    pub fn finish(mut self, outcome: &mut WorkerOutcome) -> Result<(), Error> {
        self.context.checkpoint()?;
        self.publish();
        if let (Some(order), Outlet::Output(sink)) = (self.order.take(), &mut self.outlet) {
            order.finish(self.context, sink, outcome)?;
        }
        outcome.report.pairs_tested = self.pairs_tested;
        outcome.report.rows_out = self.rows();
        outcome.report.rows_alone = self.alone;
        outcome.stats.settled = self.settled;
        outcome.report.join.add_traffic(self.outlet.finish()?);
        Ok(())
    }

    fn publish(&mut self) {
        if let Some(published) = self.published {
            self.context.metrics.add_rows_written(self.rows() - published);
            self.published = Some(self.rows());
        }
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
        if matches!(self.outlet, Outlet::Counted) {
            return Ok(());
        }
        let shortened: Sides<Option<Vec<_>>> = Sides::from_fn(|side| {
            let annex = Some(self.annexes[side]).filter(|annex| !annex.is_empty())?;
            Some(payloads[side]?.iter().map(|payload| annex.columns(payload)).collect())
        });
        self.outlet.write(Sides::from_fn(|side| shortened[side].as_deref().or(payloads[side])), rows)
    }

    /// Keeps a failure, for which the join is then halted.
    fn halt_on(&mut self, result: Result<(), Error>) -> Result<(), Halted> {
        match result {
            Ok(()) => self.checkpoint(),
            Err(error) => {
                self.failure.get_or_insert(error);
                Err(Halted)
            }
        }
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
        let Some(test) = &self.test else { return Ok(()) };
        let tested = test.run(Sides { left, right }, passes);
        if self.result.has_pairs() {
            test.fail_repeats(Sides { left, right }, passes);
        }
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
        matches!(self.outlet, Outlet::Counted).then_some(&mut self.pairs)
    }

    fn checkpoint(&mut self) -> Result<(), Halted> {
        if self.published.is_some_and(|published| self.rows() - published >= PUBLISH_ROWS) {
            self.publish();
        }
        if self.outlet.next_stage().is_some() && self.last_served.elapsed() >= SERVING_PERIOD {
            self.context.endpoint().step();
            let served = self.serve_later_stages();
            self.last_served = Instant::now();
            self.failure = self.failure.take().or(served.err());
        }
        let must_halt =
            self.failure.is_some() || self.context.cancellation.is_stopped() || !self.wants_rows();
        if must_halt { Err(Halted) } else { Ok(()) }
    }
}
