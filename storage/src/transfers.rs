//! The room that a process has for traffic with object stores, and the count of that traffic.

use std::iter::Sum;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

const MIB: u64 = 1 << 20;

/// The client's code, its threads and the trusted certificates.
const CLIENT_BYTES: u64 = if cfg!(debug_assertions) { 7 * MIB } else { 5 * MIB };
/// The buffers of HTTP and TLS for one connection.
const CONNECTION_BYTES: u64 = 3 * MIB / 8;
/// Each direction's buffers get one part in so many of the cap.
const BUFFER_PARTS: u64 = 10;
/// There is one connection for reading for so much of the cap.
const CAP_PER_CONNECTION: u64 = 12 * MIB;

/// What a process may hold of what it reads from servers and writes to them.
#[derive(Clone, Debug)]
pub struct TransferLimits {
    /// The process's cap on memory, of which transfers get a share.
    pub memory_cap: u64,
    /// Where bytes wait that do not fit in that share.
    pub scratch_dir: PathBuf,
    /// The most that the process may hold on disk, for this and all else.
    pub max_spill: Option<u64>,
}

/// The transfers' share of a cap.
#[derive(Clone, Copy, Debug)]
pub struct TransferMemory {
    /// For fetched bytes, and as much again for bytes that are to be uploaded.
    pub(crate) buffer_bytes: u64,
    pub(crate) downloads: usize,
    pub(crate) uploads: usize,
}

impl TransferMemory {
    /// The share of this cap.
    pub fn of_cap(cap: u64) -> Self {
        let downloads = (cap / CAP_PER_CONNECTION).clamp(4, 64) as usize;
        Self {
            buffer_bytes: (cap / BUFFER_PARTS).clamp(2 * MIB, 1024 * MIB),
            downloads,
            uploads: downloads / 2,
        }
    }

    /// All that a process holds if it reads objects, writes them, or does both.
    pub fn bytes(self, reads: bool, writes: bool) -> u64 {
        let direction = |connections: usize| self.buffer_bytes + connections as u64 * CONNECTION_BYTES;
        u64::from(reads || writes) * CLIENT_BYTES
            + u64::from(reads) * direction(self.downloads)
            + u64::from(writes) * direction(self.uploads)
    }
}

/// Traffic with object stores and web servers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Transfers {
    /// The requests that were sent.
    pub requests: u64,
    /// Those of them that repeated one which had failed.
    pub retries: u64,
    /// The bytes of objects that were received.
    pub bytes_read: u64,
    /// The bytes of objects that were uploaded.
    pub bytes_written: u64,
}

impl Sum for Transfers {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, more| Self {
            requests: sum.requests + more.requests,
            retries: sum.retries + more.retries,
            bytes_read: sum.bytes_read + more.bytes_read,
            bytes_written: sum.bytes_written + more.bytes_written,
        })
    }
}
