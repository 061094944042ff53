//! One worker's place in one level of the exchange, from which it opens one channel after another.

use std::cell::Cell;

use spilljoin_codec::ENCODED_BYTES;
use timely::worker::Worker;

use super::channel::Channel;
use super::consumer::NoRows;
use super::network::{Level, Network};
use crate::control::Cancellation;
use crate::error::Error;

/// The window also bounds how far one scan gets ahead of another. A worker's share of an input is at least
/// so many windows, which evens out the rows that are written where they are read.
const WINDOWS_PER_SHARE: u64 = 16;

pub(crate) struct Endpoint<'a> {
    pub(super) worker: Worker,
    pub(super) level: &'a Level,
    pub(super) cancellation: &'a Cancellation,
    /// The channels that the node's workers have closed.
    pub(super) phase: Cell<u64>,
    /// The bytes that the worker may have sent within its process, and not yet seen consumed.
    window: u64,
    /// The most that the hot keys of one phase may take, with their partners.
    pub(super) hot_key_bytes: u64,
    pub(super) bytes_sent: Cell<u64>,
}

impl<'a> Endpoint<'a> {
    /// One for each level.
    pub fn all(
        worker: &Worker,
        network: &'a Network,
        cancellation: &'a Cancellation,
        window: u64,
        hot_key_bytes: u64,
    ) -> Vec<Self> {
        let endpoint = |level: &'a Level| {
            let mut mail = level.mailboxes.lock();
            mail.register(worker.index());
            let phase = mail.phases_ended.into();
            Self {
                worker: worker.clone(),
                level,
                cancellation,
                phase,
                window,
                hot_key_bytes,
                bytes_sent: 0.into(),
            }
        };
        network.levels.iter().map(endpoint).collect()
    }

    /// Has timely deliver what has been sent to this worker, at any level.
    pub fn step(&self) {
        self.worker.clone().step();
    }

    /// This worker's number among those of all nodes.
    pub fn index(&self) -> usize {
        self.level.node * self.level.plan.workers + self.worker.index()
    }

    /// The workers of all nodes.
    pub fn peers(&self) -> usize {
        self.level.peers()
    }

    /// The bytes that it has sent to other workers, since it was last asked.
    pub fn take_bytes_sent(&self) -> u64 {
        self.bytes_sent.take()
    }

    /// Every worker must open the same channels in the same order. `input_bytes` is about how much all
    /// of them will scan, if that is known.
    pub fn open(&self, input_bytes: Option<u64>) -> Channel<'_> {
        let mut window = self.window;
        if let Some(bytes) = input_bytes {
            let share = bytes / self.peers() as u64;
            window = window.min((share / WINDOWS_PER_SHARE).max(ENCODED_BYTES as u64));
        }
        Channel::open(self, window)
    }

    /// Waits until every worker has come this far.
    pub fn barrier(&self) -> Result<(), Error> {
        self.open(None).close(&mut NoRows).map(drop)
    }
}
