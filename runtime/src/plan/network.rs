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
const MOST_POOL_BYTES: u64 = 12 * MIB;
const MOST_WINDOW_BYTES: u64 = 4 * MIB;
/// A parcel is at most one part in so many of the window, and credit is returned in steps of such a part. Less than two
/// steps are ever withheld, so a sender whose rows have been consumed has room for a parcel.
const WINDOW_PARTS: u64 = 4;
/// What each worker adds to the gateway's queue: the rows of two steps of its scan.
const QUEUE_BYTES_PER_WORKER: u64 = 256 * KIB;

/// A connection holds a window of what has arrived, with the allocator's waste, and a parcel that waits for its socket.
const WINDOW_COPIES: u64 = 2;
/// And beside that, its keys and its queues.
const CONNECTION_BYTES: u64 = 16 * KIB;
/// One thread carries the parcels of so many workers. Encrypting them is most of its work.
const WORKERS_PER_CARRIER: usize = 4;
/// Such a thread's stack, and its copies of a parcel that it compresses and encrypts.
const CARRIER_BYTES: u64 = 256 * KIB;
const CARRIER_PARCELS: u64 = 5;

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
    /// No parcel is longer.
    pub const MOST_PARCEL_BYTES: usize = 256 << 10;

    /// With the smallest windows.
    pub(crate) fn least(nodes: usize, workers: usize, levels: usize) -> Self {
        Self { nodes, workers, levels, window: LEAST_WINDOW_BYTES }
    }

    /// With windows that share about so many bytes more.
    pub(crate) fn widened(self, spare: u64) -> Self {
        let pool = (spare / WINDOW_COPIES).min(MOST_POOL_BYTES);
        let window = self.window + pool.checked_div(self.connections() * self.levels as u64).unwrap_or(0);
        Self { window: window.min(MOST_WINDOW_BYTES), ..self }
    }

    /// The threads that carry a node's parcels. Each direction of a connection belongs to one of them.
    pub fn carriers(self) -> usize {
        self.workers.div_ceil(WORKERS_PER_CARRIER).min(2 * (self.nodes - 1))
    }

    pub(crate) fn credit_bytes(self) -> u64 {
        self.window / WINDOW_PARTS
    }

    pub(crate) fn parcel_bytes(self) -> u64 {
        self.credit_bytes().min(Self::MOST_PARCEL_BYTES as u64)
    }

    /// The rows for one node that are worth a parcel.
    pub(crate) fn batch_bytes(self) -> u64 {
        self.parcel_bytes() * 3 / 4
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
        let carriers = self.carriers() as u64 * (CARRIER_BYTES + CARRIER_PARCELS * self.parcel_bytes());
        carriers + self.connections() * CONNECTION_BYTES + self.levels as u64 * level
    }

    fn connections(self) -> u64 {
        self.nodes as u64 - 1
    }
}
