//! How the workers of all nodes keep to one limit on their rows.
//!
//! The first node has the count of the rows that are left. Its own workers take from that directly. Those of other
//! nodes send a claim to the first worker, and wait for their allotment.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::channel::Channel;
use super::consumer::NoRows;
use super::message::{Content, Message, decode, encode};
use crate::error::Error;

const KEEPER: usize = 0;

/// The rows that are left. Any node but the first only learns when there are none.
pub(crate) struct Quota(AtomicU64);

impl Quota {
    pub fn new(rows: u64) -> Self {
        Self(rows.into())
    }

    pub fn is_used_up(&self) -> bool {
        self.0.load(Relaxed) == 0
    }

    /// Takes as many of the rows as it can, and gives how many were left before.
    fn take(&self, rows: u64) -> u64 {
        self.0.update(Relaxed, Relaxed, |left| left.saturating_sub(rows))
    }
}

impl<'a> Channel<'a> {
    /// Makes it a channel for claims on a quota, and not for rows.
    pub fn for_quota(mut self, quota: &'a Quota) -> Self {
        self.end_rows();
        self.quota = Some(quota);
        self
    }

    /// Takes so many rows from the quota, and gives how many were left before.
    pub fn claim(&mut self, rows: u64) -> Result<u64, Error> {
        let quota = self.quota.ok_or_else(|| Content::Claim.unexpected())?;
        if self.level.is_local(KEEPER) || quota.is_used_up() {
            return Ok(quota.take(rows));
        }
        self.post(Message::new(KEEPER, Content::Claim, encode(&(self.endpoint.index(), rows))?));
        self.wait_until(&mut NoRows, |channel| channel.allotment.is_some())?;
        Ok(self.allotment.take().unwrap_or(0))
    }

    /// Deals with a claim or an allotment.
    pub(super) fn receive_for_quota(&mut self, message: &Message) -> Result<(), Error> {
        let quota = self.quota.ok_or_else(|| message.content.unexpected())?;
        if message.content == Content::Claim {
            let (worker, rows): (usize, u64) = decode(message.bytes())?;
            let answer = (quota.take(rows), quota.is_used_up());
            self.post(Message::new(worker, Content::Allotment, encode(&answer)?));
            return Ok(());
        }
        let (left, is_used_up): (u64, bool) = decode(message.bytes())?;
        self.allotment = Some(left);
        if is_used_up {
            quota.0.store(0, Relaxed);
        }
        Ok(())
    }
}
