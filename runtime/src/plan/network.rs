//! The sizes that all nodes agree on before they connect, and the memory that follows from them.

use serde::{Deserialize, Serialize};

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;

/// A node puts long messages together in this much room, or one at a time if they are longer still.
pub(crate) const ASSEMBLY_BYTES: u64 = 512 * KIB;
/// The most nodes whose values one node combines in a reduction.
pub(crate) const REDUCTION_FAN_IN: usize = 4;

const LEAST_WINDOW_BYTES: u64 = 64 * KIB;
/// The most that all of a node's windows together have above their least.
const MOST_POOL_BYTES: u64 = 6 * MIB;
/// The size of buffer that timely asks for. It may be given a smaller one, but no larger.
const MOST_SLAB_BYTES: u64 = MIB;
/// A parcel that does not fit the rest of a slab wastes that, so it must be a small part of one.
const PARCELS_PER_SLAB: u64 = 4;
/// Rows wait for others until they have so many bytes, or half of a parcel's.
const MOST_BATCH_BYTES: u64 = 32 * KIB;
/// What each worker adds to the gateway's queue: the rows of two steps of its scan.
const QUEUE_BYTES_PER_WORKER: u64 = 256 * KIB;

/// A connection holds a window in either direction, with the slabs' waste and a slab at each end.
const WINDOW_COPIES: u64 = 5;
/// And beside that, timely's buffer for writing, the buffers for encryption, and the stacks of two threads.
const CONNECTION_BYTES: u64 = 176 * KIB;

/// The shape of a job's cluster.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct NetworkPlan {
    pub(crate) nodes: usize,
    /// The workers on each node.
    pub workers: usize,
    /// The exchanges that may be open at once. Each has its own windows, so that none can block another.
    pub(crate) levels: usize,
    /// The bytes that one node may have sent another in one of them, and not yet seen consumed.
    pub(crate) window: u64,
}

impl NetworkPlan {
    /// With the smallest windows.
    pub(crate) fn least(nodes: usize, workers: usize, levels: usize) -> Self {
        Self { nodes, workers, levels, window: LEAST_WINDOW_BYTES }
    }

    /// With windows that share about so many bytes more.
    pub(crate) fn widened(self, spare: u64) -> Self {
        let pool = (spare / WINDOW_COPIES).min(MOST_POOL_BYTES);
        Self {
            window: self.window + pool.checked_div(self.connections() * self.levels as u64).unwrap_or(0),
            ..self
        }
    }

    /// The size of timely's network buffers.
    pub fn slab_bytes(self) -> u64 {
        // Timely expects every message to start at a whole word.
        (self.window / 2).min(MOST_SLAB_BYTES) / KIB * KIB
    }

    pub(crate) fn parcel_bytes(self) -> u64 {
        self.slab_bytes() / PARCELS_PER_SLAB
    }

    /// The rows for one node that are worth a parcel.
    pub(crate) fn batch_bytes(self) -> u64 {
        (self.parcel_bytes() / 2).min(MOST_BATCH_BYTES)
    }

    /// What the gateway may hold before it makes parcels of it. That is more than a batch for every node,
    /// so a full queue always has a parcel that is due.
    pub(crate) fn queue_bytes(self) -> u64 {
        self.connections() * self.batch_bytes() + self.workers as u64 * QUEUE_BYTES_PER_WORKER
    }

    /// All that a node holds for its connections.
    pub(crate) fn memory_bytes(self) -> u64 {
        if self.nodes == 1 {
            return 0;
        }
        // A message's buffer may be half as long again as its rows.
        let queue = self.queue_bytes() * 3 / 2;
        let level = self.connections() * WINDOW_COPIES * self.window + queue + ASSEMBLY_BYTES;
        self.connections() * CONNECTION_BYTES + self.levels as u64 * level
    }

    fn connections(self) -> u64 {
        self.nodes as u64 - 1
    }
}
