//! The parcels that have come from one node, on their way to this node's workers.
//!
//! A message that lies within a parcel is handed over where it is. A longer one is put together in room that
//! all the other nodes share, so that a long row costs the same however many of them could send one.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};

use timely::bytes::arc::{Bytes, BytesMut};

use super::super::message::{Content, FixedSize, Header, Message};
use super::Bell;
use super::parcel::{self, Arrival};
use crate::error::Error;
use crate::plan::{ASSEMBLY_BYTES, NetworkPlan};

/// What unpacking the parcels of all nodes has in common.
#[derive(Default)]
pub(super) struct Delivery {
    /// The messages that are ready for the workers.
    pub messages: Vec<Message>,
    /// The hot keys that this node has heard of.
    pub hot_keys: u32,
    /// The lengths of the messages that were put together, or are being.
    assembled: Vec<(Weak<Receipt>, usize)>,
}

impl Delivery {
    /// Takes room for a message. One that is longer than the room has it alone.
    fn reserve(&mut self, length: usize, account: &Arc<Account>) -> Option<Arc<Receipt>> {
        self.assembled.retain(|(receipt, _)| receipt.strong_count() > 0);
        let taken: usize = self.assembled.iter().map(|(_, length)| length).sum();
        if taken > 0 && taken + length > ASSEMBLY_BYTES as usize {
            return None;
        }
        let receipt = Arc::new(Receipt { account: Arc::clone(account), cost: 0 });
        self.assembled.push((Arc::downgrade(&receipt), length));
        Some(receipt)
    }

    fn add(&mut self, header: &Header, bytes: Bytes, receipt: Arc<Receipt>) {
        self.hot_keys += u32::from(header.content == Content::HotKey);
        self.messages.push(Message::received(header, bytes, Some(receipt as _)));
    }
}

/// What the workers have consumed of one node's parcels.
struct Account {
    node: usize,
    bell: Bell,
    credit_bytes: u64,
    released: AtomicU64,
    /// Whether unpacking waits for the parcels so far to be consumed.
    is_awaited: AtomicBool,
}

/// Held by the messages in one parcel, or by one that was put together. The latter costs no credit.
struct Receipt {
    account: Arc<Account>,
    cost: u64,
}

impl Drop for Receipt {
    fn drop(&mut self) {
        let Account { node, bell, credit_bytes, released, is_awaited } = &*self.account;
        let before = released.fetch_add(self.cost, SeqCst);
        let is_credit_due = (before + self.cost) / credit_bytes > before / credit_bytes;
        if is_credit_due || self.cost == 0 || is_awaited.load(SeqCst) {
            bell(*node);
        }
    }
}

pub(super) struct Inbound {
    account: Arc<Account>,
    unopened: VecDeque<(Arrival, Arc<Receipt>)>,
    /// The cost of all the parcels that have been unpacked to their ends.
    unpacked: u64,
    phases_left: u64,
    assembly: Option<Assembly>,
}

struct Assembly {
    header: Header,
    bytes: Vec<u8>,
    receipt: Arc<Receipt>,
}

impl Inbound {
    pub fn new(node: usize, plan: NetworkPlan, bell: &Bell) -> Self {
        let credit_bytes = plan.credit_bytes();
        let account = Account {
            node,
            bell: Arc::clone(bell),
            credit_bytes,
            released: 0.into(),
            is_awaited: false.into(),
        };
        Self {
            account: account.into(),
            unopened: VecDeque::new(),
            unpacked: 0,
            phases_left: 0,
            assembly: None,
        }
    }

    pub fn push(&mut self, arrival: Arrival) {
        self.phases_left = arrival.label.phases_left;
        if !arrival.contents.is_empty() {
            let receipt =
                Receipt { account: Arc::clone(&self.account), cost: parcel::cost(arrival.contents.len()) };
            self.unopened.push_back((arrival, receipt.into()));
        }
    }

    /// The cost of all the parcels that this node is done with.
    pub fn released(&self) -> u64 {
        self.account.released.load(SeqCst)
    }

    pub fn is_empty(&self) -> bool {
        self.unopened.is_empty()
    }

    pub fn has_left(&self, phase: u64) -> bool {
        self.phases_left > phase
    }

    /// Whether all that has arrived in a phase has gone to the workers.
    pub fn has_unpacked(&self, phase: u64) -> bool {
        self.unopened.front().is_none_or(|(arrival, _)| arrival.label.phase > phase)
    }

    /// Unpacks the messages of a phase, up to the first that must wait.
    pub fn unpack(&mut self, phase: u64, delivery: &mut Delivery) -> Result<(), Error> {
        while !self.has_unpacked(phase) && self.unpack_next(delivery)? {
            if let Some((_, receipt)) = self.unopened.pop_front_if(|(arrival, _)| arrival.contents.is_empty())
            {
                self.unpacked += receipt.cost;
            }
        }
        Ok(())
    }

