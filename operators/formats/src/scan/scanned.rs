//! What one step of a scan gives. Rows are written where they will be sent from, already sorted by
//! the worker that owns their key, so that the exchange need not copy them one by one.

use spilljoin_frames::RowBuffer;

use super::SCAN_BYTES;

/// The rows whose keys one worker owns.
#[derive(Debug, Default)]
#[allow(missing_docs)]
pub struct Lane {
    pub rows: RowBuffer,
    pub count: u64,
}

/// What one step of a scan gives.
#[derive(Debug)]
pub struct Scanned {
    /// The rows to be joined.
    pub lanes: Vec<Lane>,
    /// Their hashes, in the order in which they were read.
    pub hashes: Vec<u64>,
    /// Rows that the result has although they can match nothing: a null key, or one that the
    /// filter rules out.
    pub unmatched: RowBuffer,
    /// About how many bytes all the rows have.
    pub(super) bytes: usize,
}

impl Scanned {
    /// Room for a step whose rows go to so many workers.
    pub fn new(lanes: usize) -> Self {
        let lanes = (0..lanes).map(|_| Lane::default()).collect();
        Self { lanes, hashes: Vec::new(), unmatched: RowBuffer::default(), bytes: 0 }
    }

    pub(super) fn clear(&mut self) {
        let keep = 4 * SCAN_BYTES / (self.lanes.len() + 1);
        for lane in &mut self.lanes {
            lane.rows.clear(keep);
            lane.count = 0;
        }
        self.unmatched.clear(2 * SCAN_BYTES);
        self.hashes.clear();
        self.bytes = 0;
    }

    /// The buffers by their numbers: the unmatched rows are 0, and the lanes follow.
    pub(crate) fn buffers_mut(&mut self) -> impl Iterator<Item = &mut RowBuffer> {
        [&mut self.unmatched].into_iter().chain(self.lanes.iter_mut().map(|lane| &mut lane.rows))
    }
}
