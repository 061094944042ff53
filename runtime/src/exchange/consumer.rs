//! What a channel needs of the operator that has it open.

use std::time::Duration;

use spilljoin_formats::Allowance;
use spilljoin_frames::{Row, RowBuffer};

use super::message::Content;
use crate::error::Error;

/// The task that has a channel open.
pub(crate) trait Host {
    /// Lets the worker's other tasks go on. If all of them are idle, the worker may sleep for so long.
    fn pause(&self, patience: Duration);

    /// Takes the memory for longer rows or larger pages.
    fn make_room(&self, wanted: Allowance) -> Result<(), Error>;

    /// Counts bytes that went to other workers.
    fn count_sent(&self, bytes: u64);
}

/// What a worker does with the rows that are routed to it.
pub(crate) trait Consumer {
    /// Takes rows, from this worker or another.
    fn take(&mut self, content: Content, rows: &[u8], count: u64) -> Result<(), Error>;

    /// Does any work that can be brought forward, since the other workers have held this one up for a while.
    fn use_stall(&mut self) -> Result<(), Error> {
        Ok(())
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
pub(crate) struct NoRows;

impl Consumer for NoRows {
    fn take(&mut self, content: Content, _: &[u8], _: u64) -> Result<(), Error> {
        Err(content.unexpected())
    }
}

/// A function takes the rows, laid end to end, and their number.
impl<F: FnMut(&[u8], u64) -> Result<(), Error>> Consumer for F {
    fn take(&mut self, _: Content, rows: &[u8], count: u64) -> Result<(), Error> {
        self(rows, count)
    }
}
