//! JSON text: finding an object's fields, and reading and writing strings.

mod fuzz;
mod names;
mod syntax;

use std::borrow::Cow;

pub use self::fuzz::fuzz_json;
pub use self::names::FieldNames;
pub use self::syntax::{decode_string, is_number, quote_non_finite};
use crate::{InputError, MAX_COLUMNS};

/// The text of a JSON string.
pub fn unescape(raw: &str) -> Result<Cow<'_, str>, InputError> {
    syntax::read_string(raw).map_err(malformed)
}

fn malformed(expected: syntax::Expected) -> InputError {
    InputError::Json(format!("expected {} at column {}", expected.what, expected.offset + 1))
}

/// The parser was given one line, so its own line number would mislead.
pub fn describe(error: &serde_json::Error) -> String {
    error.to_string().replace(" at line 1 column", " at column")
}

/// The error for text that `serde_json` refused.
pub fn invalid(error: serde_json::Error) -> InputError {
    InputError::Json(describe(&error))
}

/// A JSON value without white space, and with its strings escaped in one way. Numbers keep their
/// digits and objects their order. Anything else is left as it is.
pub fn compact(json: &[u8]) -> Vec<u8> {
    let mut rest = json;
    let mut out = Vec::with_capacity(json.len());
    if serde_json::from_slice::<serde::de::IgnoredAny>(json).is_err() {
        return json.to_vec();
    }
    while let Some(&byte) = rest.first() {
        let mut length = 1;
        if byte == b'"' {
            let mut strings = serde_json::Deserializer::from_slice(rest).into_iter::<String>();
            let Some(Ok(text)) = strings.next() else { return json.to_vec() };
            write_json_string(text.as_bytes(), &mut out);
            length = strings.byte_offset();
        } else if !byte.is_ascii_whitespace() {
            out.push(byte);
        }
        rest = &rest[length..];
    }
    out
}

/// Puts the name and the JSON text of each of a line's fields in `fields`.
pub fn parse_object<'a>(line: &'a [u8], fields: &mut Vec<(Cow<'a, str>, &'a str)>) -> Result<(), InputError> {
    fields.clear();
    visit_fields(line, |name, value| fields.push((name, value)))
}

/// The same for an object whose fields are columns. It may have only as many as a table.
pub fn parse_record<'a>(line: &'a [u8], fields: &mut Vec<(Cow<'a, str>, &'a str)>) -> Result<(), InputError> {
    fields.clear();
    visit_fields(line, |name, value| {
        if fields.len() <= MAX_COLUMNS {
            fields.push((name, value));
        }
    })?;
    if fields.len() > MAX_COLUMNS { Err(InputError::TooManyColumns(MAX_COLUMNS)) } else { Ok(()) }
}

/// Gives `visit` the name and the JSON text of each of an object's fields, and holds none of them.
#[inline(always)]
pub fn visit_fields<'a>(
    object: &'a [u8],
    visit: impl FnMut(Cow<'a, str>, &'a str),
) -> Result<(), InputError> {
    let object =
        simdutf8::basic::from_utf8(object).map_err(|_| InputError::Json("it is not valid UTF-8".into()))?;
    syntax::read_object(object, visit).map_err(malformed)
}

/// Writes an integer.
#[inline]
pub fn write_integer(integer: i64, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(integer).as_bytes());
}

/// Writes text as a JSON string.
#[inline]
pub fn write_json_string(text: &[u8], out: &mut Vec<u8>) {
    write_json_string_within(text, text, out);
}

/// The same for a text that lies within `surroundings`. Reading past its end spares a loop over its bytes.
#[inline(always)]
pub fn write_json_string_within(text: &[u8], surroundings: &[u8], out: &mut Vec<u8>) {
    let start = text.as_ptr().addr().wrapping_sub(surroundings.as_ptr().addr());
    let padded = surroundings.get(start..).and_then(|rest| rest.get(..text.len().max(16))).unwrap_or(text);
    if syntax::plain_length(padded) >= text.len() && text.is_ascii() {
        out.push(b'"');
        out.extend_from_slice(text);
        out.push(b'"');
    } else {
        // Writing a string to memory cannot fail.
        let _ = serde_json::to_writer(out, &String::from_utf8_lossy(text));
    }
}

/// A JSON number with another decimal mark, so that it can be read beside strings that have that mark.
pub fn with_decimal_mark(raw: &str, marks: crate::parse::number::Marks) -> Cow<'_, str> {
    use crate::parse::number::Marks::{Doubtful, Named, Sampled};
    match marks {
        _ if !raw.contains('.') || !is_number(raw.as_bytes()) => raw.into(),
        Named(b',') | Sampled(b',') => raw.replace('.', ",").into(),
        // With a further zero, three decimals cannot pass for a group of thousands.
        Doubtful
            if raw.rsplit('.').next().is_some_and(|decimals| decimals.len() == 3)
                && !raw.contains(['e', 'E']) =>
        {
            format!("{raw}0").into()
        }
        _ => raw.into(),
    }
}
