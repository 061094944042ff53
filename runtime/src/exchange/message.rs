//! What one worker sends another: a run of bytes, as a timely container.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use spilljoin_frames::RowBuffer;
use timely::Accountable;
use timely::bytes::arc::Bytes;
use timely::communication::Push;
use timely::dataflow::channels::pushers::exchange::Distributor;
use timely::dataflow::channels::{ContainerBytes, Message as Stamped, Stamp};

use crate::error::Error;

/// What a message's bytes are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Content {
    /// Nothing that a worker sends. A header that cannot be read gives this, and the receiver fails.
    #[default]
    Invalid,
    /// Rows for the join.
    Rows,
    /// Probe rows of hot keys, to be joined with the partners that every worker has.
    HotRows,
    /// The key-only row of a hot probe key. Its owner is asked to send every worker its partners.
    PartnerRequest,
    /// That key-only row, and then its partners.
    Partners,
    /// One worker's part of an all-gather.
    AllGather,
    /// A [`LongRow`].
    LongRow,
}

/// Asks a worker to make room for rows of this length.
#[derive(Serialize, Deserialize)]
pub(super) struct LongRow {
    pub bytes: u64,
}

/// The bytes of a message that holds a value and not rows.
pub(super) fn encode(value: &impl Serialize) -> Result<Vec<u8>, Error> {
    bincode::serialize(value).map_err(|error| Error::Bug(format!("cannot encode a message: {error}")))
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    bincode::deserialize(bytes).map_err(|error| Error::Bug(format!("cannot decode a message: {error}")))
}

#[derive(Clone, Default)]
pub(crate) struct Message {
    /// The worker that it goes to. Only the sender needs this, so it does not cross a socket.
    to: usize,
    pub content: Content,
    /// The number of its rows, so that the receiver need not walk them to count them.
    pub(super) row_count: u64,
    body: Body,
}

#[derive(Clone, Default)]
enum Body {
    /// What timely leaves in place of a message that it has taken.
    #[default]
    Taken,
    /// Shared, so that sending to every thread of a process copies nothing.
    Local(Arc<Vec<u8>>),
    /// Part of a network buffer.
    Received(Bytes),
}

impl Message {
    pub(super) fn new(to: usize, content: Content, bytes: Arc<Vec<u8>>) -> Self {
        Self { to, content, row_count: 0, body: Body::Local(bytes) }
    }

    pub(super) fn of_rows(to: usize, content: Content, rows: RowBuffer, row_count: u64) -> Self {
        let mut bytes = rows.into_bytes();
        // The window counts a message's length, so its buffer must not be much larger.
        bytes.shrink_to(bytes.len() + bytes.len() / 2);
        Self { to, content, row_count, body: Body::Local(Arc::new(bytes)) }
    }

    pub(super) fn is_for(&self, worker: usize) -> bool {
        self.to == worker
    }

    /// The memory that a thread of this process sent, to use again.
    pub(super) fn local_bytes(&self) -> Option<Arc<Vec<u8>>> {
        if let Body::Local(bytes) = &self.body { Some(Arc::clone(bytes)) } else { None }
    }

    pub fn bytes(&self) -> &[u8] {
        match &self.body {
            Body::Taken => &[],
            Body::Local(bytes) => bytes,
            Body::Received(bytes) => bytes,
        }
    }

    /// The error for a message that has no place in the current phase.
    pub(super) fn unexpected(&self) -> Error {
        Error::Bug(format!("a message of the kind {:?} came out of turn", self.content))
    }
}

impl Accountable for Message {
    fn record_count(&self) -> i64 {
        i64::from(!matches!(self.body, Body::Taken))
    }
}

/// What precedes a message's bytes on a socket.
#[derive(Default, Serialize, Deserialize)]
struct WireHeader {
    content: Content,
    row_count: u64,
    length: usize,
}

/// Timely wants every message to be a whole number of words, so the header and the bytes are padded.
const WORD_BYTES: usize = 8;
const HEADER_BYTES: usize = 3 * WORD_BYTES;

impl ContainerBytes for Message {
    fn from_bytes(mut bytes: Bytes) -> Self {
        let header: WireHeader = decode(&bytes.extract_to(HEADER_BYTES)).unwrap_or_default();
        Self {
            to: 0,
            content: header.content,
            row_count: header.row_count,
            body: Body::Received(bytes.extract_to(header.length)),
        }
    }

    fn length_in_bytes(&self) -> usize {
        HEADER_BYTES + self.bytes().len().next_multiple_of(WORD_BYTES)
    }

    fn into_bytes<W: std::io::Write>(&self, writer: &mut W) {
        let length = self.bytes().len();
        let header = WireHeader { content: self.content, row_count: self.row_count, length };
        let padding = &[0; WORD_BYTES][..length.next_multiple_of(WORD_BYTES) - length];
        // No write can fail: the header fits its array, and the writer has room for `length_in_bytes`.
        let mut encoded = [0; HEADER_BYTES];
        let _ = bincode::serialize_into(&mut encoded[..], &header);
        for part in [&encoded, self.bytes(), padding] {
            let _ = writer.write_all(part);
        }
    }
}

/// Hands each message to the worker that it names.
pub(super) struct ByAddress;

impl Distributor<Message> for ByAddress {
    fn partition<T: Clone, P: Push<Stamped<T, Message>>>(
        &mut self,
        message: &mut Message,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        Stamped::push_at(message, stamp.clone(), &mut pushers[message.to]);
    }

    fn flush<T: Clone, P: Push<Stamped<T, Message>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}

#[cfg(test)]
mod tests {
    use timely::bytes::arc::BytesMut;

    use super::Content::*;
    use super::*;

    #[test]
    fn every_content_and_length_crosses_a_socket() {
        let contents = [Rows, HotRows, PartnerRequest, Partners, AllGather, Content::LongRow];
        for (length, content) in (0..20).zip(contents.into_iter().cycle()) {
            let sent = Message { row_count: 7, ..Message::new(3, content, Arc::new((0..length).collect())) };
            let mut wire = Vec::new();
            sent.into_bytes(&mut wire);
            assert_eq!(wire.len(), sent.length_in_bytes());
            let received = Message::from_bytes(BytesMut::from(wire).freeze());
            assert_eq!(received.content, content);
            assert_eq!(received.row_count, 7);
            assert_eq!(received.bytes(), sent.bytes());
            assert_eq!(received.record_count(), 1);
        }
    }

    #[test]
    fn an_unreadable_header_does_not_pass_for_rows() {
        let received = Message::from_bytes(BytesMut::from(vec![0xff; HEADER_BYTES]).freeze());
        assert_eq!(received.content, Invalid);
    }
}
