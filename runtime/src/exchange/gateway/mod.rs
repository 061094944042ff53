//! A node's gateway: the one timely worker through which all of its workers reach other nodes.
//!
//! Timely keeps buffers for each pair of a worker and a connection, and every worker tells every other of its
//! progress. With one such worker on a node, neither grows with the workers that join.
//!
//! The gateway packs messages into *parcels* of bounded size (`outbound`), and unpacks those that arrive
//! (`inbound`). A node may have only a window of parcels on their way to another, which returns *credit* as
//! its workers consume them. `dataflow` moves the parcels, and tells when a phase has ended on all nodes.

mod dataflow;
mod inbound;
mod outbound;
mod parcel;

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, TryRecvError};
use timely::communication::allocator::AllocatorBuilder;
use timely::worker::Worker;

use self::dataflow::Dataflow;
use self::inbound::{Delivery, Inbound};
use self::outbound::{Outbound, queued_cost};
use super::mailboxes::Mailboxes;
use super::message::{Content, EVERYONE, Message};
use crate::error::Error;
use crate::plan::NetworkPlan;
use crate::threads;

/// The gateway is woken for so many bytes of rows, and otherwise once for each step of a scan.
const WAKING_BYTES: usize = 32 << 10;

/// The workers' hold on the gateway. Dropping it ends the gateway.
pub(super) struct Gateway {
    orders: Sender<Order>,
    shared: Arc<Shared>,
    queue_limit: u64,
    /// The bytes of rows that were sent since the gateway was last woken.
    unannounced: AtomicUsize,
}

#[derive(Default)]
struct Shared {
    thread: OnceLock<Thread>,
    /// The cost of the messages that are not yet in a parcel.
    queued: AtomicU64,
}

enum Order {
    Send(Message),
    /// One worker has nothing more to send in this phase.
    Close,
}

impl Gateway {
    /// One for each level, whose mailboxes these are. One thread serves them all.
    pub fn start(
        plan: NetworkPlan,
        allocator: AllocatorBuilder,
        mailboxes: Vec<Arc<Mailboxes>>,
    ) -> Result<Vec<Self>, Error> {
        let level = |mailboxes: &Arc<Mailboxes>| {
            let (orders, received) = crossbeam_channel::unbounded();
            let shared = Arc::<Shared>::default();
            let forwarded = (received, Arc::clone(&shared), Arc::clone(mailboxes));
            (Self { orders, shared, queue_limit: plan.queue_bytes(), unannounced: 0.into() }, forwarded)
        };
        let (gateways, levels): (Vec<_>, Vec<_>) = mailboxes.iter().map(level).unzip();
        let work = move |timely: &mut Worker| {
            let forwarders = levels
                .iter()
                .map(|(orders, shared, mailboxes)| Forwarder::new(timely, plan, orders, shared, mailboxes));
            forward(forwarders.collect(), timely)
        };
        let report = move |_, outcome: Result<(), Error>| {
            if let Err(error) = outcome {
                for mailboxes in &mailboxes {
                    mailboxes.lock().fail(format!("the gateway to other nodes failed: {error}"));
                }
            }
        };
        threads::release(threads::start(vec![allocator], Default::default(), work, report)?, false);
        Ok(gateways)
    }

    /// Sends a message to a worker of another node. One for everyone goes to every other node.
    pub fn send(&self, message: Message) {
        let length = message.bytes().len();
        let can_wait = message.content.is_bulk();
        if message.to != EVERYONE {
            self.shared.queued.fetch_add(queued_cost(&message), SeqCst);
        }
        // If the gateway has failed, the workers hear of it by mail.
        let _ = self.orders.send(Order::Send(message));
        if !can_wait || self.unannounced.fetch_add(length, Relaxed) + length >= WAKING_BYTES {
            self.wake();
        }
    }

    /// Whether a worker may send more rows. It is woken when that changes.
    pub fn has_room(&self) -> bool {
        self.shared.queued.load(SeqCst) <= self.queue_limit
    }

    /// Has the gateway look at any rows that were too few to wake it.
    pub fn wake_for_rows(&self) {
        if self.unannounced.load(Relaxed) > 0 {
            self.wake();
        }
    }

    /// Every worker calls this once in a phase. Afterwards it may only answer others' notices.
    pub fn close_phase(&self) {
        let _ = self.orders.send(Order::Close);
        self.wake();
    }

    fn wake(&self) {
        self.unannounced.store(0, SeqCst);
        if let Some(thread) = self.shared.thread.get() {
            thread.unpark();
        }
    }
}

