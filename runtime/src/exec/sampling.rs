//! A query's samples: each node takes them of the files that it has opened, and the leader merges them.

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::Builder;

use spilljoin_formats::Allowance;
use spilljoin_query::ScanSample;
use spilljoin_types::schema::Table;

use super::open::OpenedNode;
use crate::error::Error;
use crate::plan::InferenceLimits;

/// Beside its own copies of a long row, a sample holds the text that its filter makes of it.
const SAMPLED_ROW_COPIES: u64 = 8;

impl OpenedNode {
    /// One for each scan of a query, unless this node has no files of its input. A join needs none.
    pub fn samples(&self, tables: &[Table]) -> Result<Vec<Option<ScanSample>>, Error> {
        let Some(query) = &self.job.query else { return Ok(Vec::new()) };
        // As in inference, nothing else is running yet.
        let InferenceLimits { threads, row_bytes } =
            InferenceLimits::new(&self.job, self.cap, self.node.cores());
        let allowance = Allowance { row: row_bytes as u64 / SAMPLED_ROW_COPIES, pages: 2 * row_bytes as u64 };
        let samples = self.job.with_bound_query(query, tables, |bound| {
            let inputs: Vec<_> = bound.scanned_inputs().map(|input| &self.inputs[input]).collect();
            let samples: Vec<_> = inputs.iter().map(|_| OnceLock::new()).collect();
            let next_scan = AtomicUsize::new(0);
            let take_samples = || {
                while !self.control.is_cancelled() {
                    let scan = next_scan.fetch_add(1, Relaxed);
                    let Some(input) = inputs.get(scan) else { break };
                    if input.paths().next().is_some() {
                        samples[scan].get_or_init(|| bound.sample(scan, input, allowance));
                    }
                }
            };
            std::thread::scope(|scope| {
                // If a thread cannot start, the others do its part.
                (1..threads.min(inputs.len()))
                    .for_each(|_| drop(Builder::new().spawn_scoped(scope, take_samples)));
                take_samples();
            });
            Ok(bound.compare_samples(samples.into_iter().map(OnceLock::into_inner).collect()))
        });
        spilljoin_platform::return_freed_memory();
        if self.control.is_cancelled() { Err(Error::Cancelled) } else { samples }
    }
}

/// The samples of all nodes' files.
pub fn merge_samples(nodes: Vec<Vec<Option<ScanSample>>>) -> Vec<ScanSample> {
    let merged = |scan: usize| {
        let mut samples = nodes.iter().filter_map(|samples| samples.get(scan)?.as_ref());
        let mut all = samples.next().cloned().unwrap_or_default();
        samples.for_each(|more| all.merge(more));
        all
    };
    (0..nodes.first().map_or(0, Vec::len)).map(merged).collect()
}
