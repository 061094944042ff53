//! One phase of the exchange, with flow control. Within the process it is a timely dataflow of its own.
//!
//! ```text
//! input --exchange--> messages --> probe
//! ```
//!
//! Timely's queues are unbounded, so the senders hold themselves back. A worker's epoch goes up with
//! the bytes that it sends, and it may be only `EPOCHS` ahead of the probe. A message holds its epoch
//! until the receiver has dealt with it, so no worker ever has more than its window unconsumed. A message
//! for another node goes to the gateway, and its sender waits while that is full.
//!
//! This cannot deadlock. A waiting worker goes on receiving, so every message is dealt with and every
//! gateway drains. The worker with the lowest epoch then gets on, and one that has no more rows closes its end.
//!
//! The stages of a pipeline each have a channel open, at their own levels, and each is a task that waits by itself.
//! The last stage waits for nothing but its own channel, so it always drains, and then so does the one before it. A
//! slow stage thus holds back those before it, as far as the scan.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use spilljoin_formats::Allowance;
use spilljoin_frames::RowBuffer;
use spilljoin_rows::ENCODED_BYTES;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{Capability, Probe};
use timely::dataflow::{InputHandle, ProbeHandle, Stream};
use timely::scheduling::Activator;
use timely::worker::Worker;

use super::consumer::{Consumer, Host};
use super::endpoint::Endpoint;
use super::hot_keys::{HotKey, HotKeyBoard};
use super::limit::Quota;
use super::message::{ByAddress, Content, EVERYONE, Message, decode, encode};
use super::network::Level;
use crate::error::Error;

/// The epochs in a window. More of them let a sender go on sooner, but cost more progress messages.
const EPOCHS: u64 = 8;
/// The most buffers of received messages that are kept for sending.
const SPARE_BUFFERS: usize = 4;

/// A wait in which nothing arrives for so long is no longer the ordinary give and take of flow control.
const STALL: Duration = Duration::from_millis(2);

/// Messages, each with a hold on its epoch.
type Inbox = Rc<RefCell<VecDeque<(Capability<u64>, Message)>>>;

pub(crate) struct Channel<'a> {
    pub(super) endpoint: &'a Endpoint,
    pub(super) level: &'a Level,
    /// The channels of this level that have been closed before it.
    phase: &'a Cell<u64>,
    host: &'a dyn Host,
    worker: Worker,
    /// Timely's number for it.
    dataflow: usize,
    input: Option<InputHandle<u64, CapacityContainerBuilder<Message>>>,
    probe: ProbeHandle<u64>,
    inbox: Inbox,
    receiver: Activator,
    window: u64,
    epoch: u64,
    bytes_in_epoch: u64,
    bytes_since_tick: u64,
    /// The memory of the messages last received, which is still in this core's cache.
    spare: Vec<Vec<u8>>,
    pub(super) hot_keys: HotKeyBoard,
    /// What has arrived for the current reduction, from below and from above.
    pub(super) parts: Vec<Arc<Vec<u8>>>,
    pub(super) total: Option<Arc<Vec<u8>>>,
    /// Under a limit: the rows that are left, and the answer to this worker's claim once it has come.
    pub(super) quota: Option<&'a Quota>,
    pub(super) allotment: Option<u64>,
}

/// An operator that moves what arrives into `inbox`. Its output has nothing but their epochs.
fn receive_into(messages: Stream<'_, u64, Message>, inbox: Inbox) -> (Stream<'_, u64, Message>, Activator) {
    let scope = messages.scope();
    let mut builder = OperatorBuilder::new("Join".to_owned(), scope);
    let activator = scope.activator_for(builder.operator_info().address);
    let mut input = builder.new_input(messages, DistributorPact(|_| ByAddress));
    let (_, epochs) = builder.new_output::<Message>();
    builder.build(move |_| {
        move |_| {
            input.for_each(|time, message| {
                if let Some(time) = time.retain_least(0) {
                    inbox.borrow_mut().push_back((time, std::mem::take(message)));
                }
            });
        }
    });
    (epochs, activator)
}

