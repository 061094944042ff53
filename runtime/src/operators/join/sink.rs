//! Where a worker's join puts its rows. They are tested, counted and passed on. The join is halted if that fails, or
//! if no more rows are wanted.

use spilljoin_frames::{Side, Sides};
use spilljoin_hhj::{Halted, Output};
use spilljoin_join::{Annex, EntryPartners, JoinPlan, PairTest};
use spilljoin_rows::ColumnWindow;
use spilljoin_spill::Stash;

use super::order::ResultOrder;
use super::replicas::Verdicts;
use super::writer::Writer;
use crate::error::Error;
use crate::pipeline::Task;
use crate::plan::JoinStage;

pub(super) struct ResultSink<'a> {
    task: &'a Task<'a>,
    join: &'a JoinStage,
    annexes: Sides<Annex>,
    test: Option<PairTest>,
    /// Present for a side whose rows outside a pair are not known until all workers have finished.
    pub verdicts: Sides<Option<Verdicts>>,
    order: Option<ResultOrder>,
    writer: Writer<'a>,
    /// Hears of the pairs of a step in place.
    entries: EntryPartners,
    /// Why it halted the join.
    failure: Option<Error>,
    pairs_tested: u64,
    pairs: u64,
    /// The rows of the result that are in no pair.
    alone: Sides<u64>,
    /// The rows that the join handed on outside any pair, whether or not the result has them.
    settled: Sides<u64>,
}

impl<'a> ResultSink<'a> {
    pub fn new(task: &'a Task<'a>, join: &'a JoinStage, plan: &JoinPlan) -> Result<Self, Error> {
        let plan = plan.for_stage(join.build, join.numbers_rows());
        let annexes = Sides::from_fn(|side| join.plans[side].annex(side));
        Ok(Self {
            task,
            join,
            annexes,
            test: PairTest::of(&plan),
            verdicts: Sides::default(),
            order: join.keeps_order.then(|| ResultOrder::new(annexes, task.worker.spill_config())),
            writer: Writer::new(task, join.build, &plan)?,
            entries: EntryPartners::default(),
            failure: None,
            pairs_tested: 0,
            pairs: 0,
            alone: Sides::default(),
            settled: Sides::default(),
        })
    }

    /// Opens the task's output, unless it is open.
    pub fn open(&mut self) -> Result<(), Error> {
        self.writer.open()
    }

    /// Takes note that rows of a side have been or will be copied to other workers. All workers must do so alike.
    pub fn set_aside(&mut self, side: Side) {
        if self.join.settles_replicas_of(side) && self.verdicts[side].is_none() {
            let stash = Stash::new(self.task.worker.spill_config());
            self.verdicts[side] = Some(Verdicts::new(self.join.returns().preserved(side), stash));
        }
    }

    /// Starts a step whose probe rows are all joined at once. `window` has the columns that their numbers refer to.
    pub fn start_step(&mut self, window: Option<ColumnWindow>, entries: EntryPartners) -> Result<(), Error> {
        self.order.iter_mut().for_each(ResultOrder::start_step);
        self.writer.start_step(window);
        entries.recall(|probe, build| {
            let Sides { left, right } = Sides::oriented(self.join.build, build, probe);
            self.pairs(left, right)
        })?;
        self.entries = entries;
        Ok(())
    }

    /// Ends the step, and gives its entries back.
    pub fn end_step(&mut self) -> Result<EntryPartners, Error> {
        self.order.iter_mut().try_for_each(|order| order.end_step(&mut self.writer))?;
        self.writer.end_step()?;
        Ok(std::mem::take(&mut self.entries))
    }

    /// Does work that gives rows, unless they are no longer wanted. It is cut short once they are not.
    pub fn while_wanted<T: Default>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.task.while_wanted(|| match work(self) {
            Err(Error::Cancelled) => Err(self.failure.take().unwrap_or(Error::Cancelled)),
            result => result.inspect(|_| self.publish()),
        })
    }

    fn publish(&mut self) {
        self.writer.count_up_to(self.pairs + self.alone.left + self.alone.right);
    }

    /// Writes the rows that are still held, and enters the counts in the report.
    pub fn finish(mut self) -> Result<(), Error> {
        self.publish();
        self.order.take().map_or(Ok(()), |order| order.finish(self.task, &mut self.writer))?;
        self.writer.finish()?;
        let mut outcome = self.task.outcome();
        outcome.report.pairs_tested = self.pairs_tested;
        outcome.report.rows_alone = self.alone;
        outcome.stats.settled = self.settled;
        Ok(())
    }

    /// Takes rows outside any pair, of which nothing more is to be found out.
    pub fn write_preserved(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Error> {
        self.settled[side] += rows.len() as u64;
        if self.join.result.preserves(side) && !rows.is_empty() {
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
        if self.writer.only_counts() {
            return Ok(());
        }
        let shortened: Sides<Option<Vec<_>>> = Sides::from_fn(|side| {
            let annex = Some(self.annexes[side]).filter(|annex| !annex.is_empty())?;
            Some(payloads[side]?.iter().map(|payload| annex.columns(payload)).collect())
        });
        self.writer.write(Sides::from_fn(|side| shortened[side].as_deref().or(payloads[side])), rows)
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
        let sides = Sides { left, right };
        self.entries.learn(sides[self.join.build.other()], sides[self.join.build]);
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
        if self.join.result.has_pairs() {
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
        self.writer.only_counts().then_some(&mut self.pairs)
    }

    fn checkpoint(&mut self) -> Result<(), Halted> {
        self.publish();
        self.task.checkpoint().map_err(|_| Halted)
    }
}
