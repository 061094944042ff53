//! What a format must say about its records, so that its text can be cut into chunks.

use std::fmt::Debug;
use std::io;
use std::ops::Range;

use spilljoin_storage::{ByteStream, RangeReader};
use spilljoin_types::Location;

/// The bytes that are searched at once for the start of a line.
const WINDOW: u64 = 128 << 10;

/// The outcome of a search for the start of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RecordStart {
    At(u64),
    /// The record around this offset is longer than any may be.
    TooLong(u64),
}

/// Where records end. Unless a format says more, each is one line.
pub(crate) trait RecordSyntax: Debug + Send + Sync {
    /// The byte that ends lines.
    fn newline(&self) -> u8;

    /// Whether the end of a record can be found without reading from the start of the file.
    fn is_splittable(&self) -> bool {
        true
    }

    /// Rewrites a text that cannot be split, so that newlines end its records.
    fn rewrite(&self, text: ByteStream) -> ByteStream {
        text
    }

    /// Where a line of that text is, for the user.
    fn locate(&self, file: Location, line: u64) -> Location {
        file.line(line)
    }

    /// The end of the last whole record in `text`, which starts at the start of one.
    fn last_boundary(&self, text: &[u8]) -> Option<usize> {
        memchr::memrchr(self.newline(), text).map(|at| at + 1)
    }

    /// The last record boundary at or before the end of `within`, which starts at the file's first record.
    fn start_before(
        &self,
        file: &RangeReader,
        within: Range<u64>,
        row_limit: usize,
    ) -> io::Result<RecordStart> {
        let mut window = Vec::new();
        let mut end = within.end;
        while end > within.start {
            if within.end - end > row_limit as u64 {
                return Ok(RecordStart::TooLong(end));
            }
            let start = end.saturating_sub(WINDOW).max(within.start);
            window.resize((end - start) as usize, 0);
            file.read_at(&mut window, start)?;
            if let Some(boundary) = self.last_boundary(&window) {
                return Ok(RecordStart::At(start + boundary as u64));
            }
            end = start;
        }
        Ok(RecordStart::At(within.start))
    }
}
