//! What one step of encoding gives. Rows are written where they will be sent from, already sorted by
//! the worker that owns their key, so that the exchange need not copy them one by one.

use std::ops::Range;

use arrow_buffer::BooleanBuffer;
use spilljoin_frames::RowBuffer;
use spilljoin_rows::{ColumnWindow, ENCODED_BYTES};

use crate::EntryPartners;

/// The rows whose keys one worker owns.
#[derive(Debug, Default)]
pub struct PartitionBuffer {
    /// The rows.
    pub rows: RowBuffer,
    /// How many they are.
    pub count: u64,
}

/// What one step of encoding gives.
pub struct EncodedRows {
    /// The rows to be joined.
    pub partitions: Vec<PartitionBuffer>,
    /// Their hashes, in the order in which they were read.
    pub hashes: Vec<u64>,
    /// Rows that the result has although they can match nothing: a null key, or one that the
    /// filter rules out.
    pub unmatched: RowBuffer,
    /// The rows' values, if their payloads are only row numbers.
    pub window: Option<ColumnWindow>,
    /// The rows of that window whose partners are known already. They are in no partition.
    pub entries: EntryPartners,
    /// The longest key or payload.
    pub longest_row: usize,
    /// The number and hash of each row that the filter ruled out.
    pub(crate) ruled_out: Vec<(usize, u64)>,
    /// The batch's rows that take part, and yet are in no partition.
    pub(crate) passed_over: Vec<usize>,
    /// The step's first row, and which of those from there on take part, unless all do.
    pub(crate) taking_part: Option<(usize, BooleanBuffer)>,
    /// About how many bytes all the rows have.
    pub(crate) bytes: usize,
}

impl EncodedRows {
    /// Room for a step whose rows go to so many workers.
    pub fn new(partitions: usize) -> Self {
        let partitions = (0..partitions).map(|_| PartitionBuffer::default()).collect();
        Self {
            partitions,
            hashes: Vec::new(),
            unmatched: RowBuffer::default(),
            window: None,
            entries: EntryPartners::default(),
            longest_row: 0,
            ruled_out: Vec::new(),
            passed_over: Vec::new(),
            taking_part: None,
            bytes: 0,
        }
    }

    /// Removes the rows.
    pub fn clear(&mut self) {
        let keep = 4 * ENCODED_BYTES / (self.partitions.len() + 1);
        for partition in &mut self.partitions {
            partition.rows.clear(keep);
            partition.count = 0;
        }
        self.unmatched.clear(2 * ENCODED_BYTES);
        self.hashes.clear();
        self.passed_over.clear();
        self.taking_part = None;
        self.ruled_out.clear();
        self.window = None;
        self.entries.clear_step();
        self.longest_row = 0;
        self.bytes = 0;
    }

    /// Whether one of the batch's rows that were scanned has passed the filters.
    pub(crate) fn takes_part(&self, row: usize) -> bool {
        self.taking_part.as_ref().is_none_or(|(first, rows)| rows.value(row - first))
    }

    /// The number and hash of each row that is in a partition, given the rows of the batch that were scanned.
    pub(crate) fn joined_rows(&self, scanned: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
        let mut passed_over = self.passed_over.iter().peekable();
        let taking_part = scanned.filter(|&row| self.takes_part(row));
        taking_part.filter(move |row| passed_over.next_if_eq(&row).is_none()).zip(self.hashes.iter().copied())
    }

    /// The buffers by their numbers: the unmatched rows are 0, and the partitions follow.
    pub(crate) fn buffers_mut(&mut self) -> impl Iterator<Item = &mut RowBuffer> {
        [&mut self.unmatched]
            .into_iter()
            .chain(self.partitions.iter_mut().map(|partition| &mut partition.rows))
    }
}