/// The gateway's thread. It ends once the workers have let go of it.
fn forward(mut forwarders: Vec<Forwarder>, timely: &mut Worker) -> Result<(), Error> {
    /// Whatever gives the gateway work also wakes it. This only bounds how long it outlives its workers.
    const LONGEST_SLEEP: Duration = Duration::from_millis(500);
    loop {
        let mut has_ended_phase = false;
        for forwarder in &mut forwarders {
            if !forwarder.take_orders() {
                return Ok(());
            }
            forwarder.receive()?;
            forwarder.send();
            has_ended_phase |= forwarder.advance();
        }
        timely.step_or_park(Some(if has_ended_phase { Duration::ZERO } else { LONGEST_SLEEP }));
    }
}

/// The gateway thread's work for one level.
struct Forwarder<'a> {
    dataflow: Dataflow,
    orders: &'a Receiver<Order>,
    plan: NetworkPlan,
    shared: &'a Shared,
    mailboxes: &'a Mailboxes,
    /// For each node. This one's own stay empty.
    outbound: Vec<Outbound>,
    inbound: Vec<Inbound>,
    delivery: Delivery,
    closed_workers: usize,
}

impl<'a> Forwarder<'a> {
    fn new(
        timely: &mut Worker,
        plan: NetworkPlan,
        orders: &'a Receiver<Order>,
        shared: &'a Shared,
        mailboxes: &'a Mailboxes,
    ) -> Self {
        shared.thread.get_or_init(std::thread::current);
        Self {
            dataflow: Dataflow::new(timely),
            orders,
            plan,
            shared,
            mailboxes,
            outbound: (0..plan.nodes).map(|node| Outbound::new(node, plan)).collect(),
            inbound: (0..plan.nodes).map(|_| Inbound::default()).collect(),
            delivery: Delivery::default(),
            closed_workers: 0,
        }
    }

    /// Tells whether more may come.
    fn take_orders(&mut self) -> bool {
        loop {
            match self.orders.try_recv() {
                Ok(order) => self.take(order),
                Err(end) => return end == TryRecvError::Empty,
            }
        }
    }

    fn take(&mut self, order: Order) {
        let hot_keys = self.delivery.hot_keys;
        match order {
            Order::Close => self.closed_workers += 1,
            Order::Send(message) if message.to == EVERYONE => {
                for node in (0..self.plan.nodes).filter(|&node| node != self.dataflow.node()) {
                    self.shared.queued.fetch_add(queued_cost(&message), SeqCst);
                    self.outbound[node].push(message.clone(), hot_keys);
                }
                self.delivery.hot_keys += u32::from(message.content == Content::HotKey);
            }
            Order::Send(message) => self.outbound[message.to / self.plan.workers].push(message, hot_keys),
        }
    }

    fn receive(&mut self) -> Result<(), Error> {
        for parcel in self.dataflow.arrivals() {
            let from = parcel.label.from as usize;
            let outbound = self.outbound.get_mut(from).ok_or_else(|| Content::Invalid.unexpected())?;
            outbound.add_credit(parcel.label.released);
            // A parcel that waits at one level would hold on to a network buffer that another level has filled.
            self.inbound[from].push(if self.plan.levels > 1 { parcel.copied() } else { parcel });
        }
        // Hot keys come from the first node, so the others' parcels that wait for them follow at once.
        for inbound in &mut self.inbound {
            inbound.unpack(self.dataflow.phase(), &mut self.delivery)?;
        }
        if !self.delivery.messages.is_empty() {
            let mut mail = self.mailboxes.lock();
            self.delivery.messages.drain(..).for_each(|message| mail.post(self.dataflow.phase(), message));
        }
        Ok(())
    }

    fn send(&mut self) {
        let is_closing = self.closed_workers == self.plan.workers;
        let mut packed = 0;
        for (outbound, inbound) in self.outbound.iter_mut().zip(&mut self.inbound) {
            let released = inbound.released();
            let before = outbound.queued();
            while let Some(parcel) = outbound.next_parcel(is_closing, released) {
                self.dataflow.send(parcel);
            }
            packed += before - outbound.queued();
        }
        if packed > 0 && self.shared.queued.fetch_sub(packed, SeqCst) > self.plan.queue_bytes() {
            self.mailboxes.lock().wake_all();
        }
    }

    /// Takes the phase as far as it goes, and tells whether it has ended.
    fn advance(&mut self) -> bool {
        if self.closed_workers == self.plan.workers && self.outbound.iter().all(|queue| queue.queued() == 0) {
            self.dataflow.leave_phase();
        }
        let phase = self.dataflow.phase();
        let is_unpacked = || self.inbound.iter().all(|inbound| inbound.has_unpacked(phase));
        let has_ended = self.dataflow.have_all_left() && is_unpacked();
        if has_ended {
            self.closed_workers = 0;
            self.dataflow.next_phase();
            self.mailboxes.lock().end_phase();
        }
        has_ended
    }
}
