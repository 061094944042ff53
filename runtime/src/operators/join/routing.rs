//! Chooses how a join's rows are sent between workers.

use spilljoin_frames::ByteSize;

use crate::job::Exchange;
use crate::plan::{JoinMethod, Routing};

/// A broadcast also makes every worker build the whole table, so it must save far more than it sends.
const BROADCAST_MARGIN: u64 = 4;

/// Workers that can share a table copy only one so small that building it again costs next to nothing.
const MOST_COPIED_IN_PROCESS: u64 = 2 << 20;

/// What the choice depends on.
pub(super) struct RoutingFacts {
    pub requested: Exchange,
    pub method: JoinMethod,
    pub has_keys: bool,
    pub keeps_order: bool,
    /// The workers of all nodes.
    pub peers: u64,
    /// Whether they are threads of one process, and may probe each other's tables.
    pub can_share: bool,
    /// Whether the workers would have to agree afterwards, by way of the disk, on which copied build rows have a match.
    pub settles_copies: bool,
    pub build_bytes: Option<u64>,
    pub probe_bytes: Option<u64>,
    /// About how much memory all build rows would take together.
    pub build_memory: Option<u64>,
    /// The bytes of frames that every worker has.
    pub join_memory: u64,
}

impl RoutingFacts {
    /// The routing, and the reason that the report gives for it.
    pub fn choose(&self) -> (Routing, String) {
        let peers = self.peers;
        match self.requested {
            Exchange::Hash => return (Routing::Hash, "--exchange asks for it".into()),
            Exchange::Broadcast => return (Routing::Broadcast, "--exchange asks for it".into()),
            Exchange::Auto => {}
        }
        if peers == 1 {
            return (Routing::Hash, "there is one worker".into());
        }
        if self.method == JoinMethod::NestedLoop {
            return (Routing::Broadcast, "there is no key, so every pair of rows must meet".into());
        }
        let divided = if self.has_keys { Routing::Skew } else { Routing::Range };
        let fits_in =
            |workers: u64| self.build_memory.is_some_and(|bytes| bytes / workers <= self.join_memory);
        if self.keeps_order && self.can_share && fits_in(peers) {
            return (
                Routing::Hash,
                "the workers can share one table, so the left rows keep their order".into(),
            );
        }
        if self.keeps_order && fits_in(1) {
            return (Routing::Broadcast, "a copy fits each worker, so the left rows keep their order".into());
        }
        let (Some(build), Some(probe)) = (self.build_bytes, self.probe_bytes) else {
            return (divided, "the size of a pipe is unknown".into());
        };
        let sizes =
            format!("the build side is about {} and the probe side {}", ByteSize(build), ByteSize(probe));
        if build.saturating_mul(peers * BROADCAST_MARGIN) > probe {
            (divided, format!("{sizes}, so {peers} copies of it would not pay"))
        } else if self.can_share && (build > MOST_COPIED_IN_PROCESS || self.settles_copies) {
            (divided, format!("{sizes}, and the workers can share one table if it fits"))
        } else if !fits_in(1) {
            (divided, format!("{sizes}, but a copy might not fit a worker's memory"))
        } else {
            (Routing::Broadcast, format!("{sizes}, so {peers} copies of it cost less to send"))
        }
    }
}
