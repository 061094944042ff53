//! A query's samples: each node takes them of the files that it has opened, and the leader merges them.

use spilljoin_formats::Allowance;
use spilljoin_query::ScanSample;
use spilljoin_types::schema::Table;

use super::open::OpenedNode;
use crate::error::Error;
use crate::plan::InferenceLimits;

impl OpenedNode {
    /// One for each scan of a query, unless this node has no files of its input. A join needs none.
    pub fn samples(&self, tables: &[Table]) -> Result<Vec<Option<ScanSample>>, Error> {
        let Some(query) = &self.job.query else { return Ok(Vec::new()) };
        // As in inference, nothing else is running yet.
        let row = InferenceLimits::new(&self.job, self.cap, 1).row_bytes as u64;
        let allowance = Allowance { row, pages: 2 * row };
        let samples = self.job.with_bound_query(query, tables, |bound| {
            let sample = |(scan, input): (usize, usize)| {
                if self.control.is_cancelled() {
                    return Err(Error::Cancelled);
                }
                let files = Some(&self.inputs[input]).filter(|files| files.paths().next().is_some());
                Ok(files.map(|files| bound.sample(scan, files, allowance)))
            };
            bound.scanned_inputs().enumerate().map(sample).collect()
        });
        spilljoin_platform::return_freed_memory();
        samples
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
