//! Where records end, without reading a file from its start, even when quoted fields hold newlines.
//!
//! A lone quote that follows an ordinary character is an *anchor*. It either closes a field or is
//! plain text in an unquoted one, so the text after it is outside quotes whatever came before. So is
//! text that lies further from the last quote than any row may be long.
//!
//! That is too far to fetch from a server, or to search for each small range that a node is dealt. There, a shorter
//! run of lines that look like rows is trusted. The reader
//! of the range before it knows the truth, and fails if it differs. The job then starts again without that trust.
//!
//! Escapes, comments and other quotes allow no anchors, so such a file is read from its start.

use std::io;
use std::ops::Range;

use memchr::{memchr, memchr_iter, memrchr, memrchr_iter};
use spilljoin_storage::RangeReader;
use spilljoin_types::MAX_ROW_BYTES;

use super::record::{quoted_length, read_record};
use super::{Dialect, Escape, Syntax};
use crate::format::SHORT_LOOKBACK;
use crate::text::{RecordStart, RecordSyntax};

impl RecordSyntax for Dialect {
    fn newline(&self) -> u8 {
        self.newline
    }

    fn is_splittable(&self) -> bool {
        self.has_anchors()
    }

    fn last_boundary(&self, text: &[u8]) -> Option<usize> {
        last_boundary(text, self)
    }

    fn start_before(
        &self,
        file: &RangeReader,
        within: Range<u64>,
        row_limit: usize,
    ) -> io::Result<RecordStart> {
        record_start_before(
            |into, offset| file.read_at(into, offset),
            within.start,
            within.end,
            self,
            row_limit,
        )
    }
}

/// The end of the last whole record in `text`, which starts at the start of one.
pub(crate) fn last_boundary(text: &[u8], dialect: &Dialect) -> Option<usize> {
    if dialect.has_anchors() || dialect.is_standard_in(text) {
        after_anchor(text, dialect).or_else(|| walk(text, 0, dialect))
    } else {
        by_records(text, dialect)
    }
}

fn by_records(text: &[u8], dialect: &Dialect) -> Option<usize> {
    let mut boundary = None;
    let mut start = 0;
    while start < text.len() {
        match read_record(text, start, dialect, |_| ()) {
            Ok(end) if end.has_newline => start = end.next,
            Ok(_) | Err((_, Syntax::UnclosedQuote)) => break,
            // The parser is to report the fault, and needs its line for that.
            Err((at, _)) => {
                return memrchr(dialect.newline, &text[at..]).map(|end| at + end + 1).or(boundary);
            }
        }
        if text[start - 1] == dialect.newline {
            boundary = Some(start);
        }
    }
    boundary
}

/// The end of the last whole record, if an anchor comes before it.
fn after_anchor(text: &[u8], dialect: &Dialect) -> Option<usize> {
    if dialect.quote.is_none() {
        return walk(text, 0, dialect);
    }
    let mut before = memrchr(dialect.newline, text)?;
    loop {
        let is_anchor = |&at: &usize| {
            at > 0 && !starts_field(text[at - 1], dialect) && text[at - 1] != b'"' && text[at + 1] != b'"'
        };
        let anchor = memrchr_iter(b'"', &text[..before]).find(is_anchor)?;
        if let Some(boundary) = walk(text, anchor + 1, dialect) {
            return Some(boundary);
        }
        // Twice as far back each time, so that the walks add up to little.
        before = anchor.saturating_sub(text.len() - anchor);
    }
}

fn starts_field(previous: u8, dialect: &Dialect) -> bool {
    previous == dialect.delimiter || previous == b'\n' || previous == b'\r'
}

/// The end of the last whole record, given that `from` is outside quotes.
fn walk(text: &[u8], mut from: usize, dialect: &Dialect) -> Option<usize> {
    let mut boundary = None;
    loop {
        let quote = dialect.quote.and_then(|quote| memchr(quote, &text[from..])).map(|at| from + at);
        boundary = memrchr(dialect.newline, &text[from..quote.unwrap_or(text.len())])
            .map(|at| from + at + 1)
            .or(boundary);
        let Some(quote) = quote else { return boundary };
        let opens = quote == 0 || starts_field(text[quote - 1], dialect);
        let Some(length) = (if opens { quoted_length(&text[quote..], Escape::None) } else { Some(1) }) else {
            return boundary;
        };
        from = quote + length;
    }
}

