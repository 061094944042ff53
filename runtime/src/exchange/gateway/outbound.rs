//! The messages that wait to go to one node, and the credit for them.

use std::collections::VecDeque;

use super::super::message::{FixedSize, Header, Message};
use super::parcel::{self, Contents, Label, Parcel, Piece};
use crate::plan::NetworkPlan;

/// What a waiting message takes beside its bytes.
const MESSAGE_OVERHEAD: usize = 256;
/// Credit goes in a parcel of its own once it is one part in so many of the window. A sender that waits for
/// credit has more than that outstanding, since a parcel is far smaller than the window.
const CREDIT_PARTS: u64 = 4;

/// How much of the gateway's queue a message takes.
pub(super) fn queued_cost(message: &Message) -> u64 {
    (message.bytes().len() + MESSAGE_OVERHEAD) as u64
}

pub(super) struct Outbound {
    to: usize,
    plan: NetworkPlan,
    /// The first may have been sent in part.
    waiting: VecDeque<Piece>,
    queued: u64,
    /// Whether someone waits for one of the messages.
    is_urgent: bool,
    /// The cost of all the parcels that were sent, and of those that the other node has released.
    sent: u64,
    credited: u64,
    /// What the other node was last told that this one has released.
    told: u64,
}

impl Outbound {
    pub fn new(to: usize, plan: NetworkPlan) -> Self {
        Self {
            to,
            plan,
            waiting: VecDeque::new(),
            queued: 0,
            is_urgent: false,
            sent: 0,
            credited: 0,
            told: 0,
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

    /// The next parcel, if one is due and the window has room. `released` is this node's credit for the other.
    pub fn next_parcel(&mut self, is_closing: bool, released: u64) -> Option<Parcel> {
        // The receiver keeps room for a message that has begun, so its end must not wait.
        let has_begun = self.waiting.front().is_some_and(|first| first.header.is_none());
        let is_due = is_closing || self.is_urgent || has_begun || self.queued >= self.plan.batch_bytes();
        let has_credit = self.sent + self.plan.parcel_bytes() <= self.credited + self.plan.window;
        let (pieces, length) = if is_due && has_credit { self.pack() } else { (Vec::new(), 0) };
        if pieces.is_empty() && released - self.told < self.plan.window / CREDIT_PARTS {
            return None;
        }
        self.sent += parcel::cost(length);
        self.told = released;
        let label = Label { length: length as u32, released, ..Label::default() };
        Some(Parcel { to: self.to, label, contents: Contents::Packed(pieces) })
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
