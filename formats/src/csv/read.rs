//! Reading a file of delimited text.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_schema::{DataType, Field};
use spilljoin_storage::InputFile;
use spilljoin_types::batch::Records;
use spilljoin_types::{Error, Location};

use super::{CSV, CsvHeader, Dialect, Escape, FirstLines, Parser, Spaces, Syntax, TSV, detect};
use crate::format::{
    Allowance, BatchReader, Division, FileBatch, FileDescription, FilePart, FileSource, OpenOptions, Poll,
    RawFile, ReadOptions, ReadRequest,
};
use crate::text::{ChunkReader, RecordSyntax, TextFile};

#[derive(Debug)]
struct CsvFile {
    text: Arc<TextFile>,
    dialect: Arc<Dialect>,
    /// The fields in each row. An empty file has none.
    width: usize,
    /// The first rows, if it is a pipe.
    head: Vec<u8>,
}

/// `usual` is the delimiter that the file's name suggests.
pub(super) fn describe(raw: RawFile, usual: u8, options: OpenOptions) -> Result<FileDescription, Error> {
    let (mut text, head) = TextFile::open(raw, options.read)?;
    head.check_has_line().map_err(|cause| cause.at(text.file.location().line(1)))?;
    let header =
        detect(FirstLines { text: head.text(), is_all: head.is_all }, usual, options.read, options.keys);
    let header = header.map_err(|(line, cause)| cause.at(text.file.location().line(line as u64)))?;
    text.header_bytes = header.length_in(&head.raw) as u64;
    text.header_lines = header.lines as u64;
    let text = Arc::new(text);
    let checks_all_rows = options.checks_quoting && text.file.size.is_some() && !head.is_all;
    let checked = if checks_all_rows { choose_by_all_rows(&text, &header, options) } else { None };
    let dialect = checked.unwrap_or(&header.dialects[0]);
    leave_notes(&text.file, dialect, &header, usual, options.read);
    let is_hurried = (text.file.is_remote() || options.trusts_rows) && !options.checks_quoting;
    let dialect = Dialect { trusted_width: is_hurried.then_some(header.names.len()), ..dialect.clone() };
    let head = if text.file.size.is_none() {
        head.text()[header.length_in(head.text())..].to_vec()
    } else {
        Vec::new()
    };
    Ok(FileDescription {
        format: if [usual, dialect.delimiter].contains(&b'\t') { TSV } else { CSV },
        fields: header.names.iter().map(|name| Field::new(name, DataType::Utf8, true)).collect(),
        bytes: text.bytes(),
        field_weights: header.field_bytes.clone(),
        source: Arc::new(CsvFile { text, dialect: Arc::new(dialect), width: header.names.len(), head }),
    })
}

/// The first dialect that reads the whole file. If none does, the scan will report why.
fn choose_by_all_rows<'a>(
    text: &Arc<TextFile>,
    header: &'a CsvHeader,
    options: OpenOptions,
) -> Option<&'a Dialect> {
    let read = |dialect: Dialect| read_through(text, dialect, header.names.len(), options);
    for dialect in &header.dialects {
        match read(dialect.clone()) {
            Ok(()) => return Some(dialect),
            // Both readings fit, so only the user can tell.
            Err(Some(Syntax::StrayQuotes))
                if read(Dialect { quoting_is_assumed: false, ..dialect.clone() }).is_ok() =>
            {
                break;
            }
            Err(_) => {}
        }
    }
    None
}

/// Parses every row. An error tells what is wrong with the syntax, if that is the cause.
fn read_through(
    text: &Arc<TextFile>,
    dialect: Dialect,
    width: usize,
    options: OpenOptions,
) -> Result<(), Option<Syntax>> {
    let chunks = ChunkReader::open(
        text,
        Arc::new(dialect.clone()),
        &FilePart::Whole,
        options.row_limit,
        Arc::default(),
    );
    let mut chunks = chunks.or(Err(None))?;
    let mut parser = Parser::default();
    while !options.storage.cancelled.load(Relaxed) {
        match chunks.advance(options.row_limit as u64).or(Err(None))? {
            Poll::Done => break,
            Poll::Ready => {
                let end = parser.parse(chunks.text(), chunks.parsed(), &dialect, width);
                chunks.set_parsed(end.map_err(|(_, syntax)| Some(syntax))?);
            }
            Poll::Pending | Poll::Needs(_) => {}
        }
    }
    Ok(())
}

