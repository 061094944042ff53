//! One phase's timely dataflow, with flow control.
//!
//! ```text
//! input --exchange--> parcels --exchange--> replies --> probe
//! ```
//!
//! Timely's queues are unbounded, so the senders hold themselves back. A worker's epoch goes up with
//! the bytes that it sends, and it may be only `EPOCHS` ahead of the probe. A parcel holds its epoch
//! until the receiver has dealt with it, so no worker ever has more than its window unconsumed.
//!
//! This cannot deadlock. A waiting worker goes on receiving, so every parcel is dealt with; the
//! worker with the lowest epoch is then not waiting; and one that has no more input closes its end.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use spilljoin_formats::SCAN_BYTES;
use spilljoin_frames::RowBuffer;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::DistributorPact;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{Capability, Probe};
use timely::dataflow::{InputHandle, ProbeHandle, Stream};
use timely::scheduling::Activator;
use timely::worker::Worker;

use super::parcel::{ByAddress, Content, Parcel};
use crate::Error;
use crate::worker::Shared;

/// The epochs in a window. More of them let a sender go on sooner, but cost more progress messages.
const EPOCHS: u64 = 8;

const SPARES: usize = 4;
/// How often a waiting worker looks whether the job has been stopped.
const PATIENCE: Duration = Duration::from_millis(20);

/// Takes the parcels that arrive.
pub(crate) trait Receiver {
    /// Deals with one, and may give a reply for every worker.
    fn receive(&mut self, parcel: Parcel) -> Result<Option<Arc<Vec<u8>>>, Error>;
}

/// Parcels, each with the right to send at its epoch.
type Queue = Rc<RefCell<VecDeque<(Capability<u64>, Parcel)>>>;

pub(crate) struct Channel<'a> {
    shared: &'a Shared,
    worker: &'a mut Worker,
    input: Option<InputHandle<u64, CapacityContainerBuilder<Parcel>>>,
    probe: ProbeHandle<u64>,
    inbox: Queue,
    replies: Queue,
    stages: [Activator; 2],
    window: u64,
    epoch: u64,
    /// The bytes sent in this epoch, and since the last tick.
    in_epoch: u64,
    since_tick: u64,
    bytes_sent: u64,
    /// The memory of the parcels last received, which is still in this core's cache.
    spare: Vec<Vec<u8>>,
}

/// An operator that moves what arrives into `inbox`, and sends what it finds in `outbox`.
fn stage<'s>(
    parcels: Stream<'s, u64, Parcel>,
    inbox: Queue,
    outbox: Queue,
) -> (Stream<'s, u64, Parcel>, Activator) {
    let scope = parcels.scope();
    let mut builder = OperatorBuilder::new("Join".to_owned(), scope);
    let activator = scope.activator_for(builder.operator_info().address);
    let mut input = builder.new_input(parcels, DistributorPact(|_| ByAddress));
    let (mut output, stream) = builder.new_output::<Parcel>();
    builder.build(move |_| {
        move |_| {
            input.for_each(|time, parcel| {
                inbox.borrow_mut().extend(time.retain_least(0).map(|time| (time, std::mem::take(parcel))))
            });
            let mut output = output.activate();
            outbox.borrow_mut().drain(..).for_each(|(time, mut parcel)| output.give(&time, &mut parcel));
        }
    });
    (stream, activator)
}

impl<'a> Channel<'a> {
    /// `bytes` is about how much all workers will scan, if that is known.
    pub fn open(shared: &'a Shared, worker: &'a mut Worker, bytes: Option<u64>) -> Self {
        // The window also bounds how far one scan gets ahead of another. Keeping it a small part of each
        // worker's share evens out the rows that are written where they are read.
        let fair =
            bytes.map_or(u64::MAX, |bytes| (bytes / shared.peers() as u64 / 16).max(SCAN_BYTES as u64));
        let window = shared.budget.window.min(fair);
        let (mut input, probe) = (InputHandle::new(), ProbeHandle::new());
        let (inbox, replies) = (Queue::default(), Queue::default());
        let stages = worker.dataflow(|scope| {
            let (answers, first) = stage(input.to_stream(scope), Rc::clone(&inbox), Rc::clone(&replies));
            let (end, second) = stage(answers, Rc::clone(&inbox), Queue::default());
            end.probe_with(&probe);
            [first, second]
        });
        Self {
            shared,
            worker,
            input: Some(input),
            probe,
            inbox,
            replies,
            stages,
            window,
            epoch: 0,
            in_epoch: 0,
            since_tick: 0,
            bytes_sent: 0,
            spare: Vec::new(),
        }
    }