/// Whether a text without quotes has whole lines, and each has so many fields.
fn has_rows_of(width: usize, text: &[u8], dialect: &Dialect) -> bool {
    let mut lines = text.split(|&byte| byte == dialect.newline).skip(1).collect::<Vec<_>>();
    lines.pop();
    let most = width + usize::from(dialect.trailing_delimiter);
    let least = if dialect.pads_rows { 1 } else { width };
    let is_row = |line: &&[u8]| (least..=most).contains(&(memchr_iter(dialect.delimiter, line).count() + 1));
    !lines.is_empty() && lines.iter().all(|line| line.trim_ascii().is_empty() || is_row(line))
}

/// The last record boundary at or before `offset`, in a file whose first record is at `first`.
fn record_start_before(
    read_at: impl Fn(&mut [u8], u64) -> io::Result<()>,
    first: u64,
    offset: u64,
    dialect: &Dialect,
    limit: usize,
) -> io::Result<RecordStart> {
    const WINDOW: u64 = 128 << 10;
    let mut window = Vec::new();
    let mut end = offset;
    let mut quoteless = 0;
    let mut last_line = None;
    let mut trusted_width = dialect.trusted_width;
    // Backwards, to a boundary that is certain.
    let mut known = loop {
        let start = end.saturating_sub(WINDOW).max(first);
        window.resize((end - start) as usize, 0);
        read_at(&mut window, start)?;
        if start == first {
            break first;
        }
        if let Some(boundary) = after_anchor(&window, dialect) {
            break start + boundary as u64;
        }
        if memchr(b'"', &window).is_some() {
            quoteless = 0;
            last_line = None;
        } else {
            quoteless += window.len();
            last_line = last_line.or(memrchr(dialect.newline, &window).map(|at| start + at as u64 + 1));
        }
        trusted_width = trusted_width.filter(|&width| quoteless > 0 && has_rows_of(width, &window, dialect));
        match last_line {
            Some(line) if trusted_width.is_some() && quoteless as u64 >= SHORT_LOOKBACK => break line,
            Some(line) if line - start > MAX_ROW_BYTES as u64 => break line,
            None if quoteless > MAX_ROW_BYTES => return Ok(RecordStart::TooLong(start)),
            _ => end = start,
        }
    };
    // Then forwards, from boundary to boundary.
    let mut length = WINDOW;
    loop {
        let last = known + length >= offset;
        window.resize(length.min(offset - known) as usize, 0);
        read_at(&mut window, known)?;
        match last_boundary(&window, dialect) {
            found if last => return Ok(RecordStart::At(known + found.unwrap_or(0) as u64)),
            Some(boundary) => known += boundary as u64,
            None if length > limit as u64 => return Ok(RecordStart::TooLong(known)),
            None => length = (2 * length).min(limit as u64 + WINDOW),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DIALECT: &Dialect = &Dialect::standard(b',');

    /// Some text, and where each of its records ends.
    fn records(rng: &mut fastrand::Rng, fields: &[&str], rows: usize) -> (Vec<u8>, Vec<usize>) {
        let mut text = Vec::new();
        let mut ends = vec![0];
        for _ in 0..rows {
            text.extend(
                format!("{},{}\n", fields[rng.usize(..fields.len())], fields[rng.usize(..fields.len())])
                    .bytes(),
            );
            ends.push(text.len());
        }
        (text, ends)
    }

    const FIELDS: [&str; 9] =
        ["\"\n\"", "\",\"", "\"\"", "\"\"\"\n\"\"\"", "", "a", "5\" nail", "\"a\n1,b\"", "x\"\"y"];

    #[test]
    fn any_prefix_ends_at_its_last_true_boundary() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..500 {
            let kinds = rng.usize(1..=FIELDS.len());
            let (text, ends) = records(&mut rng, &FIELDS[..kinds], 10);
            for cut in 0..=text.len() {
                let expected = ends.iter().copied().rfind(|&end| end <= cut);
                assert_eq!(last_boundary(&text[..cut], DIALECT).or(Some(0)), expected, "{:?}", &text[..cut]);
            }
        }
    }

    #[test]
    fn a_split_anywhere_in_a_file_finds_the_true_boundary_with_or_without_anchors() {
        let mut rng = fastrand::Rng::with_seed(3);
        for fields in [&FIELDS[..1], &FIELDS[..5], &FIELDS[4..6], &FIELDS] {
            let (text, ends) = records(&mut rng, fields, 100_000);
            let read_at = |into: &mut [u8], at: u64| io::Read::read_exact(&mut &text[at as usize..], into);
            for cut in (0..20).map(|_| rng.usize(..=text.len())) {
                let expected = ends.iter().copied().rfind(|&end| end <= cut).map(|end| end as u64);
                assert_eq!(
                    record_start_before(read_at, 0, cut as u64, DIALECT, 1 << 20).ok(),
                    expected.map(RecordStart::At)
                );
            }
        }
    }
}
