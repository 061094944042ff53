//! The plain way to read one record. It defines the grammar that the fast paths must agree with.

use std::borrow::Cow;

use super::{Dialect, Escape, Spaces, Syntax};

/// One field as the file spells it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RawField<'a> {
    /// With its quotes, but without spaces that the dialect skips.
    pub raw: &'a [u8],
    pub is_quoted: bool,
    /// Whether spaces before it were skipped.
    pub is_spaced: bool,
}

/// Where a record ends.
#[derive(Clone, Copy, Debug)]
pub(super) struct RecordEnd {
    /// The start of the next record.
    pub next: usize,
    /// False if the text ran out first.
    pub has_newline: bool,
}

/// Gives each field of the record at `start` to `visit`. A comment has none. An error has the offset
/// of the field at fault.
pub(super) fn read_record<'a>(
    text: &'a [u8],
    start: usize,
    dialect: &Dialect,
    mut visit: impl FnMut(RawField<'a>),
) -> Result<RecordEnd, (usize, Syntax)> {
    if dialect.is_comment(&text[start..]) {
        let length = memchr::memchr2(b'\n', b'\r', &text[start..]).unwrap_or(text.len() - start);
        return end_at(text, start + length).ok_or((start, Syntax::TextAfterQuote));
    }
    let spaces_at = |at: usize| match dialect.spaces {
        Spaces::None => 0,
        _ => text[at..].iter().take_while(|&&byte| byte == b' ').count(),
    };
    let mut at = start;
    loop {
        let spaces = spaces_at(at);
        let is_quoted = dialect.quote.is_some() && text.get(at + spaces) == dialect.quote.as_ref();
        let skips_spaces = is_quoted || dialect.spaces == Spaces::AfterDelimiters && at > start;
        let first = if skips_spaces { at + spaces } else { at };
        let length = match is_quoted {
            true => quoted_length(&text[first..], dialect.escape).ok_or((first, Syntax::UnclosedQuote))?,
            false => unquoted_length(&text[first..], dialect),
        };
        visit(RawField { raw: &text[first..first + length], is_quoted, is_spaced: first > at });
        let after = first + length + spaces_at(first + length);
        if text.get(after) != Some(&dialect.delimiter) {
            return end_at(text, after).ok_or((first, Syntax::TextAfterQuote));
        }
        at = after + 1;
    }
}

fn end_at(text: &[u8], at: usize) -> Option<RecordEnd> {
    match text[at..] {
        [] => Some(RecordEnd { next: at, has_newline: false }),
        [b'\r', b'\n', ..] => Some(RecordEnd { next: at + 2, has_newline: true }),
        [b'\r' | b'\n', ..] => Some(RecordEnd { next: at + 1, has_newline: true }),
        _ => None,
    }
}

/// The length of the quoted field that starts `text`, with both of its quotes.
pub(super) fn quoted_length(text: &[u8], escape: Escape) -> Option<usize> {
    let quote = text[0];
    let escape = escape.byte().unwrap_or(quote);
    let mut end = 1;
    loop {
        let found = end + memchr::memchr2(quote, escape, text.get(end..)?)?;
        if text[found] == quote && text.get(found + 1) != Some(&quote) {
            return Some(found + 1);
        }
        end = found + 2;
    }
}

fn unquoted_length(text: &[u8], dialect: &Dialect) -> usize {
    let mut from = 0;
    loop {
        let Some(length) = memchr::memchr3(dialect.delimiter, b'\n', b'\r', &text[from..]) else {
            return text.len();
        };
        let end = from + length;
        let Escape::Everywhere(escape) = dialect.escape else { return end };
        let escapes = text[from..end].iter().rev().take_while(|&&byte| byte == escape).count();
        if escapes % 2 == 0 {
            return end;
        }
        from = end + 1;
    }
}

impl<'a> RawField<'a> {
    /// The field without its quotes and escapes. An escape before an ordinary character stays, as in `\N`.
    pub fn value(&self, dialect: &Dialect) -> Cow<'a, [u8]> {
        let inner = if self.is_quoted { &self.raw[1..self.raw.len() - 1] } else { self.raw };
        let doubled = dialect.quote.filter(|_| self.is_quoted);
        let (escape, escapes_separators) = match dialect.escape {
            Escape::InQuotes(byte) if self.is_quoted => (Some(byte), false),
            Escape::Everywhere(byte) => (Some(byte), true),
            _ => (None, false),
        };
        if [doubled, escape].iter().flatten().all(|byte| !inner.contains(byte)) {
            return Cow::Borrowed(inner);
        }
        let is_escapable = |byte: u8| {
            let is_separator = [dialect.delimiter, b'\n', b'\r'].contains(&byte);
            [escape, dialect.quote].contains(&Some(byte)) || escapes_separators && is_separator
        };
        let mut value = Vec::with_capacity(inner.len());
        let mut bytes = inner.iter().copied().peekable();
        while let Some(byte) = bytes.next() {
            let starts_pair =
                |&next: &u8| Some(byte) == doubled || Some(byte) == escape && is_escapable(next);
            value.push(bytes.next_if(starts_pair).unwrap_or(byte));
        }
        Cow::Owned(value)
    }
}

/// Whether a record of this one field is an empty line. Spaces count as a value where one field is
/// all that a row has, and old programs end a file with control-Z.
pub(super) fn is_blank(field: &[u8], width: usize) -> bool {
    matches!(field, [] | [0x1a]) || width > 1 && field.trim_ascii().is_empty()
}
