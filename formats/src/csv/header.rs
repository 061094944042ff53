//! Finds a file's delimiter and its header, from its first bytes.
//!
//! The best evidence is the key: the header is the first line that has the key's columns, read with
//! the delimiter that makes it so. Only where that says nothing do counts of fields decide.

use spilljoin_types::delimited::unquote;
use spilljoin_types::{InputError, KeyCandidates, MAX_COLUMNS};

use super::record::{RawField, is_blank, read_record};
use super::titles::{TopRow, header_by_keys, header_by_shape};
use super::{Dialect, Spaces, quoting};
use crate::format::ReadOptions;
use crate::text::{lines, looks_like_comment, newline};

/// Control-A is Hive's, and the last is ASCII's unit separator.
const DELIMITERS: [u8; 6] = [b',', b'\t', b';', b'|', 0x01, 0x1f];
/// The lines other than comments in which a header is sought, and the records that test a dialect.
pub(super) const SAMPLE: usize = 100;

/// The start of a text, in UTF-8.
#[derive(Clone, Copy)]
pub(crate) struct FirstLines<'a> {
    /// Whole lines.
    pub text: &'a [u8],
    /// Whether the file has no more.
    pub is_all: bool,
}

/// What lies above the first row.
#[derive(Debug)]
pub(crate) struct CsvHeader {
    /// The dialects that the file may have, the one that suits its start best first.
    pub dialects: Vec<Dialect>,
    /// Empty if the file is.
    pub names: Vec<String>,
    /// The bytes that each field takes in the first rows.
    pub field_bytes: Vec<u64>,
    /// The lines before the first row.
    pub lines: usize,
    /// The lines of text above the header that were passed over without being asked to.
    pub titles: usize,
    /// Whether a few of the first rows start as comments do.
    pub may_have_comments: bool,
}

/// A line that is not blank.
#[derive(Clone, Copy)]
struct FilledLine {
    /// Counting from 0.
    number: usize,
    start: usize,
}

/// A line taken as the first under one delimiter, and how well the rows below it agree.
struct Reading {
    dialect: Dialect,
    first: FilledLine,
    width: usize,
    agreeing: usize,
    is_consistent: bool,
}

/// `usual` is the delimiter that the file's name suggests. An error has its line number.
pub(crate) fn detect(
    head: FirstLines,
    usual: u8,
    options: &ReadOptions,
    keys: &[KeyCandidates],
) -> Result<CsvHeader, (usize, InputError)> {
    let text = head.text;
    let mut all = lines(text).enumerate().skip(options.skip_rows.unwrap_or(0)).peekable();
    let declared = all.peek().and_then(|(_, (_, line))| declared_delimiter(line));
    let dialects = dialects(text, usual, options.delimiter.or(declared), options);
    let all = all.skip(usize::from(declared.is_some()));
    let filled = all.filter(|(_, (_, line))| !is_blank(line, 2) && !dialects[0].is_comment(line));
    let mut others = 0;
    let sampled = filled.take_while(|(_, (_, line))| {
        others += usize::from(!looks_like_comment(line));
        others <= SAMPLE
    });
    let sampled: Vec<_> = sampled.map(|(number, (start, _))| FilledLine { number, start }).collect();
    if sampled.is_empty() {
        let dialects = vec![Dialect { spaces: Spaces::None, ..dialects[0].clone() }];
        let names = options.names.clone();
        return Ok(CsvHeader {
            dialects,
            names,
            field_bytes: Vec::new(),
            lines: lines(text).count(),
            titles: 0,
            may_have_comments: false,
        });
    }

    let candidates = if options.skip_rows.is_some() { &sampled[..1] } else { &sampled[..] };
    let by_key = dialects.iter().filter(|_| options.has_header() && !keys.is_empty()).filter_map(|dialect| {
        Some(Reading::new(text, dialect, header_with_keys(text, dialect, candidates, keys)?))
    });
    let reading = match best(by_key.collect()) {
        Some(reading) => reading,
        None => below_titles(text, by_counts(text, &dialects, candidates, options)?, candidates, options),
    };
    let fail = |problem| (reading.first.number + 1, problem);
    if reading.width > MAX_COLUMNS {
        return Err(fail(InputError::TooManyColumns(MAX_COLUMNS)));
    }
    let found = quoting::choose(head, reading.first.start, &reading.dialect, options).map_err(fail)?;
    let rows = || sampled.iter().filter(|line| line.start >= found.first_row);
    let comments = rows().filter(|line| text[line.start..].starts_with(b"# ")).count();
    Ok(CsvHeader {
        field_bytes: field_bytes(text, found.first_row, &found.dialects[0], found.names.len()),
        dialects: found.dialects,
        names: found.names,
        lines: lines(&text[..found.first_row]).count(),
        titles: sampled.iter().take_while(|line| line.number < reading.first.number).count(),
        may_have_comments: comments > 0 && comments < rows().count(),
    })
}

