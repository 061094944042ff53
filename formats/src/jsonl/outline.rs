//! What a text of JSON objects is made of, found in one pass that holds no value.
//!
//! Only as much syntax is checked as it takes to find the arrays. The records' own parser checks the rest.

use std::io::{self, BufRead, BufReader};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use spilljoin_storage::ByteStream;
use spilljoin_types::schema::loosely_equal;
use spilljoin_types::{KeyCandidates, excerpt, json};

/// The objects that start within so many bytes tell whether there is one on each line.
const EXAMINED_BYTES: u64 = 32 << 10;
/// The elements of an array whose fields are compared with the wanted names.
const EXAMINED_ELEMENTS: usize = 1000;
/// Arrays are sought in objects that are nested at most so deep.
const EXAMINED_DEPTH: usize = 4;
const MOST_ARRAYS: usize = 64;
/// A longer name is compared with no other.
const LONGEST_NAME: usize = 4 << 10;

/// The words in the names that servers give to what they send beside the records.
const ENVELOPE_WORDS: [&str; 26] = [
    "next",
    "prev",
    "previous",
    "page",
    "pages",
    "paging",
    "pagination",
    "cursor",
    "token",
    "offset",
    "limit",
    "more",
    "count",
    "total",
    "meta",
    "link",
    "status",
    "success",
    "ok",
    "error",
    "errors",
    "message",
    "version",
    "kind",
    "object",
    "schema",
];

pub(super) enum Outline {
    /// One object on each line, or else a fault that is for the reader of lines to report.
    Lines,
    /// Several objects, laid out in any other way.
    Sequence,
    /// One object, and nothing after it.
    Single(SingleObject),
    /// The text ends inside its first object, after an array of objects has begun.
    CutShort,
}

#[derive(Default)]
pub(super) struct SingleObject {
    pub is_one_line: bool,
    /// The wanted names among its own fields, or 0 if these lack a key.
    pub key_names: usize,
    /// Whether it has a plain value that a server would not send beside its records.
    pub has_own_values: bool,
    /// The arrays in it that are empty or start with an object.
    pub arrays: Vec<InnerArray>,
}

pub(super) struct InnerArray {
    /// The names that lead to it, with dots between them.
    pub path: String,
    /// The offset of its opening bracket.
    pub start: u64,
    pub bytes: u64,
    pub is_empty: bool,
    /// The wanted names among the fields of its first objects, or 0 if these lack a key.
    pub key_names: usize,
}

/// Why a pass has stopped early.
enum Stop {
    Ended,
    Malformed,
    Failed(io::Error),
}

pub(super) fn outline(
    text: ByteStream,
    keys: &[KeyCandidates],
    cancelled: &AtomicBool,
) -> io::Result<Outline> {
    let text = BufReader::with_capacity(EXAMINED_BYTES as usize, text);
    let mut scanner = Scanner { text, offset: 0, line_breaks: 0, has_met_records: false, keys, cancelled };
    let mut first = SingleObject::default();
    let outline = match scanner.first_object(&mut first) {
        Ok(()) => scanner.further_objects(first),
        Err(Stop::Ended) if scanner.has_met_records => Ok(Outline::CutShort),
        Err(stop) => Err(stop),
    };
    match outline {
        Ok(outline) => Ok(outline),
        Err(Stop::Ended | Stop::Malformed) => Ok(Outline::Lines),
        Err(Stop::Failed(error)) => Err(error),
    }
}

/// The wanted names that have not been seen yet.
struct MissingNames<'a> {
    keys: &'a [KeyCandidates],
    names: Vec<&'a String>,
}

impl<'a> MissingNames<'a> {
    fn new(keys: &'a [KeyCandidates]) -> Self {
        Self { keys, names: keys.iter().flatten().flatten().collect() }
    }

    fn see(&mut self, name: &str) {
        self.names.retain(|wanted| !loosely_equal(wanted, name));
    }