    /// A buffer for the next parcel, which is expected to have about so many bytes.
    pub(super) fn buffer(&mut self, bytes: usize) -> RowBuffer {
        self.spare.pop().map_or_else(|| RowBuffer::with_capacity(bytes), RowBuffer::reusing)
    }

    /// Sends bytes to a worker, and waits if that fills the window.
    pub(super) fn send(
        &mut self,
        to: usize,
        content: Content,
        bytes: Arc<Vec<u8>>,
        receiver: &mut impl Receiver,
    ) -> Result<(), Error> {
        let length = bytes.len() as u64;
        self.bytes_sent += if to == self.worker.index() { 0 } else { length };
        self.input
            .iter_mut()
            .for_each(|input| input.send_batch(&mut Parcel::new(to, content, Arc::clone(&bytes))));
        drop(bytes);
        self.since_tick += length;
        self.spend(length, receiver)
    }

    /// Ends one step of a scan, and deals with what has arrived. A step that sent little still moves
    /// the epoch on, so that this worker does not hold the others back.
    pub fn tick(&mut self, receiver: &mut impl Receiver) -> Result<(), Error> {
        let unspent = (SCAN_BYTES as u64).saturating_sub(std::mem::take(&mut self.since_tick));
        self.spend(unspent, receiver)?;
        self.step(Duration::ZERO, receiver)
    }

    fn spend(&mut self, bytes: u64, receiver: &mut impl Receiver) -> Result<(), Error> {
        let each = self.window / (EPOCHS + 1);
        let epochs = (self.in_epoch + bytes) / each;
        self.in_epoch = (self.in_epoch + bytes) % each;
        if epochs > 0 { self.advance(epochs, EPOCHS, receiver) } else { Ok(()) }
    }

    /// Has every worker make room for rows of this length, and waits until all have.
    pub fn announce_long_row(&mut self, length: u64, receiver: &mut impl Receiver) -> Result<(), Error> {
        let length = Arc::new(length.to_le_bytes().to_vec());
        for to in 0..self.worker.peers() {
            self.send(to, Content::LongRow, Arc::clone(&length), receiver)?;
        }
        self.settle(receiver)
    }

    /// Waits until everything that this worker has sent, and every reply to it, has been dealt with.
    pub(super) fn settle(&mut self, receiver: &mut impl Receiver) -> Result<(), Error> {
        self.advance(1, 0, receiver)
    }

    fn advance(&mut self, epochs: u64, lead: u64, receiver: &mut impl Receiver) -> Result<(), Error> {
        self.epoch += epochs;
        self.input.iter_mut().for_each(|input| input.advance_to(self.epoch));
        while self.probe.less_than(&self.epoch.saturating_sub(lead)) {
            self.step(PATIENCE, receiver)?;
        }
        Ok(())
    }

    /// Ends this worker's sending, receives until all have ended theirs, and gives the bytes sent.
    pub fn close(mut self, receiver: &mut impl Receiver) -> Result<u64, Error> {
        self.input = None;
        while self.worker.has_dataflows() {
            self.step(PATIENCE, receiver)?;
        }
        Ok(self.bytes_sent)
    }

    fn step(&mut self, patience: Duration, receiver: &mut impl Receiver) -> Result<(), Error> {
        if self.shared.is_stopped() {
            return Err(Error::Cancelled);
        }
        self.worker.step_or_park(Some(patience));
        // A long queue is reported on as it shrinks, so that its senders need not wait for all of it.
        let mut reported = 0;
        while let Some((time, parcel)) = self.next_parcel() {
            reported += parcel.bytes().len() as u64;
            let memory = parcel.local_bytes();
            if let Some(reply) = receiver.receive(parcel)? {
                let parcels = (0..self.worker.peers())
                    .map(|to| (time.clone(), Parcel::new(to, Content::Partners, Arc::clone(&reply))));
                self.replies.borrow_mut().extend(parcels);
                self.bytes_sent += (reply.len() * (self.worker.peers() - 1)) as u64;
            }
            drop(time);
            let fits = |bytes: &Vec<u8>| self.spare.len() < SPARES && bytes.capacity() <= SCAN_BYTES;
            self.spare.extend(memory.and_then(Arc::into_inner).filter(fits));
            self.stages.iter().for_each(Activator::activate);
            if reported >= self.window / EPOCHS {
                reported = 0;
                self.worker.step();
            }
        }
        Ok(())
    }

    fn next_parcel(&self) -> Option<(Capability<u64>, Parcel)> {
        self.inbox.borrow_mut().pop_front()
    }
}
