//! The parcels that have come from one node, on their way to this node's workers.
//!
//! A message that lies within a parcel is handed over where it is. A longer one is put together in room that
//! all the other nodes share, so that a long row costs the same however many of them could send one.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};

use timely::bytes::arc::{Bytes, BytesMut};

use super::super::message::{Content, FixedSize, Header, Message, Receipt};
use super::parcel::{self, Contents, Parcel};
use crate::error::Error;
use crate::plan::ASSEMBLY_BYTES;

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
    fn reserve(&mut self, length: usize) -> Option<Arc<Receipt>> {
        self.assembled.retain(|(receipt, _)| receipt.strong_count() > 0);
        let taken: usize = self.assembled.iter().map(|(_, length)| length).sum();
        if taken > 0 && taken + length > ASSEMBLY_BYTES as usize {
            return None;
        }
        let receipt = new_receipt();
        self.assembled.push((Arc::downgrade(&receipt), length));
        Some(receipt)
    }

    fn add(&mut self, header: &Header, bytes: Bytes, receipt: Arc<Receipt>) {
        self.hot_keys += u32::from(header.content == Content::HotKey);
        self.messages.push(Message::received(header, bytes, Some(receipt)));
    }
}

fn new_receipt() -> Arc<Receipt> {
    Arc::new(Receipt(std::thread::current()))
}

#[derive(Default)]
pub(super) struct Inbound {
    unopened: VecDeque<Arrival>,
    /// The cost of each parcel that is not yet released, oldest first. They are released in that order, since
    /// a network buffer is free only when all the parcels in it are.
    held: VecDeque<(Weak<Receipt>, u64)>,
    released: u64,
    assembly: Option<Assembly>,
}

struct Arrival {
    phase: u64,
    /// What has not been unpacked.
    bytes: Bytes,
    receipt: Arc<Receipt>,
}

struct Assembly {
    header: Header,
    bytes: Vec<u8>,
    receipt: Arc<Receipt>,
}

impl Inbound {
    pub fn push(&mut self, parcel: Parcel) {
        if let Contents::Received(bytes) = parcel.contents
            && !bytes.is_empty()
        {
            let receipt = new_receipt();
            self.held.push_back((Arc::downgrade(&receipt), parcel::cost(bytes.len())));
            self.unopened.push_back(Arrival { phase: parcel.label.phase, bytes, receipt });
        }
    }

    /// The cost of all the parcels that this node is done with.
    pub fn released(&mut self) -> u64 {
        while let Some((_, cost)) = self.held.pop_front_if(|(receipt, _)| receipt.strong_count() == 0) {
            self.released += cost;
        }
        self.released
    }

    /// Whether all that has arrived in a phase has gone to the workers.
    pub fn has_unpacked(&self, phase: u64) -> bool {
        self.unopened.front().is_none_or(|arrival| arrival.phase > phase)
    }

    /// Unpacks the messages of a phase, up to the first that must wait.
    pub fn unpack(&mut self, phase: u64, delivery: &mut Delivery) -> Result<(), Error> {
        while !self.has_unpacked(phase) && self.unpack_next(delivery)? {
            self.unopened.pop_front_if(|arrival| arrival.bytes.is_empty());
        }
        Ok(())
    }

    /// Tells whether it got any further.
    fn unpack_next(&mut self, delivery: &mut Delivery) -> Result<bool, Error> {
        self.released();
        let has_earlier_parcels = self.held.len() > self.unopened.len();
        let Some(Arrival { bytes, receipt, .. }) = self.unopened.front_mut() else { return Ok(false) };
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
        if header.length > ASSEMBLY_BYTES as usize && has_earlier_parcels {
            return Ok(false);
        }
        let Some(receipt) = delivery.reserve(header.length) else { return Ok(false) };
        bytes.extract_to(Header::BYTES);
        self.assembly = Some(Assembly { header, bytes: Vec::with_capacity(header.length), receipt });
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use timely::dataflow::channels::ContainerBytes;

    use super::super::outbound::Outbound;
    use super::*;
    use crate::plan::NetworkPlan;

    /// Moves the parcels that may go over a connection, and gives their bytes.
    fn transfer(outbound: &mut Outbound, inbound: &mut Inbound, plan: NetworkPlan) -> u64 {
        outbound.add_credit(inbound.released());
        let mut moved = 0;
        while let Some(parcel) = outbound.next_parcel(true, 0) {
            let mut wire = Vec::new();
            parcel.into_bytes(&mut wire);
            assert_eq!(wire.len(), parcel.length_in_bytes());
            assert!(wire.len() as u64 <= plan.parcel_bytes());
            moved += wire.len() as u64;
            inbound.push(Parcel::from_bytes(BytesMut::from(wire).freeze()));
        }
        moved
    }

    #[test]
    fn messages_of_any_length_arrive_whole_and_in_order_within_the_window_and_the_shared_room() {
        const SENDERS: usize = 3;
        let plan = NetworkPlan::least(SENDERS + 1, 1, 1);
        let mut random = fastrand::Rng::with_seed(1);
        let mut links = [(); SENDERS].map(|()| (Outbound::new(0, plan), Inbound::default()));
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
        let [mut first, mut other] = [(); 2].map(|()| Inbound::default());
        for (inbound, content, hot_keys) in
            [(&mut other, Content::HotRows, 1), (&mut first, Content::HotKey, 0)]
        {
            assert!(delivery.messages.is_empty());
            let mut outbound = Outbound::new(0, plan);
            outbound.push(Message::new(0, content, vec![1]), hot_keys);
            assert!(transfer(&mut outbound, inbound, plan) > 0);
            inbound.unpack(0, &mut delivery).unwrap();
        }
        other.unpack(0, &mut delivery).unwrap();
        let contents: Vec<_> = delivery.messages.iter().map(|message| message.content).collect();
        assert_eq!(contents, [Content::HotKey, Content::HotRows]);
    }
}
