//! The refusal of a cap that is too small. The cap that it advises must do on every node.

use spilljoin_frames::ByteSize;

use super::{MIB, MemoryModel};
use crate::error::Error;
use crate::job::Job;
use crate::plan::NodeResources;

impl NodeResources {
    /// Whether this node's memory is enough for its part of a job on so many nodes.
    pub(crate) fn suffice(&self, job: &Job, nodes: usize) -> bool {
        let model = MemoryModel::new(job, self, nodes);
        model.grants(model.workers()).is_some()
    }

    /// Finds `advised_reading_bytes`, for a node that has too little memory. `reading_under` tells what reading takes
    /// under a cap: a larger cap lets Parquet be read by a faster method, which takes more.
    pub(crate) fn with_advised_reading(
        mut self,
        job: &Job,
        nodes: usize,
        reading_under: impl Fn(u64) -> Result<u64, Error>,
    ) -> Result<Self, Error> {
        let workers = MemoryModel::new(job, &self, nodes).workers();
        loop {
            let reading_bytes = reading_under(self.advised_cap(job, nodes, workers))?;
            if reading_bytes <= self.advised_reading_bytes {
                return Ok(self);
            }
            self.advised_reading_bytes = reading_bytes;
        }
    }

    fn advised_cap(&self, job: &Job, nodes: usize, workers: usize) -> u64 {
        let needed_at = |memory_cap| {
            let reading_bytes = self.reading_bytes.max(self.advised_reading_bytes);
            let node = NodeResources { memory_cap, reading_bytes, ..*self };
            as_typed(MemoryModel::new(job, &node, nodes).least_cap(workers).next_multiple_of(MIB))
        };
        // Transfers take a share of the cap, so a larger one needs more.
        let mut needed = needed_at(self.memory_cap);
        while needed_at(needed) > needed {
            needed = needed_at(needed);
        }
        needed
    }
}

/// The error for `refused`, one of a job's nodes. `--memory` is for all of them, so the neediest sets the advice.
pub(crate) fn too_little(
    job: &Job,
    refused: &NodeResources,
    nodes: &[NodeResources],
    workers: usize,
) -> Error {
    let needed = nodes.iter().map(|node| node.advised_cap(job, nodes.len(), workers)).max().unwrap_or(0);
    Error::TooLittleMemory {
        cap: ByteSize(refused.memory_cap),
        needed: ByteSize(needed),
        workers,
        exceeds_ulimit: nodes.iter().any(|node| node.most_memory < needed),
    }
}

/// The size that the user gets by typing what a message shows, which is rounded up.
fn as_typed(bytes: u64) -> u64 {
    ByteSize(bytes).to_string().parse().map_or(bytes, |ByteSize(typed)| typed)
}

#[cfg(test)]
mod tests {
    use spilljoin_sink::Destination;

    use super::*;
    use crate::job::KeyList;

    fn job() -> Job {
        Job::new("l.csv", "r.csv", vec![KeyList::parse("k")])
    }

    #[test]
    fn the_advised_cap_is_enough_and_little_more() {
        let output = Some(Destination::of_path("s3://b/out/".into()));
        let in_bucket = Job { output, ..Job::new("s3://b/l.csv", "r.csv", job().on) };
        for job in [job(), in_bucket] {
            for (nodes, workers) in [(1, 1), (1, 64), (3, 2), (100, 4)] {
                let job = Job { workers: Some(workers), ..job.clone() };
                let advised = NodeResources::with_cap(MIB).advised_cap(&job, nodes, workers);
                assert!(NodeResources::with_cap(advised).suffice(&job, nodes));
                assert!(!NodeResources::with_cap(advised / 10 * 9).suffice(&job, nodes));
            }
        }
    }
}