fn leave_notes(file: &InputFile, dialect: &Dialect, header: &CsvHeader, usual: u8, options: &ReadOptions) {
    if dialect.delimiter != usual && options.delimiter.is_none() {
        file.note(format!("the delimiter is {:?}", char::from(dialect.delimiter)));
    }
    if header.titles > 0 {
        file.note(format!("skipped {} line(s) of text above the header", header.titles));
    }
    let findings = [
        (dialect.quote.is_none() && !options.no_quoting, "quotes are plain text"),
        (
            dialect.escape != Escape::None && options.escape.is_none(),
            "a backslash escapes the next character",
        ),
        (dialect.spaces == Spaces::AroundQuotes, "spaces around quoted fields are dropped"),
        (dialect.spaces == Spaces::AfterDelimiters, "spaces after delimiters are dropped"),
        (dialect.trailing_delimiter, "a delimiter ends each row"),
        (header.may_have_comments, "lines that start with # are read as rows (--comment skips them)"),
    ];
    for (holds, note) in findings {
        if holds {
            file.note(note);
        }
    }
}

impl FileSource for CsvFile {
    fn file(&self) -> &InputFile {
        &self.text.file
    }

    fn division(&self) -> Division<'_> {
        self.text.division(&*self.dialect)
    }

    fn reading_bytes(&self, _: &[usize]) -> Result<u64, Error> {
        Ok(self.text.reading_bytes())
    }

    fn open(&self, request: ReadRequest) -> Result<Box<dyn BatchReader>, Error> {
        let dialect = Arc::clone(&self.dialect);
        let chunks = ChunkReader::open(
            &self.text,
            dialect.clone(),
            request.part,
            request.row_limit,
            request.progress,
        )?;
        Ok(Box::new(CsvReader { chunks, dialect, width: self.width, parser: Parser::default() }))
    }

    fn show_head(&self, show: &mut dyn FnMut(Records, u8)) {
        // The last line need not be ended.
        let mut head = self.head.clone();
        head.extend(head.last().filter(|&&last| last != self.dialect.newline).map(|_| self.dialect.newline));
        head.truncate(self.dialect.last_boundary(&head).unwrap_or(0));
        let mut parser = Parser::default();
        if !head.is_empty() && parser.parse(&head, 0, &self.dialect, self.width).is_ok() {
            show(parser.records(&head, self.width), self.dialect.delimiter);
        }
    }

    fn detected(&self) -> Vec<(&'static str, String)> {
        // Each is spelled as its flag takes it.
        let spelled = |byte: u8| match byte {
            b'\t' => "tab".into(),
            _ if byte.is_ascii_graphic() => char::from(byte).to_string(),
            _ => format!("\\x{byte:02x}"),
        };
        let Dialect { delimiter, quote, escape, .. } = *self.dialect;
        let mut found =
            vec![("delimiter", spelled(delimiter)), ("quote", quote.map_or("none".into(), spelled))];
        found.extend(escape.byte().map(|byte| ("escape", spelled(byte))));
        [found, self.text.detected()].concat()
    }

    fn notes(&self) -> Vec<String> {
        self.text.notes()
    }
}

struct CsvReader {
    chunks: ChunkReader,
    dialect: Arc<Dialect>,
    width: usize,
    parser: Parser,
}

impl CsvReader {
    fn records(&self) -> Records<'_> {
        self.parser.records(self.chunks.text(), self.width)
    }
}

impl BatchReader for CsvReader {
    fn fork(&self) -> Box<dyn BatchReader> {
        let dialect = Arc::clone(&self.dialect);
        Box::new(Self { chunks: self.chunks.fork(), dialect, width: self.width, parser: Parser::default() })
    }

    fn advance(&mut self, allowance: Allowance) -> Result<Poll, Error> {
        if self.width == 0 {
            return Ok(Poll::Done);
        }
        let poll = self.chunks.advance(allowance.row)?;
        if poll == Poll::Ready {
            let text = self.chunks.text();
            let end = self.parser.parse(text, self.chunks.parsed(), &self.dialect, self.width).map_err(
                |(offset, syntax)| syntax.explain(text, offset, &self.dialect).at(self.chunks.locate(offset)),
            )?;
            self.chunks.set_parsed(end);
        }
        Ok(poll)
    }

    fn batch(&self) -> FileBatch<'_> {
        FileBatch::Text { records: self.records(), delimiter: self.dialect.delimiter }
    }

    fn locate(&self, row: usize) -> Location {
        self.chunks.locate(self.records().offset(row))
    }
}
