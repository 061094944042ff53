//! What one step of a scan gives. Rows are written where they will be sent from, already sorted by
//! the worker that owns their key, so that the exchange need not copy them one by one.

use std::ops::Range;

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
    /// The longest key or payload.
    pub longest_row: usize,
    /// The number and hash of each row that the filter ruled out.
    pub(super) ruled_out: Vec<(usize, u64)>,
    /// The batch's rows that are in no lane.
    pub(super) passed_over: Vec<usize>,
    /// About how many bytes all the rows have.
    pub(super) bytes: usize,
}

impl Scanned {
    /// Room for a step whose rows go to so many workers.
    pub fn new(lanes: usize) -> Self {
        let lanes = (0..lanes).map(|_| Lane::default()).collect();
        Self {
            lanes,
            hashes: Vec::new(),
            unmatched: RowBuffer::default(),
            longest_row: 0,
            ruled_out: Vec::new(),
            passed_over: Vec::new(),
            bytes: 0,
        }
    }

    pub(crate) fn clear(&mut self) {
        let keep = 4 * SCAN_BYTES / (self.lanes.len() + 1);
        for lane in &mut self.lanes {
            lane.rows.clear(keep);
            lane.count = 0;
        }
        self.unmatched.clear(2 * SCAN_BYTES);
        self.hashes.clear();
        self.passed_over.clear();
        self.ruled_out.clear();
        self.longest_row = 0;
        self.bytes = 0;
    }

    /// The number and hash of each row that is in a lane, given the rows of the batch that were scanned.
    pub(crate) fn joined_rows(&self, scanned: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
        let mut passed_over = self.passed_over.iter().peekable();
        scanned.filter(move |row| passed_over.next_if_eq(&row).is_none()).zip(self.hashes.iter().copied())
    }

    /// The buffers by their numbers: the unmatched rows are 0, and the lanes follow.
    pub(crate) fn buffers_mut(&mut self) -> impl Iterator<Item = &mut RowBuffer> {
        [&mut self.unmatched].into_iter().chain(self.lanes.iter_mut().map(|lane| &mut lane.rows))
    }
}
