//! One phase's timely dataflow, with flow control.
//!
//! ```text
//! input --exchange--> messages --exchange--> replies --> probe
//! ```
//!
//! Timely's queues are unbounded, so the senders hold themselves back. A worker's epoch goes up with
//! the bytes that it sends, and it may be only `EPOCHS` ahead of the probe. A message holds its epoch
//! until the receiver has dealt with it, so no worker ever has more than its window unconsumed.
//!
//! This cannot deadlock. A waiting worker goes on receiving, so every message is dealt with; the
//! worker with the lowest epoch is then not waiting; and one that has no more input closes its end.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use spilljoin_codec::ENCODED_BYTES;
use spilljoin_frames::RowBuffer;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{Capability, Probe};
use timely::dataflow::{InputHandle, ProbeHandle, Stream};
use timely::scheduling::Activator;
use timely::worker::Worker;

use super::message::{ByAddress, Content, LongRow, Message, encode};
use crate::control::Cancellation;
use crate::error::Error;

/// The epochs in a window. More of them let a sender go on sooner, but cost more progress messages.
const EPOCHS: u64 = 8;
/// The most buffers of received messages that are kept for sending.
const SPARE_BUFFERS: usize = 4;
/// How often a waiting worker looks whether the job has been stopped.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// The partners of a hot key, which go to every worker.
pub(crate) type Reply = Arc<Vec<u8>>;

/// Takes the messages that arrive.
pub(crate) trait MessageHandler {
    /// Deals with one, and may give a reply for every worker.
    fn receive(&mut self, message: Message) -> Result<Option<Reply>, Error>;
}

/// Messages, each with the right to send at its epoch.
type Queue = Rc<RefCell<VecDeque<(Capability<u64>, Message)>>>;

pub(crate) struct Channel<'a> {
    worker: &'a mut Worker,
    cancellation: &'a Cancellation,
    input: Option<InputHandle<u64, CapacityContainerBuilder<Message>>>,
    probe: ProbeHandle<u64>,
    inbox: Queue,
    replies: Queue,
    relays: [Activator; 2],
    window: u64,
    epoch: u64,
    bytes_in_epoch: u64,
    bytes_since_tick: u64,
    /// The worker's count of the bytes that it has sent to others.
    bytes_sent: &'a mut u64,
    /// The memory of the messages last received, which is still in this core's cache.
    spare: Vec<Vec<u8>>,
}

/// An operator that moves what arrives into `inbox`, and sends what it finds in `outbox`.
fn relay<'s>(
    messages: Stream<'s, u64, Message>,
    inbox: Queue,
    outbox: Queue,
) -> (Stream<'s, u64, Message>, Activator) {
    let scope = messages.scope();
    let mut builder = OperatorBuilder::new("Join".to_owned(), scope);
    let activator = scope.activator_for(builder.operator_info().address);
    let mut input = builder.new_input(messages, DistributorPact(|_| ByAddress));
    let (mut output, stream) = builder.new_output::<Message>();
    builder.build(move |_| {
        move |_| {
            input.for_each(|time, message| {
                if let Some(time) = time.retain_least(0) {
                    inbox.borrow_mut().push_back((time, std::mem::take(message)));
                }
            });
            let mut output = output.activate();
            for (time, mut message) in outbox.borrow_mut().drain(..) {
                output.give(&time, &mut message);
            }
        }
    });
    (stream, activator)
}

impl<'a> Channel<'a> {
    pub(super) fn open(
        worker: &'a mut Worker,
        cancellation: &'a Cancellation,
        window: u64,
        bytes_sent: &'a mut u64,
    ) -> Self {
        let mut input = InputHandle::new();
        let probe = ProbeHandle::new();
        let inbox = Queue::default();
        let replies = Queue::default();
        let relays = worker.dataflow(|scope| {
            let (replied, first) = relay(input.to_stream(scope), Rc::clone(&inbox), Rc::clone(&replies));
            let (end, second) = relay(replied, Rc::clone(&inbox), Queue::default());
            end.probe_with(&probe);
            [first, second]
        });
        Self {
            worker,
            cancellation,
            input: Some(input),
            probe,
            inbox,
            replies,
            relays,
            window,
            epoch: 0,
            bytes_in_epoch: 0,
            bytes_since_tick: 0,
            bytes_sent,
            spare: Vec::new(),
        }
    }

    /// A buffer for the next message, which is expected to have about so many bytes.
    pub(super) fn buffer(&mut self, bytes: usize) -> RowBuffer {
        self.spare.pop().map_or_else(|| RowBuffer::with_capacity(bytes), RowBuffer::reusing)
    }

