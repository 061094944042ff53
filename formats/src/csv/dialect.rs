//! How a file spells its fields and records.

use std::sync::Arc;

/// How a file spells its fields and records.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Dialect {
    pub delimiter: u8,
    /// LF, which ends CRLF too, or CR in a file that has no other.
    pub newline: u8,
    /// None if quotes are plain text.
    pub quote: Option<u8>,
    pub escape: Escape,
    pub spaces: Spaces,
    /// A record that starts with this is skipped, to the end of its line.
    pub comment: Option<Arc<[u8]>>,
    /// Whether a row may end with a delimiter that the header lacks.
    pub trailing_delimiter: bool,
    /// Whether a short row is filled with nulls.
    pub pads_rows: bool,
    /// Whether nothing has shown that the file's writer quotes at all.
    pub quoting_is_assumed: bool,
    /// If set, a long run of lines with so many fields and no quote is taken to lie outside quotes.
    pub trusted_width: Option<usize>,
}

/// Where an escape character makes the next one plain text. Doubled quotes are read in any case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Escape {
    None,
    /// Before a quote or itself, inside quotes, as Spark writes.
    InQuotes(u8),
    /// Also outside quotes, and before a delimiter or a line break, as MySQL writes.
    Everywhere(u8),
}

/// Which spaces are no part of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Spaces {
    None,
    AroundQuotes,
    /// Those, and all that follow a delimiter.
    AfterDelimiters,
}

impl Escape {
    pub fn byte(self) -> Option<u8> {
        match self {
            Escape::None => None,
            Escape::InQuotes(byte) | Escape::Everywhere(byte) => Some(byte),
        }
    }
}

impl Dialect {
    /// RFC 4180 with this delimiter, and LF.
    pub const fn standard(delimiter: u8) -> Self {
        Self {
            delimiter,
            newline: b'\n',
            quote: Some(b'"'),
            escape: Escape::None,
            spaces: Spaces::None,
            comment: None,
            trailing_delimiter: false,
            pads_rows: false,
            quoting_is_assumed: false,
            trusted_width: None,
        }
    }

    /// Whether the end of a record can be found without reading from the start of the file.
    pub fn has_anchors(&self) -> bool {
        match self.quote {
            None => !matches!(self.escape, Escape::Everywhere(_)),
            Some(b'"') => {
                self.escape == Escape::None && self.spaces == Spaces::None && self.comment.is_none()
            }
            Some(_) => false,
        }
    }

    /// Whether this text uses nothing that RFC 4180 lacks, so that the fast paths can read it.
    pub fn is_standard_in(&self, text: &[u8]) -> bool {
        let lacks = |byte: u8| memchr::memchr(byte, text).is_none();
        matches!(self.quote, None | Some(b'"'))
            && self.spaces == Spaces::None
            && self.escape.byte().is_none_or(lacks)
            && self.comment.as_ref().is_none_or(|prefix| memchr::memmem::find(text, prefix).is_none())
    }

    /// Whether values hardly ever hold the delimiter, so that many writers of it never quote.
    pub fn is_often_unquoted(&self) -> bool {
        self.delimiter == b'|' || self.delimiter.is_ascii_control()
    }

    pub fn is_comment(&self, line: &[u8]) -> bool {
        self.comment.as_ref().is_some_and(|prefix| line.starts_with(prefix))
    }
}
