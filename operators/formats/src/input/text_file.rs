//! What a file of text is: its encoding, its dialect and where its rows start.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::charset::Charset;
use super::chunks::{Chunk, Chunks};
use super::footer::WithoutFooter;
use super::packing::Packing;
use super::storage::{Storage, Stream, head};
use super::{Opening, Poll};
use crate::csv::{self, Dialect, Escape, Head, Spaces};
use crate::{Error, Format, Problem, ReadOptions};

/// Detection reads this much, and more only to finish a long header.
const HEAD: usize = 64 << 10;
const LONGEST_HEAD: usize = 2 << 20;

#[derive(Debug)]
pub(super) struct TextFile {
    packing: Packing,
    pub charset: Charset,
    pub dialect: Dialect,
    pub json: bool,
    /// The bytes and lines before the first row, once unpacked and narrowed.
    pub start: u64,
    pub lines: u64,
    footer_lines: usize,
}

impl TextFile {
    pub fn open(
        storage: &Storage,
        packing: Packing,
        charset: Charset,
        format: &mut Format,
        opening: Opening,
    ) -> Result<(Self, Vec<String>), Error> {
        let options = opening.options;
        let dialect = Dialect::lines(b'\n');
        let mut file = Self {
            packing,
            charset,
            dialect,
            json: false,
            start: 0,
            lines: 0,
            footer_lines: options.skip_footer,
        };
        let (raw, is_all) = file.whole_lines(storage, options)?;
        if !file.charset.is_declared() && is_binary(&raw) {
            let advice = "give CSV, JSON Lines, Parquet or Arrow, or name the text's --encoding";
            return Err(Problem::unsupported("not text", advice).at(storage.place()));
        }
        file.decide_encoding(storage, &raw)?;
        let decoded = file.charset.decode(&raw).map_err(|(offset, problem)| {
            problem.at(storage.place().line(1 + memchr::memchr_iter(b'\n', &raw[..offset]).count() as u64))
        })?;
        let text = decoded.as_deref().unwrap_or(&raw);

        file.dialect.newline = csv::newline(text);
        file.dialect.comment = options.comment.as_ref().map(|prefix| prefix.as_bytes().into());
        let first = csv::lines(text).find(|(_, line)| !line.is_empty() && !file.dialect.is_comment(line));
        let uncommented = &text[first.map_or(text.len(), |(start, _)| start)..];
        if options.format.is_none_or(|format| format == Format::Jsonl)
            && crate::jsonl::detect(uncommented, *format).map_err(|problem| problem.at(storage.place()))?
        {
            *format = Format::Jsonl;
            file.json = true;
            return Ok((file, Vec::new()));
        }

        let usual = format.delimiter().unwrap_or(b',');
        let header = csv::detect(Head { text, is_all }, usual, options, opening.keys);
        let header = header.map_err(|(line, problem)| problem.at(storage.place().line(line as u64)))?;
        file.start = header.length_in(&raw) as u64;
        file.lines = header.lines as u64;
        file.dialect = header.dialects[0].clone();
        if opening.checks_quoting && storage.size.is_some() && !is_all {
            file.choose_by_all_rows(storage, &header, opening);
        }
        file.leave_notes(storage, &header, usual, options);
        if file.dialect.delimiter == b'\t' {
            *format = Format::Tsv;
        }
        Ok((file, header.names))
    }

    /// The start of the text, with its header and a row but no part of a line; and whether that is all.
    fn whole_lines(&self, storage: &Storage, options: &ReadOptions) -> Result<(Vec<u8>, bool), Error> {
        let is_comment = |line: &[u8]| {
            let is_named = options.comment.as_ref().is_some_and(|prefix| line.starts_with(prefix.as_bytes()));
            is_named || csv::looks_like_comment(line)
        };
        let mut length = HEAD;
        loop {
            let stream = storage.peek().and_then(|stream| self.narrowed(stream));
            let mut text = head(stream, length).map_err(|source| storage.place().unreadable(source))?;
            if text.len() < length {
                return Ok((text, true));
            }
            let lines = csv::lines(&text).skip(options.skip_rows.unwrap_or(0));
            let is_enough = lines.filter(|(_, line)| !is_comment(line)).nth(4).is_some();
            // A CR at the very end may be half of a CRLF.
            match memchr::memrchr2(b'\n', b'\r', &text[..length - 1]) {
                Some(last) if is_enough || length >= LONGEST_HEAD => {
                    text.truncate(last + 1 + usize::from(text[last..].starts_with(b"\r\n")));
                    return Ok((text, false));
                }
                // JSON needs no header, and the scan will judge the line's length.
                None if length >= LONGEST_HEAD && text.starts_with(b"{") => return Ok((b"{}".into(), false)),
                None if length >= LONGEST_HEAD && text.starts_with(b"[") => return Ok((b"[{".into(), false)),
                None if length >= LONGEST_HEAD => {
                    let what = "a file whose first line is longer than 2MiB, the limit";
                    let problem = Problem::unsupported(what, "check that it is a table, with line breaks");
                    return Err(problem.at(storage.place().line(1)));
                }
                _ => length *= 2,
            }
        }
    }

