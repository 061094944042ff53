//! Finds how a file quotes, once its delimiter is known.
//!
//! RFC 4180 is taken wherever it can read the file. Otherwise the other habits of writers are tried
//! in turn, and the one that reads furthest wins.

use spilljoin_types::InputError;

use super::header::{FirstLines, SAMPLE};
use super::normalize::normalize;
use super::record::{RawField, is_blank, read_record};
use super::{Dialect, Escape, Spaces, Syntax};
use crate::format::ReadOptions;

/// So many rows with a column in quotes show that the writer quotes.
const QUOTED_ROWS: usize = 3;

/// The columns and the dialects of a file.
pub(super) struct Found {
    /// The best first.
    pub dialects: Vec<Dialect>,
    pub names: Vec<String>,
    pub first_row: usize,
}

/// The first records under one dialect, as far as it can read them.
struct SampledRows<'a> {
    records: Vec<Vec<RawField<'a>>>,
    /// Where the second record starts.
    second: usize,
}

/// `start` is the header's offset, or the first row's. `lenient` takes spaces around quotes.
pub(super) fn choose(
    head: FirstLines,
    start: usize,
    lenient: &Dialect,
    options: &ReadOptions,
) -> Result<Found, InputError> {
    let candidates = candidates(&SampledRows::read(head.text, start, lenient), lenient, options);
    let mut best: Option<(usize, Found)> = None;
    for dialect in &candidates {
        let Some(found) = columns(head.text, start, dialect, options) else { continue };
        let reach = reach(head, &found);
        if best.as_ref().is_none_or(|(furthest, _)| reach > *furthest) {
            best = Some((reach, found));
        }
        if reach == usize::MAX {
            break;
        }
    }
    let Some((_, mut found)) = best else {
        let fault = read_record(head.text, start, &candidates[0], |_| ()).err();
        let (offset, syntax) = fault.unwrap_or((start, Syntax::UnclosedQuote));
        return Err(syntax.explain(head.text, offset, &candidates[0]));
    };
    let chosen = found.dialects[0].clone();
    let others = candidates
        .into_iter()
        .map(|other| Dialect { trailing_delimiter: chosen.trailing_delimiter, ..other });
    found.dialects.extend(others.filter(|other| *other != chosen));
    Ok(found)
}

fn candidates(sample: &SampledRows, lenient: &Dialect, options: &ReadOptions) -> Vec<Dialect> {
    let escapes = match options.escape.filter(|&escape| Some(escape) != lenient.quote) {
        Some(escape) => vec![Escape::Everywhere(escape), Escape::InQuotes(escape)],
        None if options.escape.is_some() || options.no_quoting => vec![Escape::None],
        None => vec![Escape::None, Escape::InQuotes(b'\\'), Escape::Everywhere(b'\\')],
    };
    let spaces = match sample.spaces(lenient) {
        Spaces::None => [Spaces::None, lenient.spaces],
        seen => [seen, Spaces::None],
    };
    let is_open = lenient.quote.is_some() && options.quote.is_none();
    let quoting_is_assumed = is_open && !sample.shows_quoting(options.has_header());
    let mut candidates = Vec::new();
    for spaces in spaces {
        let with_escape = |&escape| Dialect { escape, spaces, quoting_is_assumed, ..lenient.clone() };
        candidates.extend(escapes.iter().map(with_escape));
    }
    let may_be_literal =
        lenient.delimiter == b'\t' || lenient.is_often_unquoted() && !sample.has_quoted_column();
    if is_open && may_be_literal {
        let literal = |&escape| Dialect { quote: None, escape, spaces: Spaces::None, ..lenient.clone() };
        let unquoted = escapes.iter().filter(|escape| !matches!(escape, Escape::InQuotes(_)));
        // Plain quotes are likelier than spaces that the first rows did not show.
        let at = if spaces[0] == Spaces::None { escapes.len() } else { candidates.len() };
        candidates.splice(at..at, unquoted.map(literal));
    }
    candidates
}

