//! Reads a delimiter, a quote or an escape character, as a flag or a query spells it.

use spilljoin_formats::ReadOptions;

pub(crate) fn delimiter(text: &str) -> Result<u8, &'static str> {
    character(text).filter(|&byte| ReadOptions::can_delimit(byte)).ok_or(
        r"expected one ASCII character other than a quote or a line break, `tab`, or a code such as \x01",
    )
}

/// Parses a quote or an escape character.
pub(crate) fn quote(text: &str) -> Result<u8, &'static str> {
    match text {
        "\"" => Ok(b'"'),
        _ => delimiter(text).or(Err("expected one ASCII character other than a line break")),
    }
}

/// Reads a character that is given as itself, as `tab`, or as a hexadecimal or octal escape.
fn character(text: &str) -> Option<u8> {
    match text.as_bytes() {
        b"tab" | br"\t" => Some(b'\t'),
        br"\\" => Some(b'\\'),
        &[byte] => Some(byte),
        [b'\\', b'x' | b'u', ..] => u8::from_str_radix(&text[2..], 16).ok(),
        [b'\\', ..] => u8::from_str_radix(&text[1..], 8).ok(),
        _ => None,
    }
}
