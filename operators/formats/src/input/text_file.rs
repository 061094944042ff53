//! What a file of text is: its encoding, its dialect and where its rows start.

use std::io::{self, Read};

use super::Opening;
use super::charset::Charset;
use super::packing::Packing;
use super::storage::{Storage, Stream, head};
use crate::csv::{self, Dialect};
use crate::{Error, Format, Problem};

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
}

impl TextFile {
    pub fn open(
        storage: &Storage,
        packing: Packing,
        charset: Charset,
        format: &mut Format,
        opening: Opening,
    ) -> Result<(Self, Vec<String>), Error> {
        let dialect = Dialect { delimiter: b',', quoting: false, newline: b'\n' };
        let mut file = Self { packing, charset, dialect, json: false, start: 0, lines: 0 };
        let options = opening.options;
        let raw = file.whole_lines(storage, options.skip_rows.unwrap_or(0) + 2)?;
        let at_offset = |(offset, problem): (usize, Problem)| {
            problem.at(storage.place().line(1 + memchr::memchr_iter(b'\n', &raw[..offset]).count() as u64))
        };
        if memchr::memchr_iter(0, &raw).count() * 200 > raw.len() + 400 {
            let advice = "give CSV, JSON Lines, Parquet or Arrow, or name the text's --encoding";
            return Err(Problem::unsupported("not text", advice).at(storage.place()));
        }
        let decoded = file.charset.decode(&raw).map_err(at_offset)?;
        let text = decoded.as_deref().unwrap_or(&raw);
        if options.format.is_none_or(|format| format == Format::Jsonl)
            && (crate::jsonl::detect(text, *format).map_err(|problem| problem.at(storage.place()))?)
        {
            (*format, file.json, file.dialect.newline) = (Format::Jsonl, true, csv::newline(text));
            return Ok((file, Vec::new()));
        }
        let usual = format.delimiter().unwrap_or(b',');
        let header = csv::detect(text, usual, options, opening.keys);
        let header = header.map_err(|(line, problem)| problem.at(storage.place().line(line as u64)))?;
        Self::report(storage, &header, usual, opening);
        (file.dialect, file.start, file.lines) =
            (header.dialect, header.length_in(&raw) as u64, header.lines as u64);
        if header.dialect.delimiter == b'\t' {
            *format = Format::Tsv;
        }
        Ok((file, header.names))
    }

    /// The start of the text: at least `lines` lines if it has them, and no part of another.
    fn whole_lines(&self, storage: &Storage, lines: usize) -> Result<Vec<u8>, Error> {
        let mut length = HEAD;
        loop {
            let stream = storage.peek().and_then(|stream| self.narrowed(stream));
            let mut text = head(stream, length).map_err(|source| storage.place().unreadable(source))?;
            if text.len() < length {
                return Ok(text);
            }
            // A CR at the very end may be half of a CRLF.
            let ends = || memchr::memchr2_iter(b'\n', b'\r', &text[..length - 1]);
            match ends().next_back() {
                Some(last) if ends().count() >= 2 * lines || length >= LONGEST_HEAD => {
                    text.truncate(last + 1 + usize::from(text[last..].starts_with(b"\r\n")));
                    return Ok(text);
                }
                // JSON needs no header, and the scan will judge the line's length.
                None if length >= LONGEST_HEAD && text.starts_with(b"{") => return Ok(b"{}".into()),
                None if length >= LONGEST_HEAD && !text.starts_with(b"[") => {
                    let advice = "check that it is a table, with line breaks";
                    let what = "a file whose first line is longer than 2MiB, the limit";
                    return Err(Problem::unsupported(what, advice).at(storage.place().line(1)));
                }
                None if length >= LONGEST_HEAD => return Ok(b"[{".into()),
                _ => length *= 2,
            }
        }
    }

    fn report(storage: &Storage, header: &csv::Header, usual: u8, opening: Opening) {
        let delimiter = header.dialect.delimiter;
        if delimiter != usual && opening.options.delimiter.is_none() {
            storage.note(format!("the delimiter is {:?}", char::from(delimiter)));
        }
        if header.titles > 0 {
            storage.note(format!("skipped {} line(s) of text above the header", header.titles));
        }
        if !header.dialect.quoting && !opening.options.no_quoting {
            storage.note("quotes are plain text");
        }
    }

    /// The text after any byte-order mark, uncompressed and compatible with ASCII.
    pub fn narrowed(&self, stream: Stream) -> io::Result<Stream> {
        let mut unpacked = self.packing.unpack(stream)?;
        io::copy(&mut unpacked.by_ref().take(self.charset.mark as u64), &mut io::sink())?;
        Ok(self.charset.narrowed(unpacked))
    }

    /// Whether reading can start anywhere in the file.
    pub fn is_splittable(&self) -> bool {
        self.packing == Packing::None && self.charset.wide.is_none()
    }

    /// The memory that decompressing takes.
    pub fn reading_bytes(&self) -> u64 {
        match self.packing {
            Packing::Zstd(bits) => (1 << bits) + (1 << 20),
            _ => 512 << 10,
        }
    }
}
