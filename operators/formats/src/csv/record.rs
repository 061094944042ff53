//! The plain way to read one record. It defines the grammar that the fast paths must agree with.

use super::Dialect;
use crate::Problem;

/// Gives each field of the record at `start` to `field`, with any quotes around it, and returns
/// where the next record starts. An error has the offset of the field at fault.
pub(super) fn read_record<'a>(
    text: &'a [u8],
    mut start: usize,
    dialect: Dialect,
    mut field: impl FnMut(&'a [u8]),
) -> Result<usize, (usize, Problem)> {
    loop {
        let rest = &text[start..];
        let length = if dialect.quoting && rest.first() == Some(&b'"') {
            quoted_length(rest).ok_or((start, Problem::UnclosedQuote))?
        } else {
            memchr::memchr3(dialect.delimiter, b'\n', b'\r', rest).unwrap_or(rest.len())
        };
        field(&rest[..length]);
        match rest[length..] {
            [] => return Ok(start + length),
            [b'\r', b'\n', ..] => return Ok(start + length + 2),
            [b'\r' | b'\n', ..] => return Ok(start + length + 1),
            [next, ..] if next == dialect.delimiter => start += length + 1,
            _ => return Err((start, Problem::TextAfterQuote)),
        }
    }
}

/// The length of the quoted field that starts `text`, with both of its quotes.
pub(super) fn quoted_length(text: &[u8]) -> Option<usize> {
    let mut end = 1;
    loop {
        end += memchr::memchr(b'"', &text[end..])? + 1;
        if text.get(end) != Some(&b'"') {
            return Some(end);
        }
        end += 1;
    }
}

/// Whether a record of this one field is an empty line. Spaces count as a value where one field is
/// all that a row has, and old programs end a file with control-Z.
pub(super) fn is_blank(field: &[u8], width: usize) -> bool {
    matches!(field, [] | [0x1a]) || width > 1 && field.trim_ascii().is_empty()
}
