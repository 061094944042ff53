//! One worker's place in the exchange, from which it opens one channel after another.

use std::sync::Arc;

use spilljoin_codec::ENCODED_BYTES;
use timely::worker::Worker;

use super::channel::{Channel, MessageHandler, Reply};
use super::message::{Content, Message};
use crate::control::Cancellation;
use crate::error::Error;

/// The window also bounds how far one scan gets ahead of another. A worker's share of an input is at least
/// so many windows, which evens out the rows that are written where they are read.
const WINDOWS_PER_SHARE: u64 = 16;

pub(crate) struct Endpoint<'a> {
    worker: &'a mut Worker,
    cancellation: &'a Cancellation,
    /// The bytes that the worker may have sent and not yet seen consumed.
    window: u64,
    bytes_sent: u64,
}

impl<'a> Endpoint<'a> {
    pub fn new(worker: &'a mut Worker, cancellation: &'a Cancellation, window: u64) -> Self {
        Self { worker, cancellation, window, bytes_sent: 0 }
    }

    /// This worker's number among those of all nodes.
    pub fn index(&self) -> usize {
        self.worker.index()
    }

    /// The workers of all nodes.
    pub fn peers(&self) -> usize {
        self.worker.peers()
    }

    /// The bytes that it has sent to other workers, over all channels.
    pub fn bytes_sent(&self) -> u64 {
        self.bytes_sent
    }

    /// Every worker must open the same channels in the same order. `input_bytes` is about how much all
    /// of them will scan, if that is known.
    pub fn open(&mut self, input_bytes: Option<u64>) -> Channel<'_> {
        let mut window = self.window;
        if let Some(bytes) = input_bytes {
            let share = bytes / self.peers() as u64;
            window = window.min((share / WINDOWS_PER_SHARE).max(ENCODED_BYTES as u64));
        }
        Channel::open(self.worker, self.cancellation, window, &mut self.bytes_sent)
    }

    /// Waits until every worker has come this far.
    pub fn barrier(&mut self) -> Result<(), Error> {
        self.all_gather(Vec::new(), |_| Ok(()))
    }

    /// Sends `part` to every worker, and gives every worker's part to `read`, this one's included.
    pub(super) fn all_gather(
        &mut self,
        part: Vec<u8>,
        read: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let part = Arc::new(part);
        let mut handler = PartReader(read);
        let mut channel = self.open(None);
        channel.send_to_all(Content::AllGather, &part, &mut handler)?;
        channel.close(&mut handler)
    }
}

struct PartReader<F>(F);

impl<F: FnMut(&[u8]) -> Result<(), Error>> MessageHandler for PartReader<F> {
    fn receive(&mut self, message: Message) -> Result<Option<Reply>, Error> {
        if message.content != Content::AllGather {
            return Err(message.unexpected());
        }
        self.0(message.bytes())?;
        Ok(None)
    }
}
