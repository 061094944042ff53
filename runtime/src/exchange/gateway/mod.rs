//! A node's gateway: what its workers exchange with those of other nodes, as *parcels* of bounded size.
//!
//! The gateway packs messages into parcels (`outbound`), and unpacks those that arrive (`inbound`). A node may have only
//! a window of parcels on their way to another, which returns *credit* as its workers consume them. A parcel's label
//! also tells when its sender has left a phase (`forwarder`).
//!
//! The gateway has no thread and no socket. It rings for whoever carries its parcels, when a node needs attention.

mod forwarder;
mod inbound;
mod outbound;
mod parcel;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, MutexGuard};

use spilljoin_platform::lock;

use self::forwarder::Forwarder;
pub(super) use self::parcel::Arrival;
pub use self::parcel::Parcel;
use super::mailboxes::Mailboxes;
use crate::plan::NetworkPlan;

/// Asks for a node to be attended to soon. It is called from any thread, and must not call back.
pub type Bell = Arc<dyn Fn(usize) + Send + Sync>;

/// The gateway of one level.
pub(super) struct Gateway {
    forwarder: Mutex<Forwarder>,
    /// The cost of the messages that are not yet in a parcel.
    queued: Arc<AtomicU64>,
    queue_limit: u64,
}

impl Gateway {
    pub fn new(plan: NetworkPlan, node: usize, level: usize, mailboxes: Arc<Mailboxes>, bell: &Bell) -> Self {
        let forwarder = Forwarder::new(plan, node, level, mailboxes, bell);
        Self { queued: forwarder.queued(), forwarder: forwarder.into(), queue_limit: plan.queue_bytes() }
    }

    /// Whoever holds both this lock and that of the mailboxes takes this one first.
    pub fn lock(&self) -> MutexGuard<'_, Forwarder> {
        lock(&self.forwarder)
    }

    /// Whether a worker may send more rows. It is woken when that changes.
    pub fn has_room(&self) -> bool {
        self.queued.load(SeqCst) <= self.queue_limit
    }
}
