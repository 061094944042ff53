//! What a node tells the planner about itself.

use serde::{Deserialize, Serialize};

/// What one node has, and what its inputs and its output need whatever the plan. Memory is in bytes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct NodeResources {
    pub(crate) memory_cap: u64,
    /// Its share of its machine's cores.
    pub(crate) cores: usize,
    pub(crate) open_file_limit: u64,
    /// Whether the job could start again: no input is a pipe, and the output can be taken back.
    pub(crate) can_restart: bool,
    /// For the process: the lists of files and columns.
    pub(crate) listing_bytes: u64,
    /// For each worker: an input's pages, or a decompressor.
    pub(crate) reading_bytes: u64,
    /// For each worker: what its sink needs, and the most that it has a use for.
    pub(crate) least_sink_bytes: u64,
    pub(crate) most_sink_bytes: u64,
}

#[cfg(test)]
impl NodeResources {
    /// Four cores, with text files for input and output.
    pub(super) fn with_cap(memory_cap: u64) -> Self {
        Self {
            memory_cap,
            cores: 4,
            open_file_limit: 1024,
            can_restart: true,
            listing_bytes: 0,
            reading_bytes: 0,
            least_sink_bytes: 1 << 20,
            most_sink_bytes: 1 << 20,
        }
    }
}
