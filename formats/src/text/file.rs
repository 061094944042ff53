//! A file of text: its compression, its encoding, and where its rows start.

use std::io::{self, BufRead, BufReader, Read};

use spilljoin_storage::{ByteStream, InputFile, read_head};
use spilljoin_types::{Error, InputError};

use super::charset::Charset;
use super::footer::WithoutFooter;
use super::{RecordSyntax, lines, looks_like_comment};
use crate::format::{Division, FileCompression, RawFile, ReadOptions};

/// Detection reads this much, and more only to finish a long header.
const HEAD_BYTES: usize = 64 << 10;
const LONGEST_HEAD: usize = 2 << 20;
/// The lines other than comments that a head should have: a header and a few rows.
const HEAD_LINES: usize = 5;
/// A guess at how much smaller compression makes text, to compare the sizes of two inputs.
const COMPRESSION_RATIO: u64 = 4;

#[derive(Debug)]
pub(crate) struct TextFile {
    pub file: InputFile,
    compression: FileCompression,
    pub(super) charset: Charset,
    /// The bytes and lines before the first row, in the text that [`TextFile::narrowed`] gives.
    pub header_bytes: u64,
    pub header_lines: u64,
    footer_lines: usize,
}

/// The whole lines that a text starts with.
pub(crate) struct TextHead {
    /// In the file's own encoding.
    pub raw: Vec<u8>,
    decoded: Option<Vec<u8>>,
    /// Whether the file has no more.
    pub is_all: bool,
}

impl TextHead {
    /// In UTF-8.
    pub fn text(&self) -> &[u8] {
        self.decoded.as_deref().unwrap_or(&self.raw)
    }

    /// Fails if the first line is too long to be part of the head.
    pub fn check_has_line(&self) -> Result<(), InputError> {
        if self.raw.is_empty() && !self.is_all {
            let what = "a file whose first line is longer than 2MiB, the limit";
            return Err(InputError::unsupported(what, "check that it is a table, with line breaks"));
        }
        Ok(())
    }
}

impl TextFile {
    /// Finds the encoding, and reads the first lines.
    pub fn open(raw: RawFile, options: &ReadOptions) -> Result<(Self, TextHead), Error> {
        let text = Self {
            charset: detect_charset(&raw, options)?,
            file: raw.file,
            compression: raw.compression,
            header_bytes: 0,
            header_lines: 0,
            footer_lines: options.skip_footer,
        };
        let mut head = text.read_head(options).map_err(|source| text.file.unreadable(source))?;
        if !text.charset.is_declared() && is_binary(&head.raw) {
            let advice = "give CSV, JSON, Parquet, Arrow or a workbook, or name the text's --encoding";
            return Err(InputError::unsupported("not text", advice).at(text.file.location()));
        }
        text.decide_encoding(&head.raw)?;
        head.decoded = text.charset.decode(&head.raw).map_err(|(offset, cause)| {
            let lines_before = memchr::memchr_iter(b'\n', &head.raw[..offset]).count();
            cause.at(text.file.location().line(1 + lines_before as u64))
        })?;
        Ok((text, head))
    }

    fn read_head(&self, options: &ReadOptions) -> io::Result<TextHead> {
        let mut length = HEAD_BYTES;
        loop {
            let mut raw = read_head(self.stream(), length)?;
            if raw.len() < length {
                return Ok(TextHead { raw, decoded: None, is_all: true });
            }
            let lines = lines(&raw).skip(options.skip_rows.unwrap_or(0));
            let rows = lines.filter(|(_, line)| !is_comment(line, options) && !looks_like_comment(line));
            if rows.take(HEAD_LINES).count() == HEAD_LINES || length >= LONGEST_HEAD {
                // A CR at the very end may be half of a CRLF.
                let last = memchr::memrchr2(b'\n', b'\r', &raw[..length - 1]);
                raw.truncate(last.map_or(0, |last| last + 1 + usize::from(raw[last..].starts_with(b"\r\n"))));
                return Ok(TextHead { raw, decoded: None, is_all: false });
            }
            length *= 2;
        }
    }

    /// Settles the encoding, if `text` is the first to need it. A pipe must give its texts in order.
    pub(super) fn decide_encoding(&self, text: &[u8]) -> Result<(), Error> {
        let decided = match self.file.size {
            Some(_) => self.charset.decide(text, || self.narrowed(self.file.stream()?)),
            None => self.charset.decide(text, || Ok(text)),
        };
        decided.map_err(|source| self.file.unreadable(source))
    }

