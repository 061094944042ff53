//! Finds the values in a line of JSON, and checks them without decoding them.
//!
//! This is written here because `serde_json` refuses two things that ordinary programs write: Python's
//! `NaN` and `Infinity`, and half of a surrogate pair, which JavaScript leaves where it cuts a string.

use std::borrow::Cow;

use wide::u8x16;

/// Python's spellings of the numbers that JSON lacks.
const NON_FINITE: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

/// What was expected at an offset, and is not there.
#[derive(Clone, Copy, Debug)]
pub(super) struct Expected {
    pub what: &'static str,
    pub offset: usize,
}

struct JsonCursor<'a> {
    text: &'a str,
    at: usize,
}

/// Gives the name and the JSON text of each field of the one object in `line`.
pub(super) fn read_object<'a>(
    line: &'a str,
    mut visit: impl FnMut(Cow<'a, str>, &'a str),
) -> Result<(), Expected> {
    let mut cursor = JsonCursor { text: line, at: 0 };
    cursor.expect(b'{', "one object on each line")?;
    let mut is_open = !cursor.accept(b'}');
    while is_open {
        let (name, has_escapes) = cursor.name()?;
        let name = if has_escapes { decode_string(name) } else { Cow::Borrowed(&name[1..name.len() - 1]) };
        visit(name, cursor.value()?);
        is_open = cursor.accept(b',');
        if !is_open {
            cursor.expect(b'}', "`,` or `}`")?;
        }
    }
    if cursor.peek().is_some() { Err(cursor.expected("the end of the line")) } else { Ok(()) }
}

/// The text of the one string in `json`.
pub(super) fn read_string(json: &str) -> Result<Cow<'_, str>, Expected> {
    let mut cursor = JsonCursor { text: json, at: 0 };
    let (string, _) = cursor.string()?;
    if cursor.peek().is_some() { Err(cursor.expected("one string")) } else { Ok(decode_string(string)) }
}

/// The text of a string that has been checked. Half of a surrogate pair becomes U+FFFD.
#[inline(always)]
pub fn decode_string(json: &str) -> Cow<'_, str> {
    let inner = &json[1..json.len() - 1];
    if plain_length(inner.as_bytes()) == inner.len() {
        Cow::Borrowed(inner)
    } else {
        Cow::Owned(decode_escapes(inner))
    }
}

fn decode_escapes(mut rest: &str) -> String {
    let mut text = String::with_capacity(rest.len());
    while let Some(backslash) = rest.find('\\') {
        text.push_str(&rest[..backslash]);
        rest = &rest[backslash..];
        if rest.starts_with("\\u") {
            let units = std::iter::from_fn(|| {
                let (digits, after) = rest.strip_prefix("\\u")?.split_at(4);
                rest = after;
                u16::from_str_radix(digits, 16).ok()
            });
            text.extend(char::decode_utf16(units).map(|unit| unit.unwrap_or(char::REPLACEMENT_CHARACTER)));
        } else {
            text.push(match rest.as_bytes()[1] {
                b'b' => '\u{8}',
                b'f' => '\u{c}',
                b'n' => '\n',
                b'r' => '\r',
                b't' => '\t',
                itself => itself.into(),
            });
            rest = &rest[2..];
        }
    }
    text + rest
}

/// Whether a text is one number.
#[inline]
pub fn is_number(text: &[u8]) -> bool {
    number_length(text) == Some(text.len())
}

/// A value that has been checked, as standard JSON: `NaN` and the infinities become strings.
pub fn quote_non_finite(json: &str) -> Cow<'_, str> {
    if json.starts_with('"') || memchr::memchr2(b'N', b'I', json.as_bytes()).is_none() {
        return Cow::Borrowed(json);
    }
    let mut quoted = String::with_capacity(json.len() + 2);
    let mut cursor = JsonCursor { text: json, at: 0 };
    while cursor.at < json.len() {
        let start = cursor.at;
        if let Some(word) = NON_FINITE.iter().find(|&word| json[start..].starts_with(word)) {
            quoted.extend(["\"", word, "\""]);
            cursor.at += word.len();
        } else {
            if cursor.byte() != Some(b'"') || cursor.string().is_err() {
                cursor.at = start + 1;
            }
            quoted.push_str(&json[start..cursor.at]);
        }
    }
    Cow::Owned(quoted)
}

impl<'a> JsonCursor<'a> {
    fn expected(&self, what: &'static str) -> Expected {
        Expected { what, offset: self.at }
    }

