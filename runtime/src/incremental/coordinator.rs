//! Leads the workers through the batches, and ends the job before it outgrows its memory.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use spilljoin_frames::ByteSize;
use spilljoin_types::InputError;
use timely::communication::Config;

use super::delta::write_batch;
use super::feed::NextChanges;
use super::protocol::{AbsentRow, WorkerRequest, WorkerResponse};
use super::setup::MaintainedJoin;
use super::{dataflow, worker};
use crate::control::Control;
use crate::error::Error;
use crate::threads;

/// How often memory is looked at while there is work, and while there has been none for a while.
const POLL_INTERVAL: Duration = Duration::from_millis(1);
const IDLE_POLL_INTERVAL: Duration = Duration::from_millis(100);
/// Workers go on compacting their traces after a batch.
const BUSY_AFTER: Duration = Duration::from_secs(5);
/// The requests that may wait for one worker.
const QUEUED_REQUESTS: usize = 16;
/// What the process, and each worker, may still allocate after the limit has been passed.
const OVERSHOOT_BYTES: u64 = 4 << 20;

/// The memory at which the job fails. From an eighth to a half of the cap is kept for what happens until
/// the job has ended.
fn memory_limit(cap: u64, workers: usize) -> u64 {
    let overshoot = (1 + workers as u64) * OVERSHOOT_BYTES;
    cap - overshoot.clamp(cap / 8, cap / 2)
}

pub(super) struct Coordinator<'a> {
    join: &'a Arc<MaintainedJoin>,
    control: &'a Control,
    requests: Vec<Sender<WorkerRequest>>,
    responses: Receiver<Result<WorkerResponse, Error>>,
    cap: u64,
    limit: u64,
    last_checked: Instant,
    batch: u64,
}

impl<'a> Coordinator<'a> {
    pub fn start(
        join: &'a Arc<MaintainedJoin>,
        workers: usize,
        cap: u64,
        control: &'a Control,
    ) -> Result<Self, Error> {
        let (requests, inboxes): (_, Vec<_>) = (0..workers).map(|_| bounded(QUEUED_REQUESTS)).unzip();
        let (sender, responses) = unbounded();
        let (allocators, _) = Config::Process(workers).try_build().map_err(Error::Bug)?;
        let workers_join = Arc::clone(join);
        let failures = sender.clone();
        threads::start(
            allocators,
            dataflow::config(),
            move |timely| worker::run(&workers_join, timely, &inboxes[timely.index()], &sender),
            move |_, result| {
                if let Err(error) = result {
                    let _ = failures.send(Err(error));
                }
            },
        )?;
        let limit = memory_limit(cap, workers);
        Ok(Self { join, control, requests, responses, cap, limit, last_checked: Instant::now(), batch: 0 })
    }

    /// Waits until the inputs have been read without fault, and has the workers write batch 0.
    pub fn load(&mut self) -> Result<(), Error> {
        self.collect()?;
        self.commit(Path::new(""))
    }

    /// Applies batch after batch, until the changes in the file at `path` end.
    pub fn follow(&mut self, path: &Path, feed: &Receiver<NextChanges>) -> Result<(), Error> {
        while let Some(changes) = self.wait(feed, BUSY_AFTER)?? {
            let changes = Arc::new(changes);
            self.request_all(|| WorkerRequest::Buffer(Arc::clone(&changes)))?;
            if changes.closes {
                self.commit(path)?;
            }
        }
        Ok(())
    }

    fn commit(&mut self, path: &Path) -> Result<(), Error> {
        let started = Instant::now();
        self.request_all(|| WorkerRequest::Commit)?;
        let responses = self.collect()?;
        let absent = responses.iter().filter_map(|response| response.absent);
        if let Some(AbsentRow { line, side }) = absent.min_by_key(|absent| absent.line) {
            return Err(spilljoin_types::Error::at_line(path, line, InputError::AbsentRow(side)).into());
        }
        let lines: Vec<_> = responses.into_iter().map(|response| response.lines).collect();
        let batch = self.batch;
        // The output may block, and netting many lines takes memory, so both need watching.
        let (sender, written) = bounded(1);
        let join = Arc::clone(self.join);
        let write = move || sender.send(write_batch(batch, &lines, &*join.output));
        threads::spawn("output", write)?;
        self.wait(&written, BUSY_AFTER)??;
        tracing::debug!(batch, seconds = started.elapsed().as_secs_f64(), "committed");
        self.batch += 1;
        Ok(())
    }

    fn request_all(&mut self, request: impl Fn() -> WorkerRequest) -> Result<(), Error> {
        for worker in 0..self.requests.len() {
            // A worker that has failed takes no more requests, and its response says why.
            while self.requests[worker].send_timeout(request(), POLL_INTERVAL).is_err() {
                self.responses.try_recv().ok().transpose()?;
                self.check()?;
            }
        }
        Ok(())
    }

    /// Every worker's next response.
    fn collect(&mut self) -> Result<Vec<WorkerResponse>, Error> {
        let responses = self.responses.clone();
        (0..self.requests.len()).map(|_| self.wait(&responses, Duration::MAX)?).collect()
    }

    /// The next message. Memory is watched closely for the first `busy` of the wait.
    fn wait<T>(&mut self, messages: &Receiver<T>, busy: Duration) -> Result<T, Error> {
        let started = Instant::now();
        loop {
            let interval = if started.elapsed() < busy { POLL_INTERVAL } else { IDLE_POLL_INTERVAL };
            let message = messages.recv_timeout(interval);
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
        if self.last_checked.elapsed() >= POLL_INTERVAL {
            self.last_checked = Instant::now();
            if spilljoin_platform::peak_resident_bytes().is_some_and(|peak| peak > self.limit) {
                return Err(Error::NearCap { cap: ByteSize(self.cap), batch: self.batch });
            }
        }
        Ok(())
    }
}
