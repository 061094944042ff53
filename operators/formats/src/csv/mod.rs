//! Delimited text.
//!
//! A quote opens a field only at its start; inside, quotes are doubled; anywhere else a quote is
//! plain text. `header` and `quoting` find how a file departs from that. `boundary` finds where records
//! end, so that chunks can be parsed apart. `index` finds the fields of a regular chunk 64 bytes at a time.
//! Any other chunk goes through `tidy` first, which rewrites it as a regular one or says what is wrong with it.

mod boundary;
mod dialect;
mod fuzz;
mod header;
mod index;
mod quoting;
mod record;
mod syntax;
mod tidy;

use std::borrow::Cow;

pub(crate) use boundary::{last_boundary, record_start_before};
pub(crate) use dialect::{Dialect, Escape, Spaces};
pub use fuzz::fuzz_csv;
pub(crate) use header::{Head, Header, detect, lines, looks_like_comment, newline};
pub use syntax::Syntax;

use crate::Problem;

/// A chunk this long holds a long row, which is checked before it is indexed: its index could
/// otherwise be four times its size.
const CHECKED_FIRST: usize = 512 << 10;
/// Under a delimiter that prose has too, a quoted field must hide so many of them to look like rows.
const TELLING_DELIMITERS: usize = 4;

/// Parses chunks, and keeps its buffers from one to the next.
#[derive(Debug, Default)]
pub(crate) struct Parser {
    ends: Vec<u32>,
    tidied: Vec<u8>,
    /// Where each row of a tidied chunk started in the original. Empty for a regular chunk.
    origins: Vec<u32>,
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
    ) -> Result<usize, (usize, Problem)> {
        let explain = |(offset, syntax): (usize, Syntax)| (offset, syntax.explain(chunk, offset, dialect));
        self.origins.clear();
        self.tidied.clear();
        self.tidied.shrink_to(CHECKED_FIRST);
        let may_be_regular = from == 0 && chunk.len() < CHECKED_FIRST && dialect.is_standard_in(chunk);
        let regular = may_be_regular.then(|| index::index(chunk, dialect, width, &mut self.ends));
        let (indexed, end) = match regular.flatten() {
            Some(indexed) => (indexed, chunk.len()),
            None => {
                let end = tidy::tidy(chunk, from, dialect, width, &mut self.tidied, &mut self.origins);
                let end = end.map_err(explain)?;
                let standard = Dialect::standard(dialect.delimiter);
                let indexed = index::index(&self.tidied, &standard, width, &mut self.ends);
                (indexed.ok_or_else(|| (from, Problem::Bug("rows cannot be told apart".into())))?, end)
            }
        };
        self.rows = indexed.rows;
        if dialect.quoting_is_assumed && indexed.has_quoted_newline {
            let records = self.records(chunk, width);
            if let Some(row) = (0..self.rows).find(|&row| records.hides_rows(row, dialect)) {
                return Err(explain((records.offset(row), Syntax::StrayQuotes)));
            }
        }
        Ok(end)
    }

    /// The records of the chunk that was last parsed.
    pub fn records<'a>(&'a self, chunk: &'a [u8], width: usize) -> Records<'a> {
        let bytes = if self.origins.is_empty() { chunk } else { &self.tidied };
        Records { bytes, ends: &self.ends[..self.rows * width + 1], width, origins: &self.origins }
    }
}

/// Records whose fields have been found.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Records<'a> {
    bytes: &'a [u8],
    /// Where each field starts, and where one more would.
    ends: &'a [u32],
    width: usize,
    origins: &'a [u32],
}

impl<'a> Records<'a> {
    pub fn len(&self) -> usize {
        (self.ends.len() - 1) / self.width
    }

    /// Fields `first..=last` of a row as they are in the file, with their quotes and delimiters.
    #[inline(always)]
    pub fn raw(&self, row: usize, first: usize, last: usize) -> &'a [u8] {
        let base = row * self.width;
        let span = &self.bytes[self.ends[base + first] as usize..self.ends[base + last + 1] as usize - 1];
        // Outside quotes, a CR can only be the first half of a line end.
        span.strip_suffix(b"\r").unwrap_or(span)
    }

    /// A field's value.
    #[inline(always)]
    pub fn value(&self, row: usize, field: usize) -> Cow<'a, [u8]> {
        unquote(self.raw(row, field, field))
    }

    /// Whether a record would be several whole rows if its quotes were plain text.
    fn hides_rows(&self, row: usize, dialect: &Dialect) -> bool {
        let record = self.raw(row, 0, self.width - 1);
        let delimiters = |line: &[u8]| memchr::memchr_iter(dialect.delimiter, line).count();
        let hidden = delimiters(record) - (self.width - 1);
        let least = if dialect.is_often_unquoted() { 1 } else { TELLING_DELIMITERS };
        let is_row = |(_, line): (usize, &[u8])| line.is_empty() || delimiters(line) == self.width - 1;
        hidden >= least && lines(record).all(is_row)
    }

    /// Where a row starts in the chunk.
    pub fn offset(&self, row: usize) -> usize {
        self.origins.get(row).copied().unwrap_or(self.ends[row * self.width]) as usize
    }
}

#[inline(always)]
fn unquote(raw: &[u8]) -> Cow<'_, [u8]> {
    match raw {
        [b'"', inner @ .., b'"'] if inner.contains(&b'"') => {
            let mut second_of_pair = true;
            let kept = inner.iter().filter(|&&byte| {
                second_of_pair ^= byte == b'"';
                byte != b'"' || second_of_pair
            });
            Cow::Owned(kept.copied().collect())
        }
        [b'"', inner @ .., b'"'] => Cow::Borrowed(inner),
        plain => Cow::Borrowed(plain),
    }
}

/// Writes a value as a field, in quotes if it needs them.
#[inline]
pub(crate) fn write_field(value: &[u8], delimiter: u8, out: &mut Vec<u8>) {
    let special = |&byte: &u8| (byte == delimiter) | (byte == b'"') | (byte == b'\n') | (byte == b'\r');
    // Without an early exit the compiler checks many bytes at once.
    if value.iter().fold(false, |any, byte| any | special(byte)) {
        write_quoted(value, out);
    } else {
        out.extend_from_slice(value);
    }
}

pub(crate) fn write_quoted(value: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    let mut start = 0;
    for quote in memchr::memchr_iter(b'"', value) {
        // The quote ends this piece and starts the next, which doubles it.
        out.extend_from_slice(&value[start..=quote]);
        start = quote;
    }
    out.extend_from_slice(&value[start..]);
    out.push(b'"');
}
