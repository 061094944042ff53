//! The batches that a task reads: those of a scan, or those of the task before it.

use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use spilljoin_formats::Poll;
use spilljoin_join::{KeyPredicate, KeySample, LaterJoinStats, ScanStats};
use spilljoin_platform::lock;
use spilljoin_scan::{Batches, Purpose, Reading, Scan};
use spilljoin_types::batch::Arrays;

use super::task::{Link, Pause, Task};
use crate::error::Error;
use crate::exchange::Host;
use crate::plan::{Flow, LaterJoin};

/// What an operator does with one of its inputs.
pub(crate) trait Reader {
    /// Takes some rows of the current batch.
    fn step(&mut self, batches: &mut Batches) -> Result<(), Error>;

    /// Deals with what other workers have sent, while the input has no rows. Tells whether there was anything.
    fn serve(&mut self) -> Result<bool, Error> {
        Ok(false)
    }

    fn wants_rows(&self, task: &Task) -> bool {
        task.is_wanted()
    }
}

/// A reader that has no channel open needs only its steps.
impl<F: FnMut(&mut Batches) -> Result<(), Error>> Reader for F {
    fn step(&mut self, batches: &mut Batches) -> Result<(), Error> {
        self(batches)
    }
}

pub(crate) struct Input<'a> {
    task: &'a Task<'a>,
    position: usize,
    pub batches: Batches,
    /// Without a link, the batches come from a scan.
    link: Option<Rc<Link>>,
    /// For each later join whose runtime filter reaches the scan: the first keys that were tested.
    samples: Vec<Arc<Mutex<KeySample>>>,
}

impl<'a> Task<'a> {
    /// Opens one of the stage's inputs, and waits until the stages behind it are ready to give rows. An operator should
    /// take its memory and open its channel only afterwards.
    pub fn input(&'a self, position: usize) -> Input<'a> {
        self.input_as(position, &self.stage().inputs[position].reading)
    }

    /// Opens an input with a reading that has a narrower filter than the plan's.
    pub fn input_as(&'a self, position: usize, reading: &Reading) -> Input<'a> {
        let plan = &self.stage().inputs[position];
        let link = plan.feeder().map(|feeder| {
            let link = Rc::<Link>::default();
            self.yielder.suspend(Pause::Start(feeder, Rc::clone(&link)));
            self.wait_until(|| link.is_ready.get() || link.has_ended.get());
            link
        });
        let mut batches = match &self.worker.resources.splits[self.id][position][..] {
            [] => Batches::handed(reading, self.plan().terms.lowest.longest_row as usize),
            splits => Batches::of_scan(
                Scan::new(Arc::clone(&splits[self.endpoint().index() % splits.len()])),
                reading,
            ),
        };
        let mut samples = Vec::new();
        for (number, later) in plan.later_joins.iter().enumerate() {
            let mut predicates = self.predicates_of(later).unwrap_or_default();
            samples.push(predicates.last_mut().map(KeyPredicate::sample).unwrap_or_default());
            predicates
                .into_iter()
                .for_each(|keys| batches.sieve().add_keys(Box::new(keys), Purpose::LaterJoin(number)));
        }
        Input { task: self, position, batches, link, samples }
    }

    fn predicates_of(&self, LaterJoin { stage, columns }: &LaterJoin) -> Option<Vec<KeyPredicate>> {
        let filter = self.worker.stages[*stage].runtime_filter.borrow();
        let join = self.worker.resources.logical.stages[*stage].operator.as_join()?;
        Some(KeyPredicate::of_later_join(&join.plan, columns, self.plan().hasher, filter.as_ref()?))
    }
}

impl Input<'_> {
    /// Gives the reader all the rows that it wants, and enters their counts in the report.
    pub fn read(self, reader: &mut impl Reader) -> Result<(), Error> {
        let (task, position) = (self.task, self.position);
        let scan = self.read_uncounted(reader)?;
        task.outcome().report.rows_in += scan.rows - scan.not_decoded;
        task.outcome().add_scan(position, scan);
        Ok(())
    }

    /// Gives the reader all the rows that it wants, and returns their counts for the operator to add to.
    pub fn read_uncounted(mut self, reader: &mut impl Reader) -> Result<ScanStats, Error> {
        let task = self.task;
        let mut rows_counted = 0;
        while reader.wants_rows(task) {
            self.batches.allow(task.worker.allowance.get());
            match self.batches.advance()? {
                Poll::Ready => reader.step(&mut self.batches)?,
                Poll::Pending => drop(reader.serve()?),
                Poll::Needs(wanted) => task.make_room(wanted)?,
                Poll::Done => match self.next_batch(reader)? {
                    Some(arrays) => self.batches.hand(arrays),
                    None => break,
                },
            }
            if self.link.is_some() {
                task.give_way();
                continue;
            }
            task.worker.resources.metrics.add_rows_read(self.batches.rows_read() - rows_counted);
            rows_counted = self.batches.rows_read();
            task.pause(Duration::ZERO);
        }
        // The producer may have channels to close, for which it needs this task to go on serving its own.
        self.link.iter().for_each(|link| link.is_closed.set(true));
        while self.next_batch(reader)?.is_some() {}
        if task.stage().inputs[self.position].flow == Flow::Consumed {
            task.outcome().report.timeline.built = task.seconds();
        }
        Ok(self.stats())
    }

    /// Waits for the producer's next batch, unless it has ended or the batches come from a scan.
    fn next_batch(&self, reader: &mut impl Reader) -> Result<Option<Arrays>, Error> {
        let Some(link) = &self.link else { return Ok(None) };
        link.wants_batch.set(true);
        let mut was_busy = true;
        loop {
            if let Some(arrays) = link.batch.take() {
                return Ok(Some(arrays));
            }
            if link.has_ended.get() {
                return Ok(None);
            }
            // The limit may have been reached by other workers, while no rows came here.
            was_busy |= !reader.wants_rows(self.task) && !link.is_closed.replace(true);
            self.task.pause(if was_busy { Duration::ZERO } else { Duration::MAX });
            was_busy = reader.serve()?;
        }
    }

    fn stats(mut self) -> ScanStats {
        let (selected, splits_pruned) = (self.batches.rows_selected(), self.batches.splits_pruned());
        let sieve = self.batches.sieve();
        let later = |(number, sample): (usize, &Arc<Mutex<KeySample>>)| LaterJoinStats {
            rows_dropped: sieve.dropped(Purpose::LaterJoin(number)),
            sample: lock(sample).clone(),
        };
        let later_joins: Vec<_> = self.samples.iter().enumerate().map(later).collect();
        let not_decoded = sieve.dropped(Purpose::OwnJoin) + sieve.dropped(Purpose::TopN);
        ScanStats {
            filtered_out: sieve.dropped(Purpose::Filter),
            splits_pruned,
            dropped_by_later_joins: later_joins.iter().map(|later| later.rows_dropped).sum(),
            rows: selected + not_decoded,
            dropped_by_runtime_filter: not_decoded,
            not_decoded,
            dropped_before_filter: sieve.unfiltered(),
            later_joins,
            ..ScanStats::default()
        }
    }
}
