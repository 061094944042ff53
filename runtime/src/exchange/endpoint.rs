//! One worker's place in the exchange, from which it opens one channel after another.

use spilljoin_codec::ENCODED_BYTES;
use timely::worker::Worker;

use super::channel::Channel;
use super::consumer::NoRows;
use super::network::Network;
use crate::control::Cancellation;
use crate::error::Error;

/// The window also bounds how far one scan gets ahead of another. A worker's share of an input is at least
/// so many windows, which evens out the rows that are written where they are read.
const WINDOWS_PER_SHARE: u64 = 16;

pub(crate) struct Endpoint<'a> {
    pub(super) worker: &'a mut Worker,
    pub(super) network: &'a Network,
    pub(super) cancellation: &'a Cancellation,
    /// The channels that the node's workers have closed.
    pub(super) phase: u64,
    /// The bytes that the worker may have sent within its process, and not yet seen consumed.
    window: u64,
    /// The most that the hot keys of one phase may take, with their partners.
    pub(super) hot_key_bytes: u64,
    pub(super) bytes_sent: u64,
}

impl<'a> Endpoint<'a> {
    pub fn new(
        worker: &'a mut Worker,
        network: &'a Network,
        cancellation: &'a Cancellation,
        window: u64,
        hot_key_bytes: u64,
    ) -> Self {
        let mut mail = network.mailboxes.lock();
        mail.register(worker.index());
        Self { worker, network, cancellation, phase: mail.phases_ended, window, hot_key_bytes, bytes_sent: 0 }
    }

    /// This worker's number among those of all nodes.
    pub fn index(&self) -> usize {
        self.network.node * self.network.plan.workers + self.worker.index()
    }

    /// The workers of all nodes.
    pub fn peers(&self) -> usize {
        self.network.peers()
    }

    /// The bytes that it has sent to other workers, over all channels.
    pub fn bytes_sent(&self) -> u64 {
        self.bytes_sent
    }

    /// Every worker must open the same channels in the same order. `input_bytes` is about how much all
    /// of them will scan, if that is known.
    pub fn open(&mut self, input_bytes: Option<u64>) -> Channel<'_, 'a> {
        let mut window = self.window;
        if let Some(bytes) = input_bytes {
            let share = bytes / self.peers() as u64;
            window = window.min((share / WINDOWS_PER_SHARE).max(ENCODED_BYTES as u64));
        }
        Channel::open(self, window)
    }

    /// Waits until every worker has come this far.
    pub fn barrier(&mut self) -> Result<(), Error> {
        self.open(None).close(&mut NoRows).map(drop)
    }
}
