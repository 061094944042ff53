//! Finds a file's delimiter and its header, from its first bytes.
//!
//! The best evidence is the key: the header is the first line that has the key's columns, read with
//! the delimiter that makes it so. Only where that says nothing do counts of fields decide.

use super::record::{is_blank, read_record};
use super::unquote;
use crate::schema::{MAX_COLUMNS, loosely_equal};
use crate::{Problem, ReadOptions};

const DELIMITERS: [u8; 4] = [b',', b'\t', b';', b'|'];
/// The lines in which a header is sought, and the records that test a delimiter.
const SAMPLE: usize = 100;

/// How a file separates its fields and records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Dialect {
    pub delimiter: u8,
    pub quoting: bool,
    /// LF, which ends CRLF too, or CR in a file that has no other.
    pub newline: u8,
}

/// What lies above the first row.
#[derive(Debug)]
pub(crate) struct Header {
    pub dialect: Dialect,
    /// Empty if the file is.
    pub names: Vec<String>,
    /// The lines before the first row.
    pub lines: usize,
    /// The lines of text above the header that were passed over without being asked to.
    pub titles: usize,
}

/// A line taken as the header under one dialect, and how well the rows below it agree.
struct Reading {
    dialect: Dialect,
    line: usize,
    start: usize,
    width: usize,
    agreeing: usize,
    consistent: bool,
}

/// The byte that ends most lines of a text.
pub(crate) fn newline(head: &[u8]) -> u8 {
    let lone_crs = memchr::memchr_iter(b'\r', head).filter(|&at| head.get(at + 1) != Some(&b'\n')).count();
    if lone_crs > memchr::memchr_iter(b'\n', head).count() { b'\r' } else { b'\n' }
}

/// `head` is the start of the text, in UTF-8. An error has its line number.
pub(crate) fn detect(
    head: &[u8],
    usual: u8,
    options: &ReadOptions,
    keys: &[&str],
) -> Result<Header, (usize, Problem)> {
    let newline = newline(head);
    let mut lines = lines(head).enumerate().skip(options.skip_rows.unwrap_or(0)).peekable();
    let declared = lines.peek().and_then(|(_, (_, line))| declared_delimiter(line));
    let lines = lines.skip(usize::from(declared.is_some())).filter(|(_, (_, line))| !is_blank(line, 2));
    let lines: Vec<_> = lines.map(|(line, (start, _))| (line, start)).take(SAMPLE).collect();

    let dialect = |delimiter| Dialect { delimiter, quoting: !options.no_quoting, newline };
    let dialects: Vec<_> = match options.delimiter.or(declared) {
        Some(delimiter) => vec![dialect(delimiter)],
        None => [usual]
            .into_iter()
            .chain(DELIMITERS.into_iter().filter(|&other| other != usual))
            .map(dialect)
            .collect(),
    };
    let Some(&first) = lines.first() else {
        return Ok(Header {
            dialect: dialects[0],
            names: Vec::new(),
            lines: self::lines(head).count(),
            titles: 0,
        });
    };
    let candidates = if options.skip_rows.is_some() { &lines[..1] } else { &lines[..] };
    let by_key = dialects.iter().filter(|_| !options.no_header).filter_map(|&dialect| {
        Some(Reading::new(head, dialect, header_with_keys(head, dialect, candidates, keys)?))
    });
    let reading = match best(by_key.collect()) {
        Some(reading) => reading,
        None => {
            by_counts(dialects.iter().map(|&dialect| Reading::new(head, dialect, first)).collect(), options)?
        }
    };
    let reading = reading.or_unquoted(head);

    let mut names = Vec::new();
    let fail = |problem| (reading.line + 1, problem);
    if reading.width > MAX_COLUMNS {
        return Err(fail(Problem::TooManyColumns(MAX_COLUMNS)));
    }
    let end =
        read_record(head, reading.start, reading.dialect, |field| names.push(text(field, reading.dialect)));
    let end = end.map_err(|(_, problem)| fail(problem))?;
    let titles = lines.iter().take_while(|(line, _)| *line < reading.line).count();
    if options.no_header {
        let names = (1..=names.len()).map(|number| number.to_string()).collect();
        return Ok(Header { dialect: reading.dialect, names, lines: reading.line, titles });
    }
    Ok(Header { dialect: reading.dialect, names, lines: self::lines(&head[..end]).count(), titles })
}