impl<'a> Channel<'a> {
    pub(super) fn open(
        endpoint: &'a Endpoint,
        (level, phase): (&'a Level, &'a Cell<u64>),
        host: &'a dyn Host,
        window: u64,
    ) -> Self {
        let mut worker = endpoint.worker.clone();
        let dataflow = worker.next_dataflow_index();
        let mut input = InputHandle::new();
        let probe = ProbeHandle::new();
        let inbox = Inbox::default();
        let receiver = worker.dataflow(|scope| {
            let (epochs, receiver) = receive_into(input.to_stream(scope), Rc::clone(&inbox));
            epochs.probe_with(&probe);
            receiver
        });
        Self {
            hot_keys: HotKeyBoard::new(endpoint.index(), endpoint.peers(), endpoint.hot_key_bytes as usize),
            endpoint,
            worker,
            dataflow,
            level,
            phase,
            host,
            input: Some(input),
            probe,
            inbox,
            receiver,
            window,
            epoch: 0,
            bytes_in_epoch: 0,
            bytes_since_tick: 0,
            spare: Vec::new(),
            parts: Vec::new(),
            total: None,
            quota: None,
            allotment: None,
        }
    }

    /// A buffer for the next message, which is expected to have about so many bytes.
    pub(super) fn buffer(&mut self, bytes: usize) -> RowBuffer {
        self.spare.pop().map_or_else(|| RowBuffer::with_capacity(bytes), RowBuffer::reusing)
    }

    /// Sends a message to one worker, and waits if that fills the window or the gateway.
    pub(super) fn send(&mut self, mut message: Message, consumer: &mut impl Consumer) -> Result<(), Error> {
        self.count(&message);
        let level = self.level;
        if let Some(gateway) = level.gateway.as_ref().filter(|_| !level.is_local(message.to)) {
            gateway.lock().send(message);
            return self.wait_until(consumer, |_| gateway.has_room());
        }
        let length = message.bytes().len() as u64;
        if let Some(input) = &mut self.input {
            input.send_batch(&mut message);
        }
        self.bytes_since_tick += length;
        self.spend(length, consumer)
    }

    /// Sends a notice, which does not wait.
    pub(super) fn post(&mut self, message: Message) {
        self.count(&message);
        self.level.post(self.phase.get(), message);
    }

    fn count(&mut self, message: &Message) {
        let copies = match message.to {
            EVERYONE => self.endpoint.peers() - 1,
            to => usize::from(to != self.endpoint.index()),
        };
        self.host.count_sent((copies * message.bytes().len()) as u64);
    }

    /// Ends one step of a scan, and deals with what has arrived. A step that sent little still moves
    /// the epoch on, so that this worker does not hold the others back.
    pub fn tick(&mut self, consumer: &mut impl Consumer) -> Result<(), Error> {
        let unspent = (ENCODED_BYTES as u64).saturating_sub(std::mem::take(&mut self.bytes_since_tick));
        self.spend(unspent, consumer)?;
        self.deliver(consumer).map(drop)
    }

    fn spend(&mut self, bytes: u64, consumer: &mut impl Consumer) -> Result<(), Error> {
        let epoch_bytes = self.window / (EPOCHS + 1);
        self.bytes_in_epoch += bytes;
        let epochs = self.bytes_in_epoch / epoch_bytes;
        self.bytes_in_epoch %= epoch_bytes;
        if epochs > 0 { self.advance(epochs, EPOCHS, consumer) } else { Ok(()) }
    }

    /// Has every worker make room for rows of this length, and waits until those of this process have.
    /// Another node's gateway holds a long row back until its own workers have.
    pub fn announce_long_row(&mut self, length: u64, consumer: &mut impl Consumer) -> Result<(), Error> {
        let announcement = Arc::new(encode(&length)?);
        let level = self.level;
        if let Some(gateway) = &level.gateway {
            gateway.lock().send(Message::new(EVERYONE, Content::LongRow, Arc::clone(&announcement)));
        }
        let first = level.node * level.plan.workers;
        for to in first..first + level.plan.workers {
            self.send(Message::new(to, Content::LongRow, Arc::clone(&announcement)), consumer)?;
        }
        self.advance(1, 0, consumer)
    }

    /// Moves the epoch on, and waits until it is at most `lead` ahead of what has been consumed.
    fn advance(&mut self, epochs: u64, lead: u64, consumer: &mut impl Consumer) -> Result<(), Error> {
        self.move_to(self.epoch + epochs);
        let mut mail = self.level.mailboxes.lock();
        mail.furthest = mail.furthest.max((self.phase.get(), self.epoch));
        drop(mail);
        let oldest = self.epoch.saturating_sub(lead);
        self.wait_until(consumer, |channel| !channel.probe.less_than(&oldest))
    }

    fn move_to(&mut self, epoch: u64) {
        self.epoch = epoch;
        if let Some(input) = &mut self.input {
            input.advance_to(epoch);
        }
    }

