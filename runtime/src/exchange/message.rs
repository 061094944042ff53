//! What one worker sends another: a run of bytes, as a timely container.

use std::io::Write;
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

/// The address of a message for every worker.
pub(super) const EVERYONE: usize = u32::MAX as usize;

/// Timely wants whatever it serialises to be a whole number of words.
pub(super) const WORD_BYTES: usize = 8;

/// What a message's bytes are. `hot_keys` says how those about hot keys follow each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Content {
    /// Nothing that a worker sends. A header that cannot be read gives this, and the receiver fails.
    #[default]
    Invalid,
    /// Rows for the operator.
    Rows,
    /// Rows of hot keys. A hash join has their partners at every worker, and a join by order sets them aside.
    HotRows,
    /// The length of row that the receiver is to make room for.
    LongRow,
    /// A key that one worker finds frequent, for its owner.
    Sighting,
    /// The owner's verdict on that, for the coordinator.
    Verdict,
    /// The key-only row of a key that is now hot, and then its partners.
    HotKey,
    /// Tells a worker that one of its sightings has been dealt with.
    Acknowledgement,
    /// What a subtree of workers adds to a reduction.
    Part,
    /// The result of a reduction.
    Total,
    /// A worker's number, and the rows that it would like to give under a limit.
    Claim,
    /// The rows that were left before that claim.
    Allotment,
}

impl Content {
    /// Whether the message may wait until others fill a parcel with it.
    pub(super) fn is_bulk(self) -> bool {
        matches!(self, Content::Rows | Content::HotRows)
    }

    /// The error for a message that has no place in the current phase.
    pub fn unexpected(self) -> Error {
        Error::Bug(format!("a message of the kind {self:?} came out of turn"))
    }
}

/// The bytes of a message that holds a value and not rows.
pub(super) fn encode(value: &impl Serialize) -> Result<Vec<u8>, Error> {
    bincode::serialize(value).map_err(|error| Error::Bug(format!("cannot encode a message: {error}")))
}

pub(super) fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, Error> {
    bincode::deserialize(bytes).map_err(|error| Error::Bug(format!("cannot decode a message: {error}")))
}

#[derive(Clone, Default)]
pub(super) struct Message {
    /// The worker that it goes to, among those of all nodes, or [`EVERYONE`].
    pub to: usize,
    pub content: Content,
    /// The number of its rows, so that the receiver need not walk them to count them.
    pub row_count: u64,
    body: Body,
}

#[derive(Clone, Default)]
enum Body {
    /// What timely leaves in place of a message that it has taken.
    #[default]
    Taken,
    /// Shared, so that sending to every thread of a process copies nothing.
    Local(Arc<Vec<u8>>),
    /// Part of a parcel. Dropping the receipt tells the gateway.
    Received { bytes: Bytes, _receipt: Option<Arc<dyn Send + Sync>> },
}

impl Message {
    pub fn new(to: usize, content: Content, bytes: impl Into<Arc<Vec<u8>>>) -> Self {
        Self { to, content, row_count: 0, body: Body::Local(bytes.into()) }
    }

    pub fn of_rows(to: usize, content: Content, rows: RowBuffer, row_count: u64) -> Self {
        let mut bytes = rows.into_bytes();
        // The window counts a message's length, so its buffer must not be much larger.
        bytes.shrink_to(bytes.len() + bytes.len() / 2);
        Self { row_count, ..Self::new(to, content, bytes) }
    }

    pub fn received(header: &Header, bytes: Bytes, receipt: Option<Arc<dyn Send + Sync>>) -> Self {
        Self {
            to: header.to as usize,
            content: header.content,
            row_count: header.row_count.into(),
            body: Body::Received { bytes, _receipt: receipt },
        }
    }

    /// What precedes its bytes on a socket.
    pub fn header(&self, hot_keys: u32) -> Header {
        Header {
            to: self.to as u32,
            content: self.content,
            row_count: self.row_count as u32,
            hot_keys,
            length: self.bytes().len(),
        }
    }

    pub fn bytes(&self) -> &[u8] {
        match &self.body {
            Body::Taken => &[],
            Body::Local(bytes) => bytes,
            Body::Received { bytes, .. } => bytes,
        }
    }

