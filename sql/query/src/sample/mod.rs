//! Measures what each scan will give, and how its keys match those of the others.
//!
//! A small input with a filter is read whole, so its size and its keys are known. Of a large input, only its footers
//! and one short batch are read.

mod keys;
mod questions;
mod read;

use serde::{Deserialize, Serialize};

use self::keys::KeySample;
pub(crate) use self::questions::{KeyId, Link, Questions, key_of};

/// What the planner knows of one scan. It has only whole numbers, so that every node makes the same plan of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ScanSample {
    /// The input's rows, unless it is a pipe or could not be read.
    pub(crate) rows: Option<u64>,
    /// The rows that pass the scan's filters.
    pub(crate) passing: u64,
    /// For each of its keys: the distinct values that pass the filters on that key alone.
    pub(crate) distinct: Vec<u64>,
    /// The same, but as many as there could be where the sample is not typical.
    pub(crate) most_distinct: Vec<u64>,
    /// What was measured of the links that start at this scan, by the links' numbers.
    pub(crate) matches: Vec<(usize, Matches)>,
}

/// Of so many pairs of rows that pass their filters, so many have equal keys.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Matches {
    pub equal: u64,
    pub pairs: u64,
}

/// A scan's sample while it still has the values of its keys. Those stay on the node that has read them.
#[derive(Default)]
pub struct SampledScan {
    sample: ScanSample,
    keys: Vec<KeySample>,
}

impl SampledScan {
    /// Measures the links between these scans.
    pub(crate) fn compare(
        mut scans: Vec<Option<Self>>,
        links: impl Iterator<Item = (Link, usize)>,
    ) -> Vec<Option<ScanSample>> {
        for (link, number) in links {
            let [first, second] = link.map(|key| scans[key.scan].as_ref()?.keys.get(key.index));
            let matches = first.zip(second).and_then(|(first, second)| first.matches(second));
            if let (Some(matches), Some(scan)) = (matches, &mut scans[link[0].scan]) {
                scan.sample.matches.push((number, matches));
            }
        }
        scans.into_iter().map(|scan| Some(scan?.sample)).collect()
    }
}

impl ScanSample {
    /// Adds the sample of another node's own files.
    pub fn merge(&mut self, other: &ScanSample) {
        let is_unique = |distinct: u64, rows: Option<u64>| Some(2 * distinct) > rows;
        let own = self.distinct.iter_mut().chain(&mut self.most_distinct);
        for (own, &more) in own.zip(other.distinct.iter().chain(&other.most_distinct)) {
            *own = if is_unique(more, other.rows) { *own + more } else { more.max(*own) };
        }
        self.rows = self.rows.zip(other.rows).map(|(own, more)| own + more);
        self.passing += other.passing;
        // Each node has matched only its own rows, which tells nothing of the pairs between nodes.
        self.matches.clear();
    }
}
