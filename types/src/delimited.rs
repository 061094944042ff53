//! A value as a field of delimited text, by RFC 4180.

use std::borrow::Cow;

/// A field's value.
#[inline(always)]
pub fn unquote(raw: &[u8]) -> Cow<'_, [u8]> {
    match raw {
        [b'"', inner @ .., b'"'] if inner.contains(&b'"') => {
            let mut second_of_pair = true;
            let kept = inner.iter().filter(|&&byte| {
                second_of_pair ^= byte == b'"';
                byte != b'"' || second_of_pair
            });
            Cow::Owned(kept.copied().collect())
        }
        [b'"', inner @ .., b'"'] => Cow::Borrowed(inner),
        plain => Cow::Borrowed(plain),
    }
}

/// Writes a value as a field, in quotes if it needs them.
#[inline]
pub fn write_field(value: &[u8], delimiter: u8, out: &mut Vec<u8>) {
    let special = |&byte: &u8| (byte == delimiter) | (byte == b'"') | (byte == b'\n') | (byte == b'\r');
    // Without an early exit the compiler checks many bytes at once.
    if value.iter().fold(false, |any, byte| any | special(byte)) {
        write_quoted(value, out);
    } else {
        out.extend_from_slice(value);
    }
}

/// Writes a value as a field in quotes.
pub fn write_quoted(value: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    let mut start = 0;
    for quote in memchr::memchr_iter(b'"', value) {
        // The quote ends this piece and starts the next, which doubles it.
        out.extend_from_slice(&value[start..=quote]);
        start = quote;
    }
    out.extend_from_slice(&value[start..]);
    out.push(b'"');
}

/// How an output spells its cells.
#[derive(Clone, Copy, Debug)]
pub struct CellStyle {
    /// The byte between them.
    pub delimiter: u8,
    /// Whether text that a spreadsheet would run gets a leading apostrophe.
    pub escape_formulas: bool,
}

/// Writes a text value as a cell. A spreadsheet would run one that starts like a formula.
#[inline]
pub fn write_cell(value: &[u8], style: CellStyle, out: &mut Vec<u8>) {
    let CellStyle { delimiter, escape_formulas } = style;
    let is_number =
        || std::str::from_utf8(value).is_ok_and(|text| text.parse::<f64>().is_ok_and(f64::is_finite));
    let runs = || {
        matches!(value.first(), Some(b'\t' | b'\r'))
            || matches!(value.trim_ascii_start(), [b'=' | b'+' | b'-' | b'@', ..])
    };
    if escape_formulas && runs() && !is_number() {
        write_field(&[b"'", value].concat(), delimiter, out);
    } else {
        write_field(value, delimiter, out);
    }
}

/// Ends the line that starts at an offset. A lone null would be an empty line, which readers skip.
#[inline(always)]
pub fn end_line(start: usize, out: &mut Vec<u8>) {
    if out.len() == start {
        out.extend_from_slice(b"\"\"");
    }
    out.push(b'\n');
}
