//! One worker's join for a dataflow that somebody else steps.
//!
//! The join runs on a thread of its own, because it returns rows whenever it likes and a timely operator
//! must not: the thread waits while its few batches of results are not taken. For the same reason the
//! operator never waits for the thread during the probe phase. Rows that it cannot take just then go to a
//! backlog on disk, which it reads last.

mod thread;

use std::path::PathBuf;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};
use spilljoin_frames::hash::{HASH_BITS, Remix};
use spilljoin_frames::{ByteSize, JoinKind, KeyHasher, RowBuffer, Side, Sides};
use spilljoin_hhj::{Config, MAX_BUDGET_BYTES};
use spilljoin_rows::ENCODED_BYTES;
use spilljoin_spill::{SpillConfig, Stash};

pub use self::thread::JoinedRecords;
use self::thread::{InputEvent, QueueSink};
use crate::error::Error;
use crate::threads;

const FRAME_SIZE: usize = 32 << 10;
/// The batches that may wait on their way in, and on their way out.
const QUEUED: usize = 4;
/// For those, the spill buffers and the records that are made of the results.
const BUFFERS: u64 = 6 << 20;
const LEAST_MEMORY: u64 = 8 << 20;
/// One part in so many of the memory beside the buffers is for long rows, and the rest is for frames.
const LONG_ROW_PARTS: u64 = 4;
/// How many long rows may be held at once, since every queue may be full of them.
const LONG_ROWS_HELD: usize = 8 * QUEUED;
const BUILD: Side = Side::Right;

/// The sending end of a join's thread. Dropping it stops the thread.
pub struct Operator {
    rows: Sides<RowBuffer>,
    /// Each is dropped when its side has ended.
    inputs: Sides<Option<Sender<InputEvent>>>,
    results: Receiver<Result<Option<JoinedRecords>, Error>>,
    /// The backlog goes to the thread when the probe side has ended.
    backlog: Option<Stash>,
    hasher: KeyHasher,
    row_limit: usize,
    wake: Arc<dyn Fn() + Send + Sync>,
}

impl Operator {
    /// Starts a join within `memory`. `wake` is called when it needs a [`step`](Self::step).
    pub fn start(
        kind: JoinKind,
        memory: u64,
        dir: Option<PathBuf>,
        wake: impl Fn() + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        if memory < LEAST_MEMORY {
            return Err(Error::Invalid(format!(
                "the join needs at least {} on each worker",
                ByteSize(LEAST_MEMORY)
            )));
        }
        let dir = dir.unwrap_or_else(spilljoin_platform::default_spill_dir);
        let spare = (memory - BUFFERS).min(MAX_BUDGET_BYTES);
        let for_long_rows = spare / LONG_ROW_PARTS;
        let row_limit = (for_long_rows as usize / LONG_ROWS_HELD)
            .clamp(ENCODED_BYTES / 2, spilljoin_types::MAX_ROW_BYTES);
        let spill =
            SpillConfig { dir, quota: Arc::default(), compression: Default::default(), direct_io: false };
        let frames = (spare - for_long_rows) as usize / FRAME_SIZE;
        let config = Config {
            returns: kind.into(),
            build: BUILD,
            frames,
            most_frames: frames,
            frame_size: FRAME_SIZE,
            build_estimate: None,
            seed: 0,
            policies: Default::default(),
            spill: spill.clone(),
        };
        let (left_sender, left_receiver) = bounded(QUEUED);
        let (right_sender, right_receiver) = bounded(QUEUED);
        let (sender, results) = bounded(QUEUED);
        let wake: Arc<dyn Fn() + Send + Sync> = Arc::new(wake);
        let queues = Sides { left: left_receiver, right: right_receiver };
        let sink = QueueSink { sender, wake: Arc::clone(&wake) };
        threads::spawn("spilljoin", move || thread::run(config, queues, sink))?;
        Ok(Self {
            rows: Sides::default(),
            inputs: Sides { left: Some(left_sender), right: Some(right_sender) },
            results,
            backlog: Some(Stash::new(spill)),
            hasher: KeyHasher::new(fastrand::u64(..), HASH_BITS),
            row_limit,
            wake,
        })
    }

    /// A number that chooses a key's worker, and is the same in every process.
    pub fn route(key: &[u8]) -> u64 {
        Remix::WORKER.apply(KeyHasher::new(0, HASH_BITS).hash(key)) >> 32
    }

    /// Takes a row.
    pub fn push(&mut self, side: Side, key: &[u8], payload: &[u8]) -> Result<(), Error> {
        if payload.len() > self.row_limit {
            return Err(Error::Record(format!(
                "it is longer than {}, the limit for this memory",
                ByteSize(self.row_limit as u64)
            )));
        }
        self.rows[side].push(self.hasher.hash(key), key, payload);
        if self.rows[side].bytes().len() >= ENCODED_BYTES / 2 { self.flush(side) } else { Ok(()) }
    }

    /// Notes which sides have ended. Gives some results, and whether they are the last.
    pub fn step(&mut self, ended: Sides<bool>) -> Result<(Vec<JoinedRecords>, bool), Error> {
        for side in Side::BOTH.into_iter().filter(|&side| ended[side]) {
            self.flush(side)?;
            // If the queue is full, the thread will ask for another step when it has taken from it.
            if let Some(input) = self.inputs[side].take_if(|input| !input.is_full()) {
                let _ = input.send(InputEvent::End(self.backlog.take_if(|_| side != BUILD).map(Box::new)));
            }
        }
        let mut taken = Vec::new();
        while taken.len() < QUEUED {
            match self.results.try_recv() {
                Ok(results) => match results? {
                    Some(results) => taken.push(results),
                    None => return Ok((taken, true)),
                },
                Err(TryRecvError::Empty) => return Ok((taken, false)),
                Err(TryRecvError::Disconnected) => return Err(Error::Bug("it left no result".into())),
            }
        }
        (self.wake)();
        Ok((taken, false))
    }

    /// If the thread has failed, the rows are dropped, and the next step says why.
    fn flush(&mut self, side: Side) -> Result<(), Error> {
        let rows = std::mem::take(&mut self.rows[side]);
        let Some(input) = &self.inputs[side] else { return Ok(()) };
        if rows.bytes().is_empty() {
            return Ok(());
        }
        if let Some(backlog) = self.backlog.as_mut().filter(|_| side != BUILD && input.is_full()) {
            return Ok(backlog.push(rows.bytes())?);
        }
        let _ = input.send(InputEvent::Rows(rows));
        Ok(())
    }
}
