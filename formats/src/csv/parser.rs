//! Finds the fields of a chunk of whole records.

use spilljoin_types::batch::Records;

use super::{Dialect, Syntax, index, normalize};
use crate::text::lines;

/// A chunk this long holds a long row, which is checked before it is indexed: its index could
/// otherwise be four times its size.
const CHECKED_FIRST: usize = 512 << 10;
/// Under a delimiter that prose has too, a quoted field must hide so many of them to look like rows.
const TELLING_DELIMITERS: usize = 4;

/// Parses chunks, and keeps its buffers from one to the next.
#[derive(Debug, Default)]
pub(crate) struct Parser {
    ends: Vec<u32>,
    normalized: Vec<u8>,
    /// Where each row of a normalized chunk started in the original. Empty for a regular chunk.
    offsets: Vec<u32>,
    rows: usize,
}

impl Parser {
    /// Parses whole records of `width` fields, from the offset `from` on. It gives where it stopped, which
    /// is before the chunk's end only if rows have grown. An error has its offset in the chunk.
    pub fn parse(
        &mut self,
        chunk: &[u8],
        from: usize,
        dialect: &Dialect,
        width: usize,
    ) -> Result<usize, (usize, Syntax)> {
        self.offsets.clear();
        self.normalized.clear();
        self.normalized.shrink_to(CHECKED_FIRST);
        let may_be_regular = from == 0 && chunk.len() < CHECKED_FIRST && dialect.is_standard_in(chunk);
        let regular = may_be_regular.then(|| index::index(chunk, dialect, width, &mut self.ends));
        let (indexed, end) = match regular.flatten() {
            Some(indexed) => (indexed, chunk.len()),
            None => {
                let end = normalize::normalize(
                    chunk,
                    from,
                    dialect,
                    width,
                    &mut self.normalized,
                    &mut self.offsets,
                )?;
                let standard = Dialect::standard(dialect.delimiter);
                let indexed = index::index(&self.normalized, &standard, width, &mut self.ends);
                (indexed.ok_or((from, Syntax::Inseparable))?, end)
            }
        };
        self.rows = indexed.rows;
        if dialect.quoting_is_assumed && indexed.has_quoted_newline {
            let records = self.records(chunk, width);
            if let Some(row) = (0..self.rows).find(|&row| hides_rows(records, row, dialect)) {
                return Err((records.offset(row), Syntax::StrayQuotes));
            }
        }
        Ok(end)
    }

    /// The records of the chunk that was last parsed.
    pub fn records<'a>(&'a self, chunk: &'a [u8], width: usize) -> Records<'a> {
        let bytes = if self.offsets.is_empty() { chunk } else { &self.normalized };
        Records::new(bytes, self.ends.get(..=self.rows * width).unwrap_or(&[0]), width, &self.offsets)
    }
}

/// Whether a record would be several whole rows if its quotes were plain text.
fn hides_rows(records: Records, row: usize, dialect: &Dialect) -> bool {
    let last = records.width() - 1;
    let record = records.raw(row, 0, last);
    let delimiters = |line: &[u8]| memchr::memchr_iter(dialect.delimiter, line).count();
    let hidden = delimiters(record) - last;
    let least = if dialect.is_often_unquoted() { 1 } else { TELLING_DELIMITERS };
    let is_row = |(_, line): (usize, &[u8])| line.is_empty() || delimiters(line) == last;
    hidden >= least && lines(record).all(is_row)
}