    /// The text between any byte-order mark and any footer, uncompressed and compatible with ASCII.
    pub(super) fn narrowed(&self, stream: ByteStream) -> io::Result<ByteStream> {
        let text = self.charset.narrowed(self.compression.decompress(stream)?)?;
        Ok(if self.footer_lines == 0 { text } else { Box::new(WithoutFooter::new(text, self.footer_lines)) })
    }

    /// That text, from its start.
    pub fn stream(&self) -> io::Result<ByteStream> {
        self.narrowed(self.file.peek()?)
    }

    /// How the file can be cut, given its records.
    pub fn division(&self, syntax: &dyn RecordSyntax) -> Division<'static> {
        let is_plain = self.compression == FileCompression::None && self.charset.wide.is_none();
        let can_seek = is_plain && self.file.size.is_some();
        if can_seek && self.footer_lines == 0 && syntax.is_splittable() {
            Division::Bytes
        } else {
            Division::Whole
        }
    }

    /// About how many bytes the text has, unless it is a pipe.
    pub fn bytes(&self) -> Option<u64> {
        let ratio = if self.compression == FileCompression::None { 1 } else { COMPRESSION_RATIO };
        Some(self.file.size? * ratio)
    }

    /// The memory that decompressing and holding back a footer take.
    pub fn reading_bytes(&self) -> u64 {
        let footer = if self.footer_lines > 0 { 2 << 20 } else { 0 };
        match self.compression {
            FileCompression::Zstd(window_bits) => footer + (1 << window_bits) + (1 << 20),
            _ => footer + (512 << 10),
        }
    }

    /// Its encoding and its compression, for `describe`.
    pub fn detected(&self) -> Vec<(&'static str, String)> {
        let compression = match self.compression {
            FileCompression::None => "none",
            FileCompression::Gzip => "gzip",
            FileCompression::Zstd(_) => "zstd",
        };
        vec![("encoding", self.charset.name().into()), ("compression", compression.into())]
    }

    /// What its user should be told. The encoding may be settled late.
    pub fn notes(&self) -> Vec<String> {
        let encoding = self.charset.detected().map(|name| format!("read as {name} (--encoding overrides)"));
        encoding.into_iter().chain(self.file.notes()).collect()
    }
}

fn detect_charset(raw: &RawFile, options: &ReadOptions) -> Result<Charset, Error> {
    Charset::detect(&raw.start, options.encoding.as_deref()).map_err(|cause| cause.at(raw.file.location()))
}

fn is_comment(line: &[u8], options: &ReadOptions) -> bool {
    options.comment.as_ref().is_some_and(|prefix| line.starts_with(prefix.as_bytes()))
}

/// A text's first few bytes that are neither white space nor in a comment.
pub(crate) fn first_tokens(raw: &RawFile, options: &ReadOptions) -> Result<Vec<u8>, Error> {
    const TOKENS: usize = 4;
    let charset = detect_charset(raw, options)?;
    let read = || {
        let text = charset.narrowed(raw.compression.decompress(raw.file.peek()?)?)?;
        let mut text = BufReader::new(text.take(LONGEST_HEAD as u64));
        let mut tokens = Vec::new();
        let mut piece = Vec::new();
        while tokens.len() < TOKENS && text.read_until(b'\n', &mut piece)? > 0 {
            let filled = lines(&piece).filter(|(_, line)| !is_comment(line, options));
            tokens.extend(
                filled.flat_map(|(_, line)| line).filter(|byte| !byte.is_ascii_whitespace()).take(TOKENS),
            );
            piece.clear();
        }
        Ok(tokens)
    };
    read().map_err(|source| raw.file.unreadable(source))
}

/// Tables have NUL cells and control characters as delimiters, but not the other control characters.
fn is_binary(head: &[u8]) -> bool {
    let count = |is_one: fn(&u8) -> bool| head.iter().filter(|byte| is_one(byte)).count();
    let is_many = |count: usize| count > head.len() / 100 + 2;
    let has_lines = memchr::memchr2(b'\n', b'\r', head).is_some();
    is_many(count(|byte| matches!(byte, 0x04..=0x08 | 0x0e..=0x19)))
        || !has_lines && is_many(count(|&byte| byte == 0))
}