/// The bytes that each of `width` fields takes in the first rows, with its delimiter.
fn field_bytes(text: &[u8], first_row: usize, dialect: &Dialect, width: usize) -> Vec<u64> {
    let mut totals = vec![0; width];
    let mut start = first_row;
    for _ in 0..SAMPLE {
        let mut unseen = totals.iter_mut();
        let end = read_record(text, start, dialect, |field| {
            if let Some(total) = unseen.next() {
                *total += field.raw.len() as u64 + 1;
            }
        });
        match end {
            Ok(end) if end.next < text.len() => start = end.next,
            _ => break,
        }
    }
    totals
}

/// One dialect for each delimiter to try. They take spaces around quotes, which is settled later.
fn dialects(text: &[u8], usual: u8, given: Option<u8>, options: &ReadOptions) -> Vec<Dialect> {
    let is_free = |&other: &u8| other != usual && ![options.quote, options.escape].contains(&Some(other));
    let delimiters = match given {
        Some(delimiter) => vec![delimiter],
        None => [usual].into_iter().chain(DELIMITERS.into_iter().filter(is_free)).collect(),
    };
    let newline = newline(text);
    let dialect = |delimiter| Dialect {
        newline,
        quote: (!options.no_quoting).then_some(options.quote.unwrap_or(b'"')),
        spaces: if delimiter == b' ' { Spaces::None } else { Spaces::AroundQuotes },
        comment: options.comment.as_ref().map(|prefix| prefix.as_bytes().into()),
        pads_rows: options.pad_rows,
        ..Dialect::standard(delimiter)
    };
    delimiters.into_iter().map(dialect).collect()
}

impl CsvHeader {
    /// Where the first row is in the undecoded text, whose lines are the same.
    pub fn length_in(&self, text: &[u8]) -> usize {
        lines(text).nth(self.lines).map_or(text.len(), |(start, _)| start)
    }
}

/// Excel's `sep=;` line.
fn declared_delimiter(line: &[u8]) -> Option<u8> {
    match unquote(line).to_ascii_lowercase()[..] {
        [b's', b'e', b'p', b'=', delimiter] if delimiter != b'"' => Some(delimiter),
        _ => None,
    }
}

/// The line that [`header_by_keys`] takes for the header.
fn header_with_keys(
    text: &[u8],
    dialect: &Dialect,
    lines: &[FilledLine],
    keys: &[KeyCandidates],
) -> Option<FilledLine> {
    let rows = lines.iter().map(|line| row_at(text, line.start, dialect));
    header_by_keys(rows, keys).map(|index| lines[index])
}

/// The cells of a line that may be the header. A title need not be well formed.
fn row_at(text: &[u8], start: usize, dialect: &Dialect) -> TopRow {
    let mut cells = Vec::new();
    let _ = read_record(text, start, dialect, |field| {
        cells.extend(
            (cells.len() <= MAX_COLUMNS).then(|| String::from_utf8_lossy(&field.value(dialect)).into_owned()),
        );
    });
    TopRow { cells, is_comment: looks_like_comment(&text[start..]) }
}

/// The same reading from its header on, if it starts with titles that a spreadsheet has padded to the table's width.
fn below_titles(text: &[u8], reading: Reading, lines: &[FilledLine], options: &ReadOptions) -> Reading {
    let lines = &lines[lines.partition_point(|line| line.start < reading.first.start)..];
    let rows = lines.iter().map(|line| (line.number, row_at(text, line.start, &reading.dialect)));
    match header_by_shape(rows).filter(|_| options.has_header()) {
        Some(index) => Reading::new(text, &reading.dialect, lines[index]),
        None => reading,
    }
}

