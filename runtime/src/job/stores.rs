//! What a job needs of object stores.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use spilljoin_sink::Destination;
use spilljoin_storage::{Stores, TransferLimits, TransferMemory, is_remote, url_scheme};

use super::{Job, Source};

impl Job {
    /// The stores of a process with this cap.
    pub(crate) fn stores(
        &self,
        memory_cap: u64,
        scratch_dir: PathBuf,
        cancelled: &Arc<AtomicBool>,
    ) -> Stores {
        let limits = TransferLimits { memory_cap, scratch_dir, max_spill: self.max_spill };
        Stores::new(self.access.clone(), limits, Arc::clone(cancelled))
    }

    /// The stores of whoever leads the job, for what it writes itself.
    pub fn leader_stores(&self, cancelled: &Arc<AtomicBool>) -> Stores {
        /// Without a cap of its own, the leader takes no more than it would under this.
        const USUAL_CAP: u64 = 1 << 30;
        self.stores(self.memory.unwrap_or(USUAL_CAP), self.leader_scratch_dir(), cancelled)
    }

    /// Whether an input is on a server.
    pub fn reads_remote(&self) -> bool {
        self.inputs.iter().flat_map(Source::paths).any(is_remote)
    }

    fn writes_remote(&self) -> bool {
        self.output.as_ref().and_then(Destination::remote_path).is_some()
    }

    /// Whether an input or the output is in a bucket.
    pub fn uses_buckets(&self) -> bool {
        self.writes_remote()
            || self.inputs.iter().flat_map(Source::paths).any(|path| url_scheme(path) == Some("s3"))
    }

    /// The memory that transfers take in one of so many nodes, which has this cap.
    pub(crate) fn transfer_bytes(&self, cap: u64, nodes: u64) -> u64 {
        // A cluster's launcher writes a single file.
        let is_own = nodes == 1 || matches!(self.output, Some(Destination::Directory(_)));
        let stores_rows = self.query.is_some() && self.resumable.is_some();
        let reads_stored = (stores_rows || !self.partition_by.is_empty()) && self.writes_remote();
        TransferMemory::of_cap(cap).bytes(self.reads_remote() || reads_stored, self.writes_remote() && is_own)
    }
}
