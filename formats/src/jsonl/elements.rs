//! Puts each object of a JSON array, or of a sequence of objects, on a line of its own.
//!
//! Only the array's own syntax is checked here. Whether an object is valid is for its parser to say, so
//! nothing is changed in one that could make it so.

use std::io::{self, Read};

use spilljoin_storage::ByteStream;
use spilljoin_types::InputError;

use super::Layout;

const READ_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Expecting {
    OpeningBracket,
    FirstElement,
    Element,
    RestOfObject,
    /// The same, after a line break. The indentation is dropped.
    IndentedRest,
    RestOfString,
    EscapedCharacter,
    CommaOrClosingBracket,
    /// In a sequence, another object or the end of the text.
    NextObject,
    End,
}

pub(super) struct ElementLines {
    source: ByteStream,
    layout: Layout,
    expecting: Expecting,
    /// The brackets and braces that are open in the current object.
    depth: u64,
    /// The last byte that was written.
    last: u8,
    output: io::Cursor<Vec<u8>>,
    /// Reported once the output before it has been read.
    failure: Option<&'static str>,
}

impl ElementLines {
    pub fn new(source: ByteStream, layout: Layout) -> Self {
        let expecting =
            if layout == Layout::Sequence { Expecting::NextObject } else { Expecting::OpeningBracket };
        Self { source, layout, expecting, depth: 0, last: 0, output: io::Cursor::default(), failure: None }
    }

    fn rewrite(&mut self, mut input: &[u8], out: &mut Vec<u8>) -> Result<(), &'static str> {
        while let Some((&byte, rest)) = input.split_first() {
            self.step(byte, out)?;
            input = rest;
            if self.expecting == Expecting::RestOfString {
                let plain = input.iter().position(|byte| matches!(byte, b'"' | b'\\' | b'\n' | b'\r'));
                let (text, rest) = input.split_at(plain.unwrap_or(input.len()));
                out.extend_from_slice(text);
                input = rest;
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn step(&mut self, byte: u8, out: &mut Vec<u8>) -> Result<(), &'static str> {
        use Expecting::*;
        self.expecting = match (self.expecting, byte) {
            (RestOfString | EscapedCharacter, b'\n' | b'\r') => {
                return Err("a string has a line break in it");
            }
            (RestOfString, b'"') => self.write(byte, RestOfObject, out),
            (RestOfString, b'\\') => self.write(byte, EscapedCharacter, out),
            (RestOfString | EscapedCharacter, _) => self.write(byte, RestOfString, out),
            (RestOfObject, b'\n' | b'\r') => IndentedRest,
            (RestOfObject, _) => self.write_in_object(byte, out),
            (unchanged, b' ' | b'\t' | b'\n' | b'\r') => unchanged,
            (IndentedRest, _) => {
                // Two values with only a line break between them must not run together.
                if !b"{[,:".contains(&self.last) && !b"}],".contains(&byte) {
                    out.push(b' ');
                }
                self.write_in_object(byte, out)
            }
            (OpeningBracket, b'[') => FirstElement,
            (OpeningBracket, _) => return Err("it does not start with `[`"),
            (FirstElement | Element | NextObject, b'{') => self.write_in_object(byte, out),
            (FirstElement, b']') => End,
            (FirstElement | Element | NextObject, _) => return Err("expected an object"),
            (CommaOrClosingBracket, b',') => self.write(b'\n', Element, out),
            (CommaOrClosingBracket, b']') => self.write(b'\n', End, out),
            (CommaOrClosingBracket, _) => return Err("expected `,` or `]` after the object"),
            // What follows an inner array was checked when the array was found.
            (End, _) if self.layout != Layout::Array => End,
            (End, _) => return Err("more follows the end of the array"),
        };
        Ok(())
    }

    #[inline(always)]
    fn write_in_object(&mut self, byte: u8, out: &mut Vec<u8>) -> Expecting {
        match byte {
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth -= 1,
            _ => {}
        }
        let next = match byte {
            b'"' => Expecting::RestOfString,
            _ if self.depth == 0 && self.layout == Layout::Sequence => {
                out.push(byte);
                return self.write(b'\n', Expecting::NextObject, out);
            }
            _ if self.depth == 0 => Expecting::CommaOrClosingBracket,
            _ => Expecting::RestOfObject,
        };
        self.write(byte, next, out)
    }

    #[inline(always)]
    fn write(&mut self, byte: u8, next: Expecting, out: &mut Vec<u8>) -> Expecting {
        out.push(byte);
        self.last = byte;
        next
    }
}

impl Read for ElementLines {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.output.read(into)?;
            if length > 0 || into.is_empty() {
                return Ok(length);
            }
            if let Some(cause) = self.failure {
                let error = if self.layout == Layout::Sequence {
                    InputError::JsonSequence
                } else {
                    InputError::JsonArray
                };
                return Err(io::Error::other(error(cause.into())));
            }
            let mut input = Vec::with_capacity(READ_BYTES as usize);
            let mut out = Vec::with_capacity(READ_BYTES as usize);
            self.failure = match self.source.by_ref().take(READ_BYTES).read_to_end(&mut input)? {
                0 if matches!(self.expecting, Expecting::End | Expecting::NextObject) => return Ok(0),
                0 if self.layout == Layout::Sequence => Some("it ends before the object does"),
                0 => Some("it ends before the array does"),
                _ => self.rewrite(&input, &mut out).err(),
            };
            self.output = io::Cursor::new(out);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    fn objects(array: Vec<u8>) -> Option<Vec<Value>> {
        let lines =
            io::read_to_string(ElementLines::new(Box::new(io::Cursor::new(array)), Layout::Array)).ok()?;
        lines.lines().map(|line| serde_json::from_str(line).ok()).collect()
    }

    #[test]
    fn a_mutated_array_has_the_objects_that_serde_finds_or_is_refused() {
        let array =
            "[\r\n {\"k\": 1\n2, \"t\": \"a\\\\\\\"}],{\"},\n{\"n\": [\n\t{},\n [1,\n -2]\n]} ,{}\n]\n";
        let mut rng = fastrand::Rng::with_seed(13);
        let mut accepted = 0;
        for _ in 0..40_000 {
            let mut data = array.replace("1\n2", ["12", "12", "1\n2"][rng.usize(..3)]).into_bytes();
            for _ in 0..rng.usize(..3) {
                let at = rng.usize(..data.len());
                data.splice(at..at + rng.usize(..2), rng.choice(*b"{}[]\",:\\1 \n").filter(|_| rng.bool()));
            }
            let expected = serde_json::from_slice::<Vec<Value>>(&data).ok();
            let expected = expected.filter(|elements| elements.iter().all(Value::is_object));
            accepted += usize::from(expected.is_some());
            assert_eq!(objects(data.clone()), expected, "{}", String::from_utf8_lossy(&data));
        }
        assert!(accepted > 5000);
    }

    #[test]
    fn objects_are_whole_across_reads() {
        let expected: Vec<_> =
            (0..9000).map(|n| serde_json::json!({ "n": [n], "t": "\"\\".repeat(n % 19) })).collect();
        assert_eq!(objects(serde_json::to_vec_pretty(&expected).unwrap()), Some(expected));
    }
}