    #[inline(always)]
    fn byte(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    /// The next byte that is not white space.
    #[inline(always)]
    fn peek(&mut self) -> Option<u8> {
        while matches!(self.byte(), Some(b' ' | b'\t' | b'\n' | b'\r')) {
            self.at += 1;
        }
        self.byte()
    }

    #[inline(always)]
    fn accept(&mut self, wanted: u8) -> bool {
        let is_there = self.peek() == Some(wanted);
        self.at += usize::from(is_there);
        is_there
    }

    #[inline(always)]
    fn expect(&mut self, wanted: u8, what: &'static str) -> Result<(), Expected> {
        if self.accept(wanted) { Ok(()) } else { Err(self.expected(what)) }
    }

    /// A field's name and the colon after it. Tells whether the name has escapes.
    #[inline(always)]
    fn name(&mut self) -> Result<(&'a str, bool), Expected> {
        let name = self.string()?;
        self.expect(b':', "`:`")?;
        Ok(name)
    }

    /// Any value.
    #[inline(always)]
    fn value(&mut self) -> Result<&'a str, Expected> {
        let first = self.peek();
        let start = self.at;
        match first {
            Some(b'"') => Ok(self.string()?.0),
            Some(b'{' | b'[') => self.nested_value(),
            _ => self.scalar().map(|()| &self.text[start..self.at]),
        }
    }

    /// An object or an array. It keeps its own stack, so no depth of nesting can overflow the thread's.
    fn nested_value(&mut self) -> Result<&'a str, Expected> {
        let start = self.at;
        let mut closers = Vec::new();
        loop {
            match self.peek() {
                Some(b'"') => _ = self.string()?,
                Some(opener @ (b'{' | b'[')) => {
                    let closer = if opener == b'{' { b'}' } else { b']' };
                    self.at += 1;
                    if !self.accept(closer) {
                        closers.push(closer);
                        self.start_member(closer)?;
                        continue;
                    }
                }
                _ => self.scalar()?,
            }
            loop {
                let Some(&closer) = closers.last() else { return Ok(&self.text[start..self.at]) };
                if self.accept(b',') {
                    self.start_member(closer)?;
                    break;
                }
                self.expect(closer, "`,` or a closing bracket")?;
                closers.pop();
            }
        }
    }

    fn start_member(&mut self, closer: u8) -> Result<(), Expected> {
        if closer == b'}' { self.name().map(drop) } else { Ok(()) }
    }

    /// A string with its quotes, and whether it has escapes.
    #[inline(always)]
    fn string(&mut self) -> Result<(&'a str, bool), Expected> {
        self.expect(b'"', "a string")?;
        let start = self.at - 1;
        let mut has_escapes = false;
        loop {
            let rest = &self.text.as_bytes()[self.at..];
            let plain = plain_length(rest);
            self.at += plain;
            self.at += match rest[plain..] {
                [b'"', ..] => {
                    self.at += 1;
                    return Ok((&self.text[start..self.at], has_escapes));
                }
                [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
                [b'\\', b'u', a, b, c, d, ..] if [a, b, c, d].iter().all(u8::is_ascii_hexdigit) => 6,
                [b'\\', ..] => return Err(self.expected("an escape that JSON has")),
                [] => return Err(self.expected("a closing quote")),
                _ => return Err(self.expected("an escape in place of a control character")),
            };
            has_escapes = true;
        }
    }

    #[inline(always)]
    fn scalar(&mut self) -> Result<(), Expected> {
        let rest = &self.text.as_bytes()[self.at..];
        let word = || {
            ["null", "true", "false"].iter().chain(&NON_FINITE).find(|word| rest.starts_with(word.as_bytes()))
        };
        let length = number_length(rest).or_else(|| word().map(|word| word.len()));
        self.at += length.ok_or(self.expected("a value"))?;
        Ok(())
    }
}

/// The bytes before the first quote, backslash or control character, found sixteen at a time.
#[inline(always)]
pub(super) fn plain_length(bytes: &[u8]) -> usize {
    const LANES: usize = 16;
    let first_special = |block: &[u8; LANES]| {
        let block = u8x16::from(*block);
        let equal = |byte: u8| block.simd_eq(u8x16::splat(byte));
        let is_control = block.min(u8x16::splat(b' ' - 1)).simd_eq(block);
        ((equal(b'"') | equal(b'\\') | is_control).to_bitmask() | 1 << LANES).trailing_zeros() as usize
    };
    let mut at = 0;
    while let Some(block) = bytes[at..].first_chunk() {
        let plain = first_special(block);
        if plain < LANES {
            return at + plain;
        }
        at += LANES;
    }
    match bytes.last_chunk() {
        // The last block overlaps bytes that were plain.
        Some(last) => bytes.len() - LANES + first_special(last),
        None => bytes.iter().take_while(|&&byte| byte >= b' ' && byte != b'"' && byte != b'\\').count(),
    }
}

#[inline(always)]
fn number_length(bytes: &[u8]) -> Option<usize> {
    let digits_end = |from: usize| {
        let count = bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then_some(from + count)
    };
    let sign = usize::from(bytes.first() == Some(&b'-'));
    let mut end = if bytes.get(sign) == Some(&b'0') { sign + 1 } else { digits_end(sign)? };
    if bytes.get(end) == Some(&b'.') {
        end = digits_end(end + 1)?;
    }
    if matches!(bytes.get(end), Some(b'e' | b'E')) {
        end = digits_end(end + 1 + usize::from(matches!(bytes.get(end + 1), Some(b'+' | b'-'))))?;
    }
    Some(end)
}