    /// The wanted names that have been seen, or 0 if a key is still missing.
    fn key_names(&self) -> usize {
        let is_there = |names: &Vec<String>| names.iter().all(|name| !self.names.contains(&name));
        let has_keys = self.keys.iter().all(|candidates| candidates.iter().any(is_there));
        if has_keys { self.keys.iter().flatten().flatten().count() - self.names.len() } else { 0 }
    }
}

struct Scanner<'a> {
    text: BufReader<ByteStream>,
    offset: u64,
    /// Those that have been passed outside strings.
    line_breaks: u64,
    has_met_records: bool,
    keys: &'a [KeyCandidates],
    cancelled: &'a AtomicBool,
}

impl Scanner<'_> {
    fn first_object(&mut self, object: &mut SingleObject) -> Result<(), Stop> {
        self.peek()?;
        let line = self.line_breaks;
        let mut missing = MissingNames::new(self.keys);
        self.members(|scanner, name| {
            missing.see(name);
            object.has_own_values |= !matches!(scanner.peek()?, b'{' | b'[') && !is_envelope_name(name);
            scanner.find_arrays(excerpt(name.as_bytes()), 1, &mut object.arrays)
        })?;
        object.key_names = missing.key_names();
        object.is_one_line = self.line_breaks == line;
        Ok(())
    }

    fn further_objects(&mut self, first: SingleObject) -> Result<Outline, Stop> {
        let first_end = self.line_breaks;
        match self.peek() {
            Err(Stop::Ended) => return Ok(Outline::Single(first)),
            _ if !first.is_one_line => return Ok(Outline::Sequence),
            Ok(b'{') if self.line_breaks == first_end => return Ok(Outline::Sequence),
            next => next?,
        };
        while self.offset < EXAMINED_BYTES && self.peek()? == b'{' {
            let line = self.line_breaks;
            self.members(|scanner, _| scanner.skip_value())?;
            if self.line_breaks > line {
                return Ok(Outline::Sequence);
            }
        }
        Ok(Outline::Lines)
    }

    /// Passes a value, and adds any arrays of objects that it is or has.
    fn find_arrays(&mut self, path: String, depth: usize, arrays: &mut Vec<InnerArray>) -> Result<(), Stop> {
        match self.peek()? {
            b'{' if depth < EXAMINED_DEPTH => self.members(|scanner, name| {
                scanner.find_arrays(format!("{path}.{}", excerpt(name.as_bytes())), depth + 1, arrays)
            }),
            b'[' => {
                let array = self.array(path)?;
                let room =
                    |array: &InnerArray| if array.key_names > 0 { 2 * MOST_ARRAYS } else { MOST_ARRAYS };
                arrays.extend(array.filter(|array| arrays.len() < room(array)));
                Ok(())
            }
            _ => self.skip_value(),
        }
    }

    fn array(&mut self, path: String) -> Result<Option<InnerArray>, Stop> {
        let start = self.offset;
        self.expect(b'[')?;
        let first = self.peek()?;
        self.has_met_records |= first == b'{';
        let mut missing = MissingNames::new(self.keys);
        for _ in 0..EXAMINED_ELEMENTS {
            if missing.names.is_empty() || self.peek()? != b'{' {
                break;
            }
            self.members(|scanner, name| {
                missing.see(name);
                scanner.skip_value()
            })?;
            self.accept(b',')?;
        }
        self.skip_to_closer()?;
        let (bytes, key_names) = (self.offset - start, missing.key_names());
        Ok(matches!(first, b'{' | b']').then_some(InnerArray {
            path,
            start,
            bytes,
            is_empty: first == b']',
            key_names,
        }))
    }

    /// Passes an object. `pass_value` is given each name, and must pass the value after it.
    fn members(
        &mut self,
        mut pass_value: impl FnMut(&mut Self, &str) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        self.expect(b'{')?;
        if self.accept(b'}')? {
            return Ok(());
        }
        let mut quoted = Vec::new();
        loop {
            self.expect(b'"')?;
            quoted.clear();
            quoted.push(b'"');
            self.rest_of_string(|piece| quoted.extend(piece.iter().take(LONGEST_NAME - quoted.len())))?;
            self.expect(b':')?;
            pass_value(self, &json::unescape(&String::from_utf8_lossy(&quoted)).unwrap_or_default())?;
            if !self.accept(b',')? {
                return self.expect(b'}');
            }
        }
    }

    fn skip_value(&mut self) -> Result<(), Stop> {
        match self.peek()? {
            b'"' => {
                self.consume(1);
                self.rest_of_string(|_| ())
            }
            b'{' | b'[' => {
                self.consume(1);
                self.skip_to_closer()
            }
            _ => {
                let start = self.offset;
                self.pass_until(|byte| !byte.is_ascii_alphanumeric() && !b"+-.".contains(&byte), |_| ())?;
                if self.offset == start { Err(Stop::Malformed) } else { Ok(()) }
            }
        }
    }

    /// Passes the rest of the innermost open array or object.
    fn skip_to_closer(&mut self) -> Result<(), Stop> {
        let mut depth = 1u64;
        while depth > 0 {
            let byte = self.pass_until(
                |byte| matches!(byte, b'"' | b'{' | b'[' | b'}' | b']' | b'\n' | b'\r'),
                |_| (),
            )?;
            self.consume(1);
            match byte {
                b'"' => self.rest_of_string(|_| ())?,
                b'{' | b'[' => depth += 1,
                b'}' | b']' => depth -= 1,
                _ => self.line_breaks += 1,
            }
        }
        Ok(())
    }

    /// Passes a string after its opening quote, and gives `keep` its text with the closing quote.
    fn rest_of_string(&mut self, mut keep: impl FnMut(&[u8])) -> Result<(), Stop> {
        loop {
            let byte = self.pass_until(|byte| matches!(byte, b'"' | b'\\' | b'\n' | b'\r'), &mut keep)?;
            keep(&[byte]);
            self.consume(1);
            match byte {
                b'"' => return Ok(()),
                b'\\' => keep(&[self.pass_until(|_| true, |_| ())?]),
                _ => return Err(Stop::Malformed),
            }
            self.consume(1);
        }
    }

    /// The next byte that is not white space.
    fn peek(&mut self) -> Result<u8, Stop> {
        loop {
            match self.pass_until(|byte| byte != b' ' && byte != b'\t', |_| ())? {
                b'\n' | b'\r' => self.line_breaks += 1,
                byte => return Ok(byte),
            }
            self.consume(1);
        }
    }

    fn accept(&mut self, wanted: u8) -> Result<bool, Stop> {
        let is_there = self.peek()? == wanted;
        self.consume(usize::from(is_there));
        Ok(is_there)
    }

    fn expect(&mut self, wanted: u8) -> Result<(), Stop> {
        if self.accept(wanted)? { Ok(()) } else { Err(Stop::Malformed) }
    }

    /// Gives `keep` the bytes before the next that `is_end` accepts, and gives that one without passing it.
    fn pass_until(&mut self, is_end: impl Fn(u8) -> bool, mut keep: impl FnMut(&[u8])) -> Result<u8, Stop> {
        loop {
            let buffer = self.text.fill_buf().map_err(Stop::Failed)?;
            if buffer.is_empty() || self.cancelled.load(Relaxed) {
                return Err(Stop::Ended);
            }
            let length = buffer.iter().position(|&byte| is_end(byte)).unwrap_or(buffer.len());
            keep(&buffer[..length]);
            let end = buffer.get(length).copied();
            self.consume(length);
            if let Some(end) = end {
                return Ok(end);
            }
        }
    }

    fn consume(&mut self, length: usize) {
        self.text.consume(length);
        self.offset += length as u64;
    }
}

/// Whether a name such as `nextPageToken` or `total_count` has one of the envelope's words.
fn is_envelope_name(name: &str) -> bool {
    let mut spaced = String::new();
    for symbol in name.chars() {
        if symbol.is_uppercase() {
            spaced.push(' ');
        }
        spaced.push(symbol.to_ascii_lowercase());
    }
    let mut words = spaced.split(|symbol: char| !symbol.is_alphanumeric());
    words.any(|word| ENVELOPE_WORDS.contains(&word))
}