/// The reading that most rows bear out. The first wins a tie.
fn best(readings: Vec<Reading>) -> Option<Reading> {
    let merit = |reading: &Reading| (reading.width > 1).then_some((reading.agreeing, reading.width));
    readings.into_iter().rev().max_by_key(merit)
}

fn by_counts(
    text: &[u8],
    dialects: &[Dialect],
    lines: &[FilledLine],
    options: &ReadOptions,
) -> Result<Reading, (usize, InputError)> {
    let from = |first: FilledLine| -> Vec<_> {
        let readings = dialects.iter().map(|dialect| Reading::new(text, dialect, first));
        readings.collect()
    };
    let mut readings = from(lines[0]);
    // Comments are skipped only if they are no rows of the table: `#fff,white` is one.
    if let Some(&below) = lines.iter().find(|line| !looks_like_comment(&text[line.start..])) {
        let lower = from(below);
        let fits_both = |(upper, lower): (&Reading, &Reading)| lower.fits() && upper.width == lower.width;
        if lower.iter().any(Reading::fits) && !readings.iter().zip(&lower).any(fits_both) {
            readings = lower;
        }
    }
    if readings.iter().all(|reading| reading.width == 1) && options.names.len() != 1 {
        let mut lower = lines.iter().skip(1).flat_map(|&line| from(line)).filter(|reading| reading.width > 1);
        match lower.next().filter(|reading| reading.is_consistent && reading.agreeing > 1) {
            Some(table) if options.has_header() => readings = from(table.first),
            Some(table) => {
                let delimiter = table.dialect.delimiter.into();
                return Err((lines[0].number + 1, InputError::DoubtfulTitle(delimiter)));
            }
            None => {}
        }
    }
    if !options.names.is_empty() && readings.iter().any(|reading| reading.width == options.names.len()) {
        readings.retain(|reading| reading.width == options.names.len());
    }
    // Tabs and other control characters are never in values by chance.
    let is_certain = |reading: &Reading| match reading.dialect.delimiter {
        b'\t' => reading.fits(),
        other => other.is_ascii_control() && reading.width > 1,
    };
    if let Some(certain) = readings.iter().rposition(is_certain) {
        return Ok(readings.swap_remove(certain));
    }
    // With a header, the key was not found under either, and that is the error to report.
    let fitting: Vec<_> = readings.iter().filter(|reading| reading.fits()).collect();
    if let (false, [one, other, ..]) = (options.has_header(), &fitting[..]) {
        let problem =
            InputError::DoubtfulDelimiter(one.dialect.delimiter.into(), other.dialect.delimiter.into());
        return Err((one.first.number + 1, problem));
    }
    best(readings).ok_or((1, InputError::Empty))
}

impl Reading {
    fn new(text: &[u8], dialect: &Dialect, first: FilledLine) -> Self {
        let mut reading =
            Self { dialect: dialect.clone(), first, width: 0, agreeing: 0, is_consistent: true };
        let mut start = first.start;
        for _ in 0..SAMPLE {
            let mut width = 0;
            let mut last = RawField::default();
            let end = read_record(text, start, dialect, |field| {
                width += 1;
                last = field;
            });
            if start == first.start {
                reading.width = width;
            }
            let is_no_row = width <= 1 && is_blank(last.raw, 2) || looks_like_comment(&text[start..]);
            match end {
                Ok(_) if width == reading.width => reading.agreeing += 1,
                Ok(_) if width < reading.width && dialect.pads_rows => {}
                // The last line may be a footer.
                Ok(end) => reading.is_consistent &= is_no_row || end.next == text.len(),
                // Which quotes the file has is settled later.
                Err(_) => {}
            }
            let next_line = || lines(&text[start..]).nth(1).map_or(text.len(), |(next, _)| start + next);
            start = end.map_or_else(|_| next_line(), |end| end.next);
            if start == text.len() {
                break;
            }
        }
        reading
    }

    fn fits(&self) -> bool {
        self.is_consistent && self.width > 1
    }
}
