//! What one gateway sends another: credit, and the next bytes of its stream of messages.
//!
//! A message is a header and its bytes. One that is longer than a parcel starts a parcel of its own, and goes
//! on at the start of those that follow.

use std::io::Write;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use timely::Accountable;
use timely::bytes::arc::{Bytes, BytesMut};
use timely::dataflow::channels::ContainerBytes;

use super::super::message::{Addressed, FixedSize, Header, Message, WORD_BYTES, pad};

/// What a parcel takes in a network buffer beside its contents: its label, and timely's headers.
const OVERHEAD_BYTES: usize = 128;

#[derive(Clone, Default)]
pub(super) struct Parcel {
    /// The node that it goes to. Only the sender needs this, so it does not cross a socket.
    pub to: usize,
    pub label: Label,
    pub contents: Contents,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Label {
    pub from: u32,
    /// The bytes of the contents.
    pub length: u32,
    pub phase: u64,
    /// The cost of all the parcels that the sender has had from the receiver, and is done with.
    pub released: u64,
}

impl FixedSize for Label {
    const BYTES: usize = 3 * WORD_BYTES;
}

#[derive(Clone, Default)]
pub(super) enum Contents {
    /// What timely leaves in place of a parcel that it has taken.
    #[default]
    Taken,
    /// The pieces are copied only once, into timely's network buffer.
    Packed(Vec<Piece>),
    Received(Bytes),
}

/// Some bytes of a message, with its header if they are the first.
#[derive(Clone)]
pub(super) struct Piece {
    pub header: Option<Header>,
    pub message: Message,
    pub range: Range<usize>,
}

/// How much of the window a parcel with so many bytes takes. One that has only credit takes none.
pub(super) fn cost(length: usize) -> u64 {
    if length == 0 { 0 } else { (length + OVERHEAD_BYTES) as u64 }
}

/// The most bytes of contents in a parcel that may take so many in all.
pub(super) fn capacity(parcel_bytes: u64) -> usize {
    parcel_bytes as usize - OVERHEAD_BYTES
}

impl Parcel {
    /// This parcel, with the bytes that it has received in memory of its own.
    pub fn copied(self) -> Self {
        match &self.contents {
            Contents::Received(bytes) => {
                Self { contents: Contents::Received(BytesMut::from(bytes.to_vec()).freeze()), ..self }
            }
            Contents::Taken | Contents::Packed(_) => self,
        }
    }
}

impl Addressed for Parcel {
    fn receiver(&self, _: usize) -> usize {
        self.to
    }
}

impl Accountable for Parcel {
    fn record_count(&self) -> i64 {
        i64::from(!matches!(self.contents, Contents::Taken))
    }
}

impl ContainerBytes for Parcel {
    fn from_bytes(mut bytes: Bytes) -> Self {
        let label = Label::read(&bytes.extract_to(Label::BYTES.min(bytes.len())));
        let contents = bytes.extract_to(bytes.len().min(label.length as usize));
        Self { to: 0, label, contents: Contents::Received(contents) }
    }

    fn length_in_bytes(&self) -> usize {
        Label::BYTES + (self.label.length as usize).next_multiple_of(WORD_BYTES)
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        self.label.write(writer);
        match &self.contents {
            Contents::Taken => {}
            Contents::Received(bytes) => _ = writer.write_all(bytes),
            Contents::Packed(pieces) => {
                for Piece { header, message, range } in pieces {
                    header.iter().for_each(|header| header.write(writer));
                    let _ = writer.write_all(&message.bytes()[range.clone()]);
                }
            }
        }
        pad(self.label.length as usize, writer);
    }
}
