//! The receiving side of an exchange of rows.

use spilljoin_formats::Allowance;
use spilljoin_frames::{Row, RowBuffer};

use super::message::Content;
use crate::error::Error;

/// What a worker does with the rows that are routed to it.
pub(crate) trait Consumer {
    /// Takes rows, from this worker or another.
    fn take(&mut self, content: Content, rows: &[u8], count: u64) -> Result<(), Error>;

    /// Has the join lend the memory for longer rows or larger pages.
    fn make_room(&mut self, wanted: Allowance) -> Result<(), Error>;

    /// Deals with whatever has arrived for the stages that it feeds, and tells whether there was anything.
    fn serve_later_stages(&mut self) -> Result<bool, Error> {
        Ok(false)
    }

    /// What every worker needs before a key that this one owns can be spread, unless it exceeds `limit`
    /// bytes. A build key needs nothing.
    fn partners(&mut self, _key: Row, _limit: usize) -> Result<Option<RowBuffer>, Error> {
        Ok(Some(RowBuffer::default()))
    }

    /// Takes what a hot key's owner gave as its partners.
    fn add_partners(&mut self, _key: &[u8], _partners: &[u8]) {}
}

/// Stands in for a consumer where no rows are sent.
pub(super) struct NoRows;

impl Consumer for NoRows {
    fn take(&mut self, content: Content, _: &[u8], _: u64) -> Result<(), Error> {
        Err(content.unexpected())
    }

    fn make_room(&mut self, _: Allowance) -> Result<(), Error> {
        Err(Content::LongRow.unexpected())
    }
}
