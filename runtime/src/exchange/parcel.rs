//! What one worker sends another: a frame of bytes, as a timely container.

use std::sync::Arc;

use timely::Accountable;
use timely::bytes::arc::Bytes;
use timely::communication::Push;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message, Stamp};

/// What a parcel's bytes are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Content {
    /// Rows for the join.
    #[default]
    Rows,
    /// Probe rows of hot keys, to be joined with the partners that everyone has.
    HotRows,
    /// A hot probe key, whose owner is asked to send everyone its partners.
    Request,
    /// That key, then its partners.
    Partners,
    /// Something that every worker tells every other between two phases.
    Note,
    /// The length of a long row, for which every worker is to make room.
    LongRow,
}

const CONTENTS: [Content; 6] =
    [Content::Rows, Content::HotRows, Content::Request, Content::Partners, Content::Note, Content::LongRow];

#[derive(Clone, Default)]
pub(crate) struct Parcel {
    pub to: usize,
    pub content: Content,
    body: Body,
}

#[derive(Clone, Default)]
enum Body {
    /// What timely leaves in place of a parcel that it has taken.
    #[default]
    Taken,
    /// Shared, so that sending to every thread of a process copies nothing.
    Local(Arc<Vec<u8>>),
    /// Part of a network buffer.
    Received(Bytes),
}

impl Parcel {
    pub fn new(to: usize, content: Content, bytes: Arc<Vec<u8>>) -> Self {
        Self { to, content, body: Body::Local(bytes) }
    }

    /// The memory that a thread of this process sent, to use again.
    pub fn local_bytes(&self) -> Option<Arc<Vec<u8>>> {
        if let Body::Local(bytes) = &self.body { Some(Arc::clone(bytes)) } else { None }
    }

    pub fn bytes(&self) -> &[u8] {
        match &self.body {
            Body::Taken => &[],
            Body::Local(bytes) => bytes,
            Body::Received(bytes) => bytes,
        }
    }
}

impl Accountable for Parcel {
    fn record_count(&self) -> i64 {
        i64::from(!matches!(self.body, Body::Taken))
    }
}

/// On a socket: the length and the content in one word, then the bytes, padded to whole words.
impl ContainerBytes for Parcel {
    fn from_bytes(mut bytes: Bytes) -> Self {
        let header = spilljoin_frames::row::word(&bytes.extract_to(8), 0);
        Self {
            to: 0,
            content: CONTENTS[header as usize & 0xff],
            body: Body::Received(bytes.extract_to(header as usize >> 8)),
        }
    }

    fn length_in_bytes(&self) -> usize {
        8 + self.bytes().len().next_multiple_of(8)
    }

    fn into_bytes<W: std::io::Write>(&self, writer: &mut W) {
        let header = (self.bytes().len() as u64) << 8 | self.content as u64;
        let padding = &[0; 8][..self.length_in_bytes() - 8 - self.bytes().len()];
        // The writer is a buffer of exactly `length_in_bytes`, so it cannot fail.
        let _ =
            [&header.to_le_bytes(), self.bytes(), padding].iter().try_for_each(|part| writer.write_all(part));
    }
}

/// Hands each parcel to the worker that it names.
pub(super) struct ByAddress;

impl Distributor<Parcel> for ByAddress {
    fn partition<T: Clone, P: Push<Message<T, Parcel>>>(
        &mut self,
        parcel: &mut Parcel,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        Message::push_at(parcel, stamp.clone(), &mut pushers[parcel.to]);
    }

    fn flush<T: Clone, P: Push<Message<T, Parcel>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}

#[cfg(test)]
mod tests {
    use timely::bytes::arc::BytesMut;

    use super::*;

    #[test]
    fn every_content_and_length_crosses_a_socket() {
        for (length, content) in (0..20).zip(CONTENTS.into_iter().cycle()) {
            let (parcel, mut wire) = (Parcel::new(3, content, Arc::new((0..length).collect())), Vec::new());
            parcel.into_bytes(&mut wire);
            assert_eq!(wire.len(), parcel.length_in_bytes());
            let received = Parcel::from_bytes(BytesMut::from(wire).freeze());
            assert_eq!(
                (received.content, received.bytes(), received.record_count()),
                (content, parcel.bytes(), 1)
            );
        }
    }
}
