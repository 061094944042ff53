//! What one gateway sends another: a label, and the next bytes of its stream of messages.
//!
//! A message is a header and its bytes. One that is longer than a parcel starts a parcel of its own, and goes
//! on at the start of those that follow.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use timely::bytes::arc::{Bytes, BytesMut};

use crate::exchange::message::{FixedSize, Header, Message, WORD_BYTES};

/// What a parcel takes in memory beside its contents.
const OVERHEAD_BYTES: usize = 256;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(in crate::exchange) struct Label {
    pub level: usize,
    pub phase: u64,
    /// The phases that the sender has left, once this parcel has arrived.
    pub phases_left: u64,
    /// The cost of all the parcels that the sender has had from the receiver, and is done with.
    pub released: u64,
}

impl FixedSize for Label {
    const BYTES: usize = 4 * WORD_BYTES;
}

/// Some bytes of a message, with its header if they are the first.
pub(super) struct Piece {
    pub header: Option<Header>,
    pub message: Message,
    pub range: Range<usize>,
}

/// A parcel for another node. It refers to its messages, so their bytes are copied only into the socket.
pub struct Parcel {
    /// The label, and then each header.
    heads: Vec<u8>,
    pieces: Vec<Piece>,
}

impl Parcel {
    pub(super) fn new(label: Label, pieces: Vec<Piece>) -> Self {
        let mut heads = Vec::with_capacity(Label::BYTES + pieces.len() * Header::BYTES);
        label.write(&mut heads);
        pieces.iter().filter_map(|piece| piece.header).for_each(|header| header.write(&mut heads));
        Self { heads, pieces }
    }

    /// Its bytes, in order.
    pub fn parts(&self) -> Vec<&[u8]> {
        let (label, headers) = self.heads.split_at(Label::BYTES);
        let mut headers = headers.chunks(Header::BYTES);
        let mut parts = vec![label];
        for Piece { header, message, range } in &self.pieces {
            parts.extend(header.and_then(|_| headers.next()));
            parts.push(&message.bytes()[range.clone()]);
        }
        parts
    }
}

/// A parcel from another node.
pub(in crate::exchange) struct Arrival {
    pub label: Label,
    /// What has not been unpacked.
    pub contents: Bytes,
}

impl Arrival {
    /// Gives nothing for bytes that are too few for a parcel.
    pub fn read(bytes: Vec<u8>) -> Option<Self> {
        let label = Label::read(bytes.get(..Label::BYTES)?);
        let mut contents = BytesMut::from(bytes).freeze();
        contents.extract_to(Label::BYTES);
        Some(Self { label, contents })
    }
}

/// How much of the window a parcel with so many bytes takes. One that has only a label takes none.
pub(super) fn cost(length: usize) -> u64 {
    if length == 0 { 0 } else { (length + OVERHEAD_BYTES) as u64 }
}

/// The most bytes of contents in a parcel that may take so many in all.
pub(super) fn capacity(parcel_bytes: u64) -> usize {
    parcel_bytes as usize - OVERHEAD_BYTES
}
