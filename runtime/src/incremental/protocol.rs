//! What the coordinator and the workers say to each other.

use std::sync::Arc;

use spilljoin_frames::Side;
use spilljoin_join::Changes;

pub(super) enum WorkerRequest {
    /// Holds these changes until their batch ends.
    Buffer(Arc<Changes>),
    /// Checks and applies the batch.
    Commit,
}

/// The response to a commit. An empty one also tells that the files have been read.
#[derive(Default)]
pub(super) struct WorkerResponse {
    /// The first deletion of a row that is not there.
    pub absent: Option<AbsentRow>,
    pub lines: DiffLines,
}

#[derive(Clone, Copy)]
pub(super) struct AbsentRow {
    /// The deletion's line in the changes.
    pub line: u64,
    pub side: Side,
}

/// Rows of the result, a line each, and how each one's count changes.
#[derive(Default)]
pub(super) struct DiffLines {
    pub text: Vec<u8>,
    pub diffs: Vec<i128>,
}

impl DiffLines {
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], i128)> {
        let mut start = 0;
        let rows = memchr::memchr_iter(b'\n', &self.text).map(move |end| {
            let row = &self.text[start..end];
            start = end + 1;
            row
        });
        rows.zip(self.diffs.iter().copied())
    }
}
