//! Where a worker spills, and how much its process may hold on disk.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use spilljoin_frames::ByteSize;

use crate::{Error, SpillCompression};

/// The size of one read or write, where there is that much to transfer.
pub const SPILL_BUFFER_BYTES: usize = 256 << 10;

/// With direct I/O, so many more buffers may be on their way to the disk.
pub const WRITES_BEHIND: usize = 6;

/// Direct I/O needs buffers, offsets and lengths that are multiples of this.
pub(crate) const PAGE: usize = 4096;

/// Where and how one worker spills.
#[derive(Clone, Debug)]
pub struct SpillConfig {
    /// The directory whose file system takes the spill file.
    pub dir: PathBuf,
    /// The limit that the workers of a process share.
    pub quota: Arc<SpillQuota>,
    /// Whether blocks are compressed.
    pub compression: SpillCompression,
    /// Whether the page cache is bypassed.
    pub direct_io: bool,
}

/// The bytes that a process holds on disk, and the most that it may.
#[derive(Debug, Default)]
pub struct SpillQuota {
    limit: Option<u64>,
    held: Arc<AtomicU64>,
    peak: AtomicU64,
    /// The bytes that operators have written in all, and how many of them they have finished with.
    pub(crate) written: AtomicU64,
    pub(crate) discarded: AtomicU64,
}

impl SpillQuota {
    /// A quota of `limit` bytes, or none.
    pub fn new(limit: Option<u64>) -> Self {
        Self { limit, ..Self::default() }
    }

    /// Counts in a number of held bytes to which others add theirs.
    pub fn sharing(self, held: Arc<AtomicU64>) -> Self {
        Self { held, ..self }
    }

    /// Counts bytes that are about to be written.
    pub fn take(&self, bytes: u64) -> Result<(), Error> {
        let held = self.held.fetch_add(bytes, Relaxed) + bytes;
        self.peak.fetch_max(held, Relaxed);
        match self.limit {
            Some(limit) if held > limit => Err(Error::Quota { limit: ByteSize(limit) }),
            _ => Ok(()),
        }
    }

    /// The bytes held now.
    pub fn held(&self) -> u64 {
        self.held.load(Relaxed)
    }

    /// The most that was held at once.
    pub fn peak(&self) -> u64 {
        self.peak.load(Relaxed).max(self.held())
    }

    /// The bytes that operators have spilled so far, and how many of them they have finished with.
    pub fn traffic(&self) -> (u64, u64) {
        (self.written.load(Relaxed), self.discarded.load(Relaxed))
    }

    pub(crate) fn give_back(&self, bytes: u64) {
        self.held.fetch_sub(bytes, Relaxed);
    }
}