    /// Sends a message, and waits if that fills the window.
    pub(super) fn send(
        &mut self,
        mut message: Message,
        handler: &mut impl MessageHandler,
    ) -> Result<(), Error> {
        let length = message.bytes().len() as u64;
        if !message.is_for(self.worker.index()) {
            *self.bytes_sent += length;
        }
        if let Some(input) = &mut self.input {
            input.send_batch(&mut message);
        }
        // Timely may leave the message here after copying it to a socket. It must not be held during the wait.
        drop(message);
        self.bytes_since_tick += length;
        self.spend(length, handler)
    }

    /// Sends the same bytes to every worker, this one included.
    pub(super) fn send_to_all(
        &mut self,
        content: Content,
        bytes: &Arc<Vec<u8>>,
        handler: &mut impl MessageHandler,
    ) -> Result<(), Error> {
        for to in 0..self.worker.peers() {
            self.send(Message::new(to, content, Arc::clone(bytes)), handler)?;
        }
        Ok(())
    }

    /// Ends one step of a scan, and deals with what has arrived. A step that sent little still moves
    /// the epoch on, so that this worker does not hold the others back.
    pub fn tick(&mut self, handler: &mut impl MessageHandler) -> Result<(), Error> {
        let unspent = (ENCODED_BYTES as u64).saturating_sub(std::mem::take(&mut self.bytes_since_tick));
        self.spend(unspent, handler)?;
        self.step(Duration::ZERO, handler)
    }

    fn spend(&mut self, bytes: u64, handler: &mut impl MessageHandler) -> Result<(), Error> {
        let epoch_bytes = self.window / (EPOCHS + 1);
        self.bytes_in_epoch += bytes;
        let epochs = self.bytes_in_epoch / epoch_bytes;
        self.bytes_in_epoch %= epoch_bytes;
        if epochs > 0 { self.advance(epochs, EPOCHS, handler) } else { Ok(()) }
    }

    /// Has every worker make room for rows of this length, and waits until all have.
    pub fn announce_long_row(&mut self, length: u64, handler: &mut impl MessageHandler) -> Result<(), Error> {
        let announcement = Arc::new(encode(&LongRow { bytes: length })?);
        self.send_to_all(Content::LongRow, &announcement, handler)?;
        self.settle(handler)
    }

    /// Waits until everything that this worker has sent, and every reply to it, has been dealt with.
    pub(super) fn settle(&mut self, handler: &mut impl MessageHandler) -> Result<(), Error> {
        self.advance(1, 0, handler)
    }

    /// Moves the epoch on, and waits until it is at most `lead` ahead of what has been consumed.
    fn advance(&mut self, epochs: u64, lead: u64, handler: &mut impl MessageHandler) -> Result<(), Error> {
        self.epoch += epochs;
        if let Some(input) = &mut self.input {
            input.advance_to(self.epoch);
        }
        while self.probe.less_than(&self.epoch.saturating_sub(lead)) {
            self.step(POLL_INTERVAL, handler)?;
        }
        Ok(())
    }

    /// Ends this worker's sending, and receives until all have ended theirs.
    pub fn close(mut self, handler: &mut impl MessageHandler) -> Result<(), Error> {
        self.input = None;
        while self.worker.has_dataflows() {
            self.step(POLL_INTERVAL, handler)?;
        }
        Ok(())
    }

    fn step(&mut self, timeout: Duration, handler: &mut impl MessageHandler) -> Result<(), Error> {
        if self.cancellation.is_stopped() {
            return Err(Error::Cancelled);
        }
        self.worker.step_or_park(Some(timeout));
        // A long queue is reported on as it shrinks, so that its senders need not wait for all of it.
        let mut unreported_bytes = 0;
        while let Some((time, message)) = self.next_message() {
            unreported_bytes += message.bytes().len() as u64;
            let memory = message.local_bytes();
            if let Some(reply) = handler.receive(message)? {
                self.reply_to_all(&time, &reply);
            }
            drop(time);
            if let Some(buffer) = memory.and_then(Arc::into_inner)
                && self.spare.len() < SPARE_BUFFERS
                && buffer.capacity() <= ENCODED_BYTES
            {
                self.spare.push(buffer);
            }
            self.relays.iter().for_each(Activator::activate);
            if unreported_bytes >= self.window / EPOCHS {
                unreported_bytes = 0;
                self.worker.step();
            }
        }
        Ok(())
    }

    /// A reply holds the epoch of its request, so the worker that asked can wait for it.
    fn reply_to_all(&mut self, time: &Capability<u64>, reply: &Reply) {
        let peers = self.worker.peers();
        for to in 0..peers {
            let message = Message::new(to, Content::Partners, Arc::clone(reply));
            self.replies.borrow_mut().push_back((time.clone(), message));
        }
        *self.bytes_sent += (reply.len() * (peers - 1)) as u64;
    }

    fn next_message(&self) -> Option<(Capability<u64>, Message)> {
        self.inbox.borrow_mut().pop_front()
    }
}