    /// The memory that a thread of this process sent, to use again.
    pub fn into_buffer(self) -> Option<Vec<u8>> {
        if let Body::Local(bytes) = self.body { Arc::into_inner(bytes) } else { None }
    }

    /// Its bytes, to keep for a while. A parcel must not be kept, since its sender waits for it.
    pub fn into_kept(self) -> Arc<Vec<u8>> {
        if let Body::Local(bytes) = self.body { bytes } else { Arc::new(self.bytes().to_vec()) }
    }
}

impl Accountable for Message {
    fn record_count(&self) -> i64 {
        i64::from(!matches!(self.body, Body::Taken))
    }
}

/// What precedes a message's bytes on a socket.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Header {
    to: u32,
    pub content: Content,
    row_count: u32,
    /// The hot keys that the sender's node had heard of. The receiver's must have heard of as many.
    pub hot_keys: u32,
    pub length: usize,
}

/// A value that always takes the same number of bytes on a socket.
pub(super) trait FixedSize: Default + Serialize + DeserializeOwned {
    const BYTES: usize;

    /// Gives the default for bytes that are too few or make no sense.
    fn read(bytes: &[u8]) -> Self {
        decode(bytes).unwrap_or_default()
    }

    /// Its writers all have room, so this cannot fail.
    fn write(&self, writer: &mut impl Write) {
        let _ = bincode::serialize_into(writer, self);
    }
}

impl FixedSize for Header {
    const BYTES: usize = 3 * WORD_BYTES;
}

/// Fills up the last word after so many bytes.
fn pad(length: usize, writer: &mut impl Write) {
    let _ = writer.write_all(&[0; WORD_BYTES][..length.next_multiple_of(WORD_BYTES) - length]);
}

/// Timely asks for this of any container that is exchanged, even among threads.
impl ContainerBytes for Message {
    fn from_bytes(mut bytes: Bytes) -> Self {
        let header = Header::read(&bytes.extract_to(Header::BYTES));
        Self::received(&header, bytes.extract_to(header.length), None)
    }

    fn length_in_bytes(&self) -> usize {
        Header::BYTES + self.bytes().len().next_multiple_of(WORD_BYTES)
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        self.header(0).write(writer);
        let _ = writer.write_all(self.bytes());
        pad(self.bytes().len(), writer);
    }
}

/// Hands each message to the timely worker that it names.
pub(super) struct ByAddress;

impl Distributor<Message> for ByAddress {
    fn partition<T: Clone, P: Push<Stamped<T, Message>>>(
        &mut self,
        sent: &mut Message,
        stamp: &Stamp<T>,
        pushers: &mut [P],
    ) {
        let receiver = sent.to % pushers.len();
        Stamped::push_at(sent, stamp.clone(), &mut pushers[receiver]);
    }

    fn flush<T: Clone, P: Push<Stamped<T, Message>>>(&mut self, _: &Stamp<T>, _: &mut [P]) {}
}

#[cfg(test)]
mod tests {
    use timely::bytes::arc::BytesMut;

    use super::Content::*;
    use super::*;

    #[test]
    fn every_content_and_length_reads_back() {
        let contents = [Rows, HotRows, LongRow, Sighting, Verdict, HotKey, Acknowledgement, Part, Total];
        for (length, content) in (0..20).zip(contents.into_iter().cycle()) {
            let sent = Message { row_count: 7, ..Message::new(3, content, Vec::from_iter(0..length)) };
            let mut wire = Vec::new();
            sent.into_bytes(&mut wire);
            assert_eq!(wire.len(), sent.length_in_bytes());
            let received = Message::from_bytes(BytesMut::from(wire).freeze());
            assert_eq!((received.to, received.content, received.row_count), (3, content, 7));
            assert_eq!(received.bytes(), sent.bytes());
            assert_eq!(received.record_count(), 1);
        }
    }

    #[test]
    fn an_unreadable_header_does_not_pass_for_rows() {
        let received = Message::from_bytes(BytesMut::from(vec![0xff; Header::BYTES]).freeze());
        assert_eq!(received.content, Invalid);
    }
}