    /// Settles the encoding, if `text` is the first to need it. A pipe must give its texts in order.
    pub fn decide_encoding(&self, storage: &Storage, text: &[u8]) -> Result<(), Error> {
        let decided = match storage.size {
            Some(_) => self.charset.decide(text, || self.narrowed(storage.stream()?)),
            None => self.charset.decide(text, || Ok(text)),
        };
        decided.map_err(|source| storage.place().unreadable(source))
    }

    /// Takes the first dialect that reads the whole file. If none does, the scan will report why.
    fn choose_by_all_rows(&mut self, storage: &Storage, header: &csv::Header, opening: Opening) {
        for dialect in &header.dialects {
            self.dialect = dialect.clone();
            match self.read_through(storage, header.names.len(), opening) {
                Ok(()) => return,
                // Both readings fit, so only the user can tell.
                Err(Some(csv::Syntax::StrayQuotes)) => {
                    self.dialect.quoting_is_assumed = false;
                    if self.read_through(storage, header.names.len(), opening).is_ok() {
                        break;
                    }
                }
                Err(_) => {}
            }
        }
        self.dialect = header.dialects[0].clone();
    }

    /// Parses every row. An error tells what is wrong with the syntax, if that is the cause.
    fn read_through(
        &self,
        storage: &Storage,
        width: usize,
        opening: Opening,
    ) -> Result<(), Option<csv::Syntax>> {
        let mut chunks =
            Chunks::open(storage, self, None, opening.row_limit, Arc::default()).or(Err(None))?;
        let mut chunk = Chunk::new();
        let mut parser = csv::Parser::default();
        while !opening.cancelled.load(Relaxed) {
            match chunks.next(storage, &mut chunk).or(Err(None))? {
                Poll::Done => break,
                Poll::Ready => self.decide_encoding(storage, chunk.text()).or(Err(None))?,
                _ => continue,
            }
            let decoded = self.charset.decode(chunk.text()).or(Err(None))?;
            let text = decoded.as_deref().unwrap_or(chunk.text());
            let mut parsed = 0;
            while parsed < text.len() {
                parsed =
                    parser.parse(text, parsed, &self.dialect, width).map_err(
                        |(_, problem)| match problem {
                            Problem::Syntax { syntax, .. } => Some(syntax),
                            _ => None,
                        },
                    )?;
            }
        }
        Ok(())
    }

    fn leave_notes(&self, storage: &Storage, header: &csv::Header, usual: u8, options: &ReadOptions) {
        let dialect = &self.dialect;
        if dialect.delimiter != usual && options.delimiter.is_none() {
            storage.note(format!("the delimiter is {:?}", char::from(dialect.delimiter)));
        }
        if header.titles > 0 {
            storage.note(format!("skipped {} line(s) of text above the header", header.titles));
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
        findings.into_iter().filter(|(holds, _)| *holds).for_each(|(_, note)| storage.note(note));
    }

    /// The text between any byte-order mark and any footer, uncompressed and compatible with ASCII.
    pub fn narrowed(&self, stream: Stream) -> io::Result<Stream> {
        let mut unpacked = self.packing.unpack(stream)?;
        io::copy(&mut unpacked.by_ref().take(self.charset.mark as u64), &mut io::sink())?;
        let text = self.charset.narrowed(unpacked);
        Ok(if self.footer_lines == 0 { text } else { Box::new(WithoutFooter::new(text, self.footer_lines)) })
    }

    /// Whether reading can start anywhere in the file.
    pub fn is_splittable(&self) -> bool {
        let is_plain = self.packing == Packing::None && self.charset.wide.is_none();
        is_plain && self.footer_lines == 0 && self.dialect.is_splittable()
    }

    /// The memory that decompressing and holding back a footer take.
    pub fn reading_bytes(&self) -> u64 {
        let footer = if self.footer_lines > 0 { 2 << 20 } else { 0 };
        match self.packing {
            Packing::Zstd(bits) => footer + (1 << bits) + (1 << 20),
            _ => footer + (512 << 10),
        }
    }
}

/// Tables have NUL cells and control characters as delimiters, but not the other control characters.
fn is_binary(head: &[u8]) -> bool {
    let count = |is_one: fn(&u8) -> bool| head.iter().filter(|byte| is_one(byte)).count();
    let is_many = |count: usize| count > head.len() / 100 + 2;
    let has_lines = memchr::memchr2(b'\n', b'\r', head).is_some();
    is_many(count(|byte| matches!(byte, 0x04..=0x08 | 0x0e..=0x19)))
        || !has_lines && is_many(count(|&byte| byte == 0))
}
