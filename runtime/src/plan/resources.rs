//! What a node tells the planner about itself.

use serde::{Deserialize, Serialize};

use super::Needs;

/// What one node has, and what its inputs and its output need whatever the plan. Memory is in bytes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct NodeResources {
    pub(crate) memory_cap: u64,
    /// The largest cap that its `ulimit` leaves room for.
    pub(crate) most_memory: u64,
    /// Its share of its machine's cores.
    pub(crate) cores: usize,
    pub(crate) open_file_limit: u64,
    /// Whether the job could start again: no input is a pipe, and the output can be taken back.
    pub(crate) can_restart: bool,
    /// Its peak resident memory so far, where the system tells.
    pub(crate) peak_memory: Option<u64>,
    /// Whether it will be given files that only the first node has opened yet.
    pub(crate) awaits_files: bool,
    /// For the process: the lists of files and columns.
    pub(crate) listing_bytes: u64,
    /// For each worker: an input's pages, or a decompressor.
    pub(crate) reading_bytes: u64,
    /// What `reading_bytes` would be under the cap that a refusal advises, if `memory_cap` is too small.
    pub(crate) advised_reading_bytes: u64,
    /// For each worker: what its sink needs, and the most that it has a use for.
    pub(crate) least_sink_bytes: u64,
    pub(crate) most_sink_bytes: u64,
    pub(crate) needs: Needs,
}

impl NodeResources {
    /// With what it will need for the first node's files.
    pub(crate) fn beside(self, first: &NodeResources) -> Self {
        if !self.awaits_files {
            return self;
        }
        Self {
            listing_bytes: self.listing_bytes.max(first.listing_bytes),
            reading_bytes: self.reading_bytes.max(first.reading_bytes),
            advised_reading_bytes: self.advised_reading_bytes.max(first.advised_reading_bytes),
            ..self
        }
    }
}

#[cfg(test)]
impl NodeResources {
    /// Four cores, with text files for input and output.
    pub(crate) fn with_cap(memory_cap: u64) -> Self {
        Self {
            memory_cap,
            most_memory: u64::MAX,
            cores: 4,
            open_file_limit: 1024,
            can_restart: true,
            peak_memory: None,
            awaits_files: false,
            listing_bytes: 0,
            reading_bytes: 0,
            advised_reading_bytes: 0,
            least_sink_bytes: 1 << 20,
            most_sink_bytes: 1 << 20,
            needs: Needs {
                peak: super::demand::Demand { holders: 1, exchanges: 1, ..Default::default() },
                ..Needs::default()
            },
        }
    }
}
