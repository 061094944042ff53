//! Leads the workers through the batches, and ends the job before it outgrows its memory.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use spilljoin_formats::Problem;
use spilljoin_frames::ByteSize;
use timely::communication::Config;

use super::delta::{Lines, write_batch};
use super::feed::Next;
use super::worker::{self, Answer, Order};
use super::{MIB, Shared, dataflow};
use crate::{Control, Error, threads};

/// How often memory is looked at while there is work, and while there has been none for a while.
pub(super) const PATIENCE: Duration = Duration::from_millis(1);
const IDLE_PATIENCE: Duration = Duration::from_millis(100);
/// Workers go on compacting their traces after a batch.
const BUSY_AFTER: Duration = Duration::from_secs(5);

pub(super) struct Coordinator<'a> {
    shared: &'a Arc<Shared>,
    control: &'a Control,
    orders: Vec<Sender<Order>>,
    answers: Receiver<Result<Answer, Error>>,
    cap: u64,
    /// The memory at which the job fails. The rest of the cap is for what happens until it has ended.
    limit: u64,
    looked: Instant,
    batch: u64,
}

impl<'a> Coordinator<'a> {
    pub fn start(
        shared: &'a Arc<Shared>,
        workers: usize,
        cap: u64,
        control: &'a Control,
    ) -> Result<Self, Error> {
        let (orders, inboxes): (_, Vec<_>) = (0..workers).map(|_| bounded(16)).unzip();
        let ((sender, answers), own) = (unbounded(), Arc::clone(shared));
        let (allocators, _) = Config::Process(workers).try_build().map_err(Error::Bug)?;
        let failures = sender.clone();
        threads::start(
            allocators,
            dataflow::config(),
            move |timely| worker::run(&own, timely, &inboxes[timely.index()], &sender),
            move |_, result| result.err().into_iter().for_each(|error| _ = failures.send(Err(error))),
        )?;
        let limit = cap - (cap / 8).max((4 + 4 * workers as u64) * MIB).min(cap / 2);
        Ok(Self { shared, control, orders, answers, cap, limit, looked: Instant::now(), batch: 0 })
    }

    /// Waits until the inputs have been read without fault, and has the workers write batch 0.
    pub fn load(&mut self) -> Result<(), Error> {
        self.collect()?;
        self.commit(Path::new(""))
    }

    /// Applies batch after batch, until the changes in the file at `path` end.
    pub fn follow(&mut self, path: &Path, feed: &Receiver<Next>) -> Result<(), Error> {
        while let Some(changes) = self.wait(feed, BUSY_AFTER)?? {
            let changes = Arc::new(changes);
            self.order(|| Order::Stage(Arc::clone(&changes)))?;
            if changes.closes {
                self.commit(path)?;
            }
        }
        Ok(())
    }

    fn commit(&mut self, path: &Path) -> Result<(), Error> {
        let started = Instant::now();
        self.order(|| Order::Commit)?;
        let answers = self.collect()?;
        if let Some((line, side)) =
            answers.iter().filter_map(|answer| answer.absent).min_by_key(|(line, _)| *line)
        {
            return Err(spilljoin_formats::Error::at_line(path, line, Problem::AbsentRow(side)).into());
        }
        let (lines, batch): (Vec<Lines>, _) =
            (answers.into_iter().map(|answer| answer.lines).collect(), self.batch);
        // The output may block, and netting many lines takes memory, so both need watching.
        let ((sender, written), shared) = (bounded(1), Arc::clone(self.shared));
        let write = move || sender.send(write_batch(batch, &lines, &*shared.output));
        std::thread::Builder::new()
            .name("output".into())
            .spawn(write)
            .map_err(|error| Error::Spawn(error.to_string()))?;
        self.wait(&written, BUSY_AFTER)??;
        tracing::debug!(batch, seconds = started.elapsed().as_secs_f64(), "committed");
        self.batch += 1;
        Ok(())
    }

    fn order(&mut self, order: impl Fn() -> Order) -> Result<(), Error> {
        for worker in 0..self.orders.len() {
            // A worker that has failed takes no more orders, and its answer says why.
            while self.orders[worker].send_timeout(order(), PATIENCE).is_err() {
                self.answers.try_recv().ok().transpose()?;
                self.check()?;
            }
        }
        Ok(())
    }

    /// Every worker's next answer.
    fn collect(&mut self) -> Result<Vec<Answer>, Error> {
        let answers = self.answers.clone();
        (0..self.orders.len()).map(|_| self.wait(&answers, Duration::MAX)?).collect()
    }

    /// The next message. Memory is watched closely for the first `busy` of the wait.
    fn wait<T>(&mut self, messages: &Receiver<T>, busy: Duration) -> Result<T, Error> {
        let started = Instant::now();
        loop {
            let message =
                messages.recv_timeout(if started.elapsed() < busy { PATIENCE } else { IDLE_PATIENCE });
            // After the wait, since an interrupt may also end the changes in the middle of a batch.
            self.check()?;
            match message {
                Ok(message) => return Ok(message),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(Error::Bug("a thread left no result".into()));
                }
            }
        }
    }

    fn check(&mut self) -> Result<(), Error> {
        if self.control.is_cancelled() {
            return Err(Error::Cancelled);
        }
        if self.looked.elapsed() >= PATIENCE {
            self.looked = Instant::now();
            if spilljoin_platform::peak_resident_bytes().is_some_and(|peak| peak > self.limit) {
                return Err(Error::NearCap { cap: ByteSize(self.cap), batch: self.batch });
            }
        }
        Ok(())
    }
}