    /// Tells whether it got any further.
    fn unpack_next(&mut self, delivery: &mut Delivery) -> Result<bool, Error> {
        let Some((Arrival { contents: bytes, .. }, receipt)) = self.unopened.front_mut() else {
            return Ok(false);
        };
        if let Some(assembly) = &mut self.assembly {
            let missing = assembly.header.length - assembly.bytes.len();
            assembly.bytes.extend_from_slice(&bytes.extract_to(missing.min(bytes.len())));
            if let Some(whole) =
                self.assembly.take_if(|assembly| assembly.bytes.len() == assembly.header.length)
            {
                delivery.add(&whole.header, BytesMut::from(whole.bytes).freeze(), whole.receipt);
            }
            return Ok(true);
        }
        let header = Header::read(bytes);
        if header.content == Content::Invalid {
            return Err(header.content.unexpected());
        }
        // The sender may have spread a key whose partners are still on their way here.
        if header.hot_keys > delivery.hot_keys {
            return Ok(false);
        }
        if header.length <= bytes.len() - Header::BYTES {
            bytes.extract_to(Header::BYTES);
            delivery.add(&header, bytes.extract_to(header.length), Arc::clone(receipt));
            return Ok(true);
        }
        // An earlier parcel may ask the workers to make room for this row.
        if header.length > ASSEMBLY_BYTES as usize {
            self.account.is_awaited.store(true, SeqCst);
            if self.account.released.load(SeqCst) < self.unpacked {
                return Ok(false);
            }
            self.account.is_awaited.store(false, SeqCst);
        }
        let Some(receipt) = delivery.reserve(header.length, &self.account) else { return Ok(false) };
        bytes.extract_to(Header::BYTES);
        self.assembly = Some(Assembly { header, bytes: Vec::with_capacity(header.length), receipt });
        Ok(true)
    }
}

#[cfg(test)]
mod tests {

    use super::super::outbound::{Outbound, Standing};
    use super::*;

    fn inbound(plan: NetworkPlan) -> Inbound {
        Inbound::new(0, plan, &(Arc::new(|_| ()) as Bell))
    }

    /// Moves the parcels that may go over a connection, and gives their bytes.
    fn transfer(outbound: &mut Outbound, inbound: &mut Inbound, plan: NetworkPlan) -> u64 {
        outbound.add_credit(inbound.released());
        let mut moved = 0;
        while let Some(parcel) = outbound.next_parcel(Standing { is_closing: true, ..Standing::default() }, 0)
        {
            let wire = parcel.parts().concat();
            assert!(wire.len() as u64 <= plan.parcel_bytes());
            moved += wire.len() as u64;
            inbound.push(Arrival::read(wire).unwrap());
        }
        moved
    }

    #[test]
    fn messages_of_any_length_arrive_whole_and_in_order_within_the_window_and_the_shared_room() {
        const SENDERS: usize = 3;
        let plan = NetworkPlan::least(SENDERS + 1, 1, 1);
        let mut random = fastrand::Rng::with_seed(1);
        let mut links = [(); SENDERS].map(|()| (Outbound::new(plan, 0), inbound(plan)));
        let mut sent = [(); SENDERS].map(|()| VecDeque::new());
        for number in 0..600 {
            let longest = [100, 2 * plan.parcel_bytes(), 2 * ASSEMBLY_BYTES][random.usize(..21) / 10];
            let mut bytes = vec![0; random.usize(..longest as usize)];
            random.fill(&mut bytes);
            let sender = number % SENDERS;
            links[sender].0.push(Message::new(sender, Content::Rows, bytes.clone()), 0);
            sent[sender].push_back(bytes);
        }
        let mut delivery = Delivery::default();
        for round in 0.. {
            assert!(round < 100_000, "the messages are stuck");
            let (outbound, inbound) = &mut links[random.usize(..SENDERS)];
            transfer(outbound, inbound, plan);
            inbound.unpack(0, &mut delivery).unwrap();
            let unconsumed: Vec<_> = delivery.messages.iter().map(|message| message.bytes().len()).collect();
            let longest = unconsumed.iter().max().map_or(0, |&length| length as u64);
            let room = SENDERS as u64 * plan.window + ASSEMBLY_BYTES.max(longest);
            assert!(unconsumed.iter().sum::<usize>() as u64 <= room);
            for message in delivery.messages.drain(..random.usize(..4).min(unconsumed.len())) {
                assert_eq!(message.bytes(), sent[message.to].pop_front().unwrap());
            }
            if sent.iter().all(VecDeque::is_empty) {
                break;
            }
        }
    }

    #[test]
    fn rows_wait_for_the_hot_keys_that_their_sender_had_heard_of() {
        let plan = NetworkPlan::least(3, 1, 1);
        let mut delivery = Delivery::default();
        let [mut first, mut other] = [(); 2].map(|()| inbound(plan));
        for (inbound, content, hot_keys) in
            [(&mut other, Content::HotRows, 1), (&mut first, Content::HotKey, 0)]
        {
            assert!(delivery.messages.is_empty());
            let mut outbound = Outbound::new(plan, 0);
            outbound.push(Message::new(0, content, vec![1]), hot_keys);
            assert!(transfer(&mut outbound, inbound, plan) > 0);
            inbound.unpack(0, &mut delivery).unwrap();
        }
        other.unpack(0, &mut delivery).unwrap();
        let contents: Vec<_> = delivery.messages.iter().map(|message| message.content).collect();
        assert_eq!(contents, [Content::HotKey, Content::HotRows]);
    }
}
