//! The receiving side of an exchange of rows.

use spilljoin_formats::Allowance;

use super::channel::MessageHandler;
use super::message::{Content, LongRow, Message, decode};
use crate::error::Error;

/// What a worker does with the rows that are routed to it.
pub(crate) trait Consumer: MessageHandler {
    /// Takes rows, from this worker or another.
    fn take(&mut self, content: Content, rows: &[u8], count: u64) -> Result<(), Error>;

    /// Has the join lend the memory for longer rows or larger pages.
    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error>;

    /// Whether every worker has been sent the partners of this key.
    fn has_partners(&self, _key: &[u8]) -> bool {
        false
    }
}

/// Deals with the messages that every consumer gets: rows, and the announcements of long ones.
pub(crate) fn deliver(message: &Message, consumer: &mut impl Consumer) -> Result<(), Error> {
    match message.content {
        Content::Rows | Content::HotRows => {
            consumer.take(message.content, message.bytes(), message.row_count)
        }
        Content::LongRow => {
            let row: LongRow = decode(message.bytes())?;
            consumer.make_room(Allowance { row: row.bytes, pages: 0 })
        }
        _ => Err(message.unexpected()),
    }
}
