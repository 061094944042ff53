//! The messages that wait to go to one node, and the credit for them.

use std::collections::VecDeque;

use super::super::message::{FixedSize, Header, Message};
use super::parcel::{self, Label, Parcel, Piece};
use crate::plan::NetworkPlan;

/// What a waiting message takes beside its bytes.
const MESSAGE_OVERHEAD: usize = 256;
/// How much of the gateway's queue a message takes.
pub(super) fn queued_cost(message: &Message) -> u64 {
    (message.bytes().len() + MESSAGE_OVERHEAD) as u64
}

/// Where a node is in its phases.
#[derive(Clone, Copy, Default)]
pub(super) struct Standing {
    pub phase: u64,
    /// Whether all of its workers have closed their channels.
    pub is_closing: bool,
    /// Whether it leaves the phase as soon as its messages are sent.
    pub is_leaving: bool,
}

pub(super) struct Outbound {
    plan: NetworkPlan,
    /// The first may have been sent in part.
    waiting: VecDeque<Piece>,
    queued: u64,
    /// Whether someone waits for one of the messages.
    is_urgent: bool,
    /// The cost of all the parcels that were sent, and of those that the other node has released.
    sent: u64,
    credited: u64,
    /// What the other node was last told.
    told: Label,
}

impl Outbound {
    pub fn new(plan: NetworkPlan, level: usize) -> Self {
        Self {
            plan,
            waiting: VecDeque::new(),
            queued: 0,
            is_urgent: false,
            sent: 0,
            credited: 0,
            told: Label { level, ..Label::default() },
        }
    }

    /// The cost of the messages that are not yet wholly sent.
    pub fn queued(&self) -> u64 {
        self.queued
    }

    pub fn push(&mut self, message: Message, hot_keys: u32) {
        self.queued += queued_cost(&message);
        self.is_urgent |= !message.content.is_bulk();
        let header = message.header(hot_keys);
        self.waiting.push_back(Piece { header: Some(header), range: 0..header.length, message });
    }

    pub fn add_credit(&mut self, released: u64) {
        self.credited = self.credited.max(released);
    }

    pub fn has_told_of_leaving(&self, phase: u64) -> bool {
        self.told.phases_left > phase
    }

    /// Whether some messages should go now, and the window has room.
    pub fn has_messages_due(&self, standing: Standing) -> bool {
        let Some(first) = self.waiting.front() else { return false };
        // The receiver keeps room for a message that has begun, so its end must not wait.
        let has_begun = first.header.is_none();
        let is_due =
            standing.is_closing || self.is_urgent || has_begun || self.queued >= self.plan.batch_bytes();
        is_due && self.sent + self.plan.parcel_bytes() <= self.credited + self.plan.window
    }

    /// The next parcel, if there is reason for one. `released` is this node's credit for the other.
    pub fn next_parcel(&mut self, standing: Standing, released: u64) -> Option<Parcel> {
        let (pieces, length) = if self.has_messages_due(standing) { self.pack() } else { (Vec::new(), 0) };
        let leaves =
            standing.is_leaving && self.waiting.is_empty() && !self.has_told_of_leaving(standing.phase);
        if pieces.is_empty() && !leaves && released - self.told.released < self.plan.credit_bytes() {
            return None;
        }
        self.sent += parcel::cost(length);
        let phases_left = self.told.phases_left + u64::from(leaves);
        self.told = Label { phase: standing.phase, phases_left, released, ..self.told };
        Some(Parcel::new(self.told, pieces))
    }

    /// Takes what fits one parcel, and gives its length too.
    fn pack(&mut self) -> (Vec<Piece>, usize) {
        let capacity = parcel::capacity(self.plan.parcel_bytes());
        let header_bytes = |piece: &Piece| if piece.header.is_some() { Header::BYTES } else { 0 };
        let mut pieces = Vec::new();
        let mut length = 0;
        while let Some(piece) =
            self.waiting.pop_front_if(|piece| length + header_bytes(piece) + piece.range.len() <= capacity)
        {
            length += header_bytes(&piece) + piece.range.len();
            self.queued -= queued_cost(&piece.message);
            pieces.push(piece);
        }
        match self.waiting.front_mut() {
            Some(long) if pieces.is_empty() => {
                let cut = long.range.start + capacity - header_bytes(long);
                let range = std::mem::replace(&mut long.range.start, cut)..cut;
                pieces.push(Piece { header: long.header.take(), message: long.message.clone(), range });
                length = capacity;
            }
            Some(_) => {}
            None => {
                self.is_urgent = false;
                // Each node's queue could otherwise keep the size that all of them together may have.
                self.waiting.shrink_to_fit();
            }
        }
        (pieces, length)
    }
}