    /// Deals with what has arrived, and tells whether there was anything. It is for a worker that has no rows to send
    /// just now, and must not hold back those that have.
    pub fn serve(&mut self, consumer: &mut impl Consumer) -> Result<bool, Error> {
        let (phase, furthest) = self.level.mailboxes.lock().furthest;
        let is_behind = self.input.is_some() && phase == self.phase.get() && furthest > self.epoch;
        if is_behind {
            self.move_to(furthest);
        }
        Ok(self.deliver(consumer)? || is_behind)
    }

    /// Ends this worker's sending of rows, so that it no longer holds the others back.
    pub(super) fn end_rows(&mut self) {
        self.input = None;
    }

    /// Ends this worker's sending, and receives until all have ended theirs. Gives the keys that were spread.
    pub fn close(mut self, consumer: &mut impl Consumer) -> Result<Vec<HotKey>, Error> {
        self.end_rows();
        let level = self.level;
        if let Some(gateway) = &level.gateway {
            gateway.lock().close_phase();
            self.wait_until(consumer, |channel| level.mailboxes.lock().phases_ended > channel.phase.get())?;
        }
        self.wait_until(consumer, |channel| {
            !channel.worker.installed_dataflows().contains(&channel.dataflow)
        })?;
        self.read_mail(consumer)?;
        self.phase.update(|phase| phase + 1);
        level.mailboxes.lock().note_end_of(self.phase.get());
        self.endpoint.open_channels.update(|open| open - 1);
        Ok(self.hot_keys.into_keys())
    }

    /// Deals with whatever arrives until a condition holds.
    pub(super) fn wait_until(
        &mut self,
        consumer: &mut impl Consumer,
        holds: impl Fn(&Self) -> bool,
    ) -> Result<(), Error> {
        let mut patience = Duration::ZERO;
        let mut last_arrival = None;
        while !holds(self) {
            self.host.pause(patience);
            (patience, last_arrival) = match last_arrival.unwrap_or_else(Instant::now) {
                _ if self.deliver(consumer)? => (Duration::ZERO, None),
                since if since.elapsed() < STALL || holds(self) => (STALL, Some(since)),
                since => consumer.use_stall().map(|()| (Duration::MAX, Some(since)))?,
            };
        }
        Ok(())
    }

    /// Deals with all that has arrived, and tells whether there was anything.
    fn deliver(&mut self, consumer: &mut impl Consumer) -> Result<bool, Error> {
        // A long queue is reported on as it shrinks, so that its senders need not wait for all of it.
        let mut unreported_bytes = 0;
        let mut had_arrivals = false;
        loop {
            // The mail may have the partners of hot rows in the inbox. The consumer may pause while it takes the mail,
            // and rows that reach the inbox meanwhile may need later mail. So the next message is chosen first.
            let next = self.inbox.borrow_mut().pop_front();
            had_arrivals |= self.read_mail(consumer)?;
            let Some((time, message)) = next else { return Ok(had_arrivals) };
            had_arrivals = true;
            unreported_bytes += message.bytes().len() as u64;
            self.receive(message, consumer)?;
            drop(time);
            self.receiver.activate();
            if unreported_bytes >= self.window / EPOCHS {
                unreported_bytes = 0;
                self.host.pause(Duration::ZERO);
            }
        }
    }

    fn read_mail(&mut self, consumer: &mut impl Consumer) -> Result<bool, Error> {
        let mail = self.level.mailboxes.lock().take(self.endpoint.index(), self.phase.get())?;
        let has_mail = !mail.is_empty();
        mail.into_iter().try_for_each(|message| self.receive(message, consumer)).map(|()| has_mail)
    }

    fn receive(&mut self, message: Message, consumer: &mut impl Consumer) -> Result<(), Error> {
        match message.content {
            Content::Rows | Content::HotRows => {
                consumer.take(message.content, message.bytes(), message.row_count)?;
                let spare = message.into_buffer().filter(|buffer| buffer.capacity() <= ENCODED_BYTES);
                self.spare.extend(spare.filter(|_| self.spare.len() < SPARE_BUFFERS));
            }
            Content::LongRow => self.host.make_room(Allowance { row: decode(message.bytes())?, pages: 0 })?,
            Content::Claim | Content::Allotment => self.receive_for_quota(&message)?,
            Content::Part => self.parts.push(message.into_kept()),
            Content::Total => self.total = Some(message.into_kept()),
            _ => {
                for reply in self.hot_keys.receive(&message, consumer)? {
                    self.post(reply);
                }
            }
        }
        Ok(())
    }
}