/// The columns under one dialect, unless it cannot read even the first record.
fn columns(text: &[u8], start: usize, dialect: &Dialect, options: &ReadOptions) -> Option<Found> {
    let sample = SampledRows::read(text, start, dialect);
    let first = sample.records.first()?;
    let rows = &sample.records[usize::from(options.has_header())..];
    let mut names: Vec<_> = if options.has_header() {
        first.iter().map(|field| String::from_utf8_lossy(&field.value(dialect)).into_owned()).collect()
    } else if options.names.is_empty() {
        let widest = rows.iter().map(Vec::len).max().filter(|_| dialect.pads_rows);
        (1..=widest.unwrap_or(first.len())).map(|number| number.to_string()).collect()
    } else {
        options.names.clone()
    };
    // A delimiter may end the header alone, or all lines but the header.
    let ends_empty = |record: &[RawField]| record.last().is_some_and(|field| field.raw.is_empty());
    let widest = rows.iter().map(Vec::len).max();
    if options.has_header() && ends_empty(first) && widest == Some(names.len() - 1) {
        names.pop();
    }
    let mut full_rows = rows.iter().filter(|row| row.len() >= names.len());
    let trailing_delimiter =
        widest == Some(names.len() + 1) && full_rows.all(|row| row.len() > names.len() && ends_empty(row));
    Some(Found {
        dialects: vec![Dialect { trailing_delimiter, ..dialect.clone() }],
        names,
        first_row: if options.has_header() { sample.second } else { start },
    })
}

/// The offset of the first fault in the head, or the greatest number if it has none.
fn reach(head: FirstLines, found: &Found) -> usize {
    let mut start = found.first_row;
    while start < head.text.len() {
        match normalize(
            head.text,
            start,
            &found.dialects[0],
            found.names.len(),
            &mut Vec::new(),
            &mut Vec::new(),
        ) {
            Ok(next) => start = next,
            // The head may end inside a field. If the quote never closes, the scan will tell.
            Err((_, Syntax::UnclosedQuote)) if !head.is_all => break,
            Err((offset, _)) => return offset,
        }
    }
    usize::MAX
}

impl<'a> SampledRows<'a> {
    fn read(text: &'a [u8], mut start: usize, dialect: &Dialect) -> Self {
        /// Wide rows end the sample early, since a field takes more room here than in the text.
        const MOST_FIELDS: usize = 64 << 10;
        let mut sample = Self { records: Vec::new(), second: text.len() };
        let mut room = MOST_FIELDS;
        while start < text.len() && sample.records.len() < SAMPLE && room > 0 {
            let mut fields = Vec::new();
            let keep = |field| fields.extend((fields.len() < MOST_FIELDS).then_some(field));
            let Ok(end) = read_record(text, start, dialect, keep) else { break };
            start = end.next;
            if sample.records.is_empty() {
                sample.second = start;
            }
            room = room.saturating_sub(fields.len());
            if fields.len() > 1 || fields.iter().any(|field| !is_blank(field.raw, 2)) {
                sample.records.push(fields);
            }
        }
        sample
    }

    /// Which spaces the writer adds. Only a quote after one shows that they are not the value's own.
    fn spaces(&self, dialect: &Dialect) -> Spaces {
        let later_fields = || self.records.iter().flat_map(|record| &record[1..]);
        let starts_with_space = |field: &RawField| field.is_spaced || matches!(field.raw, [] | [b' ', ..]);
        if !later_fields().any(|field| field.is_spaced) {
            Spaces::None
        } else if later_fields().all(starts_with_space) {
            Spaces::AfterDelimiters
        } else if dialect.is_often_unquoted() && !self.has_quoted_column() {
            Spaces::None
        } else {
            Spaces::AroundQuotes
        }
    }

    fn has_quoted_column(&self) -> bool {
        let rows = self.records.get(1..).unwrap_or_default();
        let is_quoted =
            |column: usize| rows.iter().all(|row| row.get(column).is_some_and(|field| field.is_quoted));
        rows.len() >= QUOTED_ROWS && (0..rows[0].len()).any(is_quoted)
    }

    /// Whether there are quotes that text would hardly have by itself.
    fn shows_quoting(&self, has_header: bool) -> bool {
        let header = self.records.first().filter(|_| has_header);
        let has_doubled =
            |field: &RawField| field.is_quoted && field.raw[1..field.raw.len() - 1].contains(&b'"');
        header.is_some_and(|names| names.iter().any(|name| name.is_quoted))
            || self.records.iter().flatten().any(has_doubled)
            || self.has_quoted_column()
    }
}
