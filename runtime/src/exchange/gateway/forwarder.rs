//! One level's traffic with all other nodes, phase by phase.
//!
//! A node *leaves* a phase once its workers have closed their channels, and tells each other node so after its last
//! parcel for that one. The phase ends here when all have left, and all that they sent has gone to the workers.
//!
//! A node that has left still answers notices, since whoever waits for the answer has not left. But nobody waits for the
//! news of a hot key. That comes from the first node, which therefore leaves last.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use super::Bell;
use super::inbound::{Delivery, Inbound};
use super::outbound::{Outbound, Standing, queued_cost};
use super::parcel::{Arrival, Parcel};
use crate::error::Error;
use crate::exchange::mailboxes::Mailboxes;
use crate::exchange::message::{Content, EVERYONE, Message};
use crate::plan::NetworkPlan;

pub(in crate::exchange) struct Forwarder {
    plan: NetworkPlan,
    node: usize,
    mailboxes: Arc<Mailboxes>,
    bell: Bell,
    /// For each node. This one's own stay empty.
    outbound: Vec<Outbound>,
    inbound: Vec<Inbound>,
    queued: Arc<AtomicU64>,
    delivery: Delivery,
    /// The nodes that have sent something that cannot be unpacked yet.
    stalled: BTreeSet<usize>,
    standing: Standing,
    closed_workers: usize,
    /// So many of the first nodes have left the phase, and with so many nothing of it is left to send or to unpack.
    nodes_left: usize,
    nodes_settled: usize,
}

impl Forwarder {
    pub fn new(plan: NetworkPlan, node: usize, level: usize, mailboxes: Arc<Mailboxes>, bell: &Bell) -> Self {
        Self {
            plan,
            node,
            mailboxes,
            bell: Arc::clone(bell),
            outbound: (0..plan.nodes).map(|_| Outbound::new(plan, level)).collect(),
            inbound: (0..plan.nodes).map(|from| Inbound::new(from, plan, bell)).collect(),
            queued: Arc::default(),
            delivery: Delivery::default(),
            stalled: BTreeSet::new(),
            standing: Standing::default(),
            closed_workers: 0,
            nodes_left: 0,
            nodes_settled: 0,
        }
    }

    pub fn queued(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.queued)
    }

    fn others(&self) -> impl Iterator<Item = usize> + use<> {
        let me = self.node;
        (0..self.plan.nodes).filter(move |&node| node != me)
    }

    /// Sends a message to a worker of another node. One for everyone goes to every other node.
    pub fn send(&mut self, message: Message) {
        if message.to != EVERYONE {
            return self.push(message.to / self.plan.workers, message);
        }
        self.others().for_each(|node| self.push(node, message.clone()));
        self.delivery.hot_keys += u32::from(message.content == Content::HotKey);
    }

    fn push(&mut self, node: usize, message: Message) {
        self.queued.fetch_add(queued_cost(&message), SeqCst);
        self.outbound[node].push(message, self.delivery.hot_keys);
        if self.outbound[node].has_messages_due(self.standing) {
            (self.bell)(node);
        }
    }

    /// Every worker calls this once in a phase. Afterwards it may only answer others' notices.
    pub fn close_phase(&mut self) {
        self.closed_workers += 1;
        if self.closed_workers == self.plan.workers {
            self.standing.is_closing = true;
            self.advance();
            self.others().for_each(&*self.bell);
        }
    }

    pub fn receive(&mut self, from: usize, arrival: Arrival) -> Result<(), Error> {
        self.outbound[from].add_credit(arrival.label.released);
        self.inbound[from].push(arrival);
        self.stalled.insert(from);
        if self.outbound[from].has_messages_due(self.standing) {
            (self.bell)(from);
        }
        self.unpack()
    }

    /// Does what the bell may have rung for, and gives the next parcel for a node if one is due.
    pub fn attend(&mut self, node: usize) -> Result<Option<Parcel>, Error> {
        let outbound = &mut self.outbound[node];
        let before = outbound.queued();
        let parcel = outbound.next_parcel(self.standing, self.inbound[node].released());
        let packed = before - outbound.queued();
        let queued = self.queued.fetch_sub(packed, SeqCst);
        if (queued - packed..queued).contains(&self.plan.queue_bytes()) {
            self.mailboxes.lock().wake_all();
        }
        self.unpack().map(|()| parcel)
    }

    /// Gives the workers all that can be unpacked, and takes the phases as far as they go.
    pub fn unpack(&mut self) -> Result<(), Error> {
        loop {
            let phase = self.standing.phase;

            // Hot keys come from the first node, so the others' parcels that wait for them follow at once.
            for &node in &self.stalled {
                self.inbound[node].unpack(phase, &mut self.delivery)?;
            }
            self.stalled.retain(|&node| !self.inbound[node].is_empty());
            if !self.delivery.messages.is_empty() {
                let mut mail = self.mailboxes.lock();
                self.delivery.messages.drain(..).for_each(|message| mail.post(phase, message));
            }
            self.advance();
            if !self.end_phase_if_settled() {
                return Ok(());
            }
        }
    }

    /// Has this node leave the phase as soon as it may.
    fn advance(&mut self) {
        let has_left = |node: &usize| *node == self.node || self.inbound[*node].has_left(self.standing.phase);
        self.nodes_left += (self.nodes_left..self.plan.nodes).take_while(has_left).count();
        let may_leave = self.standing.is_closing && (self.node > 0 || self.nodes_left == self.plan.nodes);
        if may_leave && !std::mem::replace(&mut self.standing.is_leaving, true) {
            self.others().for_each(&*self.bell);
        }
    }

    fn end_phase_if_settled(&mut self) -> bool {
        let phase = self.standing.phase;
        let is_settled = |&node: &usize| {
            node == self.node
                || self.outbound[node].has_told_of_leaving(phase) && self.inbound[node].has_unpacked(phase)
        };
        self.nodes_settled += (self.nodes_settled..self.nodes_left).take_while(is_settled).count();
        if self.nodes_settled < self.plan.nodes {
            return false;
        }
        self.standing = Standing { phase: phase + 1, ..Standing::default() };
        (self.closed_workers, self.nodes_left, self.nodes_settled) = (0, 0, 0);
        self.mailboxes.lock().end_phase();
        true
    }
}