impl Header {
    /// Where the first row is in the undecoded text, whose lines are the same.
    pub fn length_in(&self, text: &[u8]) -> usize {
        lines(text).nth(self.lines).map_or(text.len(), |(start, _)| start)
    }
}

/// Each line's offset and text, whatever ends it.
fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut next = 0;
    std::iter::from_fn(move || {
        let (start, rest) = (next, text.get(next..).filter(|rest| !rest.is_empty())?);
        let length = memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
        next += length + 1 + usize::from(rest[length..].starts_with(b"\r\n"));
        Some((start, &rest[..length]))
    })
}

/// Excel's `sep=;` line.
fn declared_delimiter(line: &[u8]) -> Option<u8> {
    match unquote(line).to_ascii_lowercase()[..] {
        [b's', b'e', b'p', b'=', delimiter] if delimiter != b'"' => Some(delimiter),
        _ => None,
    }
}

fn text(field: &[u8], dialect: Dialect) -> String {
    String::from_utf8_lossy(&if dialect.quoting { unquote(field) } else { field.into() }).into_owned()
}

/// The first line that has all the keys, provided that those above it are sparser, as titles are.
fn header_with_keys(
    head: &[u8],
    dialect: Dialect,
    lines: &[(usize, usize)],
    keys: &[&str],
) -> Option<(usize, usize)> {
    let mut fullest_title = 0;
    for &(line, start) in lines {
        let (mut filled, mut missing) = (0, keys.to_vec());
        let _ = read_record(head, start, dialect, |field| {
            filled += usize::from(!field.is_empty());
            missing.retain(|key| {
                field.len() > 4 * key.len() + 100 || !loosely_equal(key, &text(field, dialect))
            });
        });
        if missing.is_empty() {
            return (filled > fullest_title).then_some((line, start));
        }
        // A comment is a title however many delimiters its prose has.
        fullest_title = fullest_title.max(if head[start] == b'#' { 0 } else { filled });
    }
    None
}

/// The reading that most rows bear out. The first wins a tie.
fn best(readings: Vec<Reading>) -> Option<Reading> {
    readings
        .into_iter()
        .rev()
        .max_by_key(|reading| (reading.width > 1).then_some((reading.agreeing, reading.width)))
}

fn by_counts(mut readings: Vec<Reading>, options: &ReadOptions) -> Result<Reading, (usize, Problem)> {
    let fits = |reading: &Reading| reading.consistent && reading.width > 1;
    // Tabs are never in values by chance.
    if let Some(tabs) =
        readings.iter().position(|reading| fits(reading) && reading.dialect.delimiter == b'\t')
    {
        return Ok(readings.swap_remove(tabs));
    }
    // With a header, the key was not found under either, and that is the error to report.
    if let (true, [a, b, ..]) =
        (options.no_header, &readings.iter().filter(|reading| fits(reading)).collect::<Vec<_>>()[..])
    {
        return Err((
            a.line + 1,
            Problem::DoubtfulDelimiter(a.dialect.delimiter.into(), b.dialect.delimiter.into()),
        ));
    }
    best(readings).ok_or((1, Problem::Empty))
}

impl Reading {
    fn new(head: &[u8], dialect: Dialect, (line, start): (usize, usize)) -> Self {
        let mut reading = Self { dialect, line, start, width: 0, agreeing: 0, consistent: true };
        let mut next = start;
        for _ in 0..SAMPLE {
            let (mut width, mut last) = (0, &head[..0]);
            let end = read_record(head, next, dialect, |field| (width, last) = (width + 1, field));
            reading.width = if next == start { width } else { reading.width };
            match end {
                Ok(_) if width == reading.width => reading.agreeing += 1,
                Ok(_) if width == 1 && is_blank(last, 2) => {}
                // The head may end in the middle of a record.
                Err((_, Problem::UnclosedQuote)) => {}
                Ok(end) if end == head.len() => {}
                _ => reading.consistent = false,
            }
            match end {
                Ok(end) if end < head.len() => next = end,
                _ => break,
            }
        }
        reading
    }

    /// Many tab-separated files never quote, and have values such as `"Weird Al" Yankovic`.
    fn or_unquoted(self, head: &[u8]) -> Self {
        if self.consistent || self.dialect.delimiter != b'\t' {
            return self;
        }
        let unquoted = Self::new(head, Dialect { quoting: false, ..self.dialect }, (self.line, self.start));
        if unquoted.consistent { unquoted } else { self }
    }
}
