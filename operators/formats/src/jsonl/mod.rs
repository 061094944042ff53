//! Reading JSON Lines: one object a line, its fields as columns.
//!
//! A column of strings, 64-bit integers or booleans has that type. Any other keeps its JSON text, so
//! that numbers keep their digits and nested values their shape.

mod fuzz;
mod syntax;

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Int64Array, StringViewArray};
use arrow_schema::DataType;

pub use self::fuzz::fuzz_json;
use crate::csv::Dialect;
use crate::schema::{Evidence, Values};
use crate::{Format, Problem, Table};

/// The most cells in a batch, since short lines can stand for wide rows of nulls.
const BATCH_CELLS: usize = 32 << 10;

/// Whether a text is JSON Lines, given the format that its name suggests.
pub(crate) fn detect(head: &[u8], named: Format) -> Result<bool, Problem> {
    let mut tokens = head.iter().filter(|byte| !byte.is_ascii_whitespace());
    match (tokens.next(), tokens.next()) {
        (Some(b'{'), Some(b'"' | b'}')) => Ok(true),
        (Some(b'['), next) if next == Some(&b'{') || named == Format::Jsonl => {
            Err(Problem::unsupported("a JSON array", "convert it to JSON Lines with `jq -c '.[]'`"))
        }
        _ => Ok(named == Format::Jsonl),
    }
}

/// The text of a JSON string.
pub(crate) fn unescape(raw: &str) -> Result<Cow<'_, str>, Problem> {
    syntax::read_string(raw).map_err(malformed)
}

fn malformed(expected: syntax::Expected) -> Problem {
    Problem::Json(format!("expected {} at column {}", expected.what, expected.offset + 1))
}

/// The parser was given one line, so its own line number would mislead.
pub(crate) fn describe(error: &serde_json::Error) -> String {
    error.to_string().replace(" at line 1 column", " at column")
}

pub(crate) fn invalid(error: serde_json::Error) -> Problem {
    Problem::Json(describe(&error))
}

/// A JSON value without white space, and with its strings escaped in one way. Numbers keep their
/// digits and objects their order. Anything else is left as it is.
pub(crate) fn compact(json: &[u8]) -> Vec<u8> {
    let (mut rest, mut out) = (json, Vec::with_capacity(json.len()));
    if serde_json::from_slice::<serde::de::IgnoredAny>(json).is_err() {
        return json.to_vec();
    }
    while let Some(&byte) = rest.first() {
        let mut length = 1;
        if byte == b'"' {
            let mut strings = serde_json::Deserializer::from_slice(rest).into_iter::<String>();
            let Some(Ok(text)) = strings.next() else { return json.to_vec() };
            crate::render::write_json_string(text.as_bytes(), &mut out);
            length = strings.byte_offset();
        } else if !byte.is_ascii_whitespace() {
            out.push(byte);
        }
        rest = &rest[length..];
    }
    out
}

/// Each line that is neither blank nor a comment, with its offset.
fn lines<'a>(text: &'a [u8], from: usize, dialect: &Dialect) -> impl Iterator<Item = (usize, &'a [u8])> {
    let mut start = from;
    let lines = memchr::memchr2_iter(b'\n', b'\r', &text[from..]).map(move |at| {
        let offset = std::mem::replace(&mut start, from + at + 1);
        (offset, &text[offset..from + at])
    });
    lines.filter(|(_, line)| !line.trim_ascii().is_empty() && !dialect.is_comment(line))
}

/// Puts the name and the JSON text of each of a line's fields in `fields`.
pub(crate) fn parse<'a>(line: &'a [u8], fields: &mut Vec<(Cow<'a, str>, &'a str)>) -> Result<(), Problem> {
    fields.clear();
    let line = simdutf8::basic::from_utf8(line).map_err(|_| Problem::Json("it is not valid UTF-8".into()))?;
    syntax::read_object(line, |name, value| fields.push((name, value))).map_err(malformed)
}

/// Visits the name and JSON text of every field. An error has its offset.
pub(crate) fn for_each_field(
    text: &[u8],
    dialect: &Dialect,
    mut visit: impl FnMut(&str, &str) -> Result<(), Problem>,
) -> Result<(), (usize, Problem)> {
    let mut fields = Vec::new();
    lines(text, 0, dialect).try_for_each(|(offset, line)| {
        let parsed = parse(line, &mut fields);
        parsed
            .and_then(|()| fields.iter().try_for_each(|(name, raw)| visit(name, raw)))
            .map_err(|problem| (offset, problem))
    })
}

/// Turns the lines of a chunk into batches of the needed columns.
pub(crate) struct Lines {
    slots: HashMap<String, usize>,
    /// Each column's position in the table, and what its values are.
    columns: Vec<(usize, Evidence)>,
    offsets: Vec<usize>,
}

/// Some lines as columns.
pub(crate) struct Parsed {
    pub rows: usize,
    /// By their positions in the table.
    pub columns: HashMap<usize, ArrayRef>,
    /// The offset of the first line that was not read.
    pub end: usize,
}

impl Lines {
    pub fn new(table: &Table, needed: &[usize]) -> Self {
        let json = |&column: &usize| match table.columns[column].values {
            Values::Json(evidence) => Some((column, evidence)),
            _ => None,
        };
        let columns: Vec<_> = needed.iter().filter_map(json).collect();
        let slots = columns.iter().map(|(column, _)| table.columns[*column].name.clone()).zip(0..).collect();
        Self { slots, columns, offsets: Vec::new() }
    }

    /// Where a row of the last batch starts in its chunk.
    pub fn offset(&self, row: usize) -> Option<usize> {
        self.offsets.get(row).copied()
    }

    /// Reads a batch from the offset `from` on. An error has its offset.
    pub fn read(&mut self, text: &[u8], from: usize, dialect: &Dialect) -> Result<Parsed, (usize, Problem)> {
        let mut end = text.len();
        let width = self.columns.len().max(1);
        let (mut cells, mut fields) = (Vec::new(), Vec::new());
        self.offsets.clear();
        for (offset, line) in lines(text, from, dialect) {
            let row = cells.len();
            if row >= BATCH_CELLS {
                end = offset;
                break;
            }
            parse(line, &mut fields).map_err(|problem| (offset, problem))?;
            cells.resize(row + width, None);
            for (name, raw) in &fields {
                if self.slots.get(name.as_ref()).is_some_and(|slot| cells[row + slot].replace(*raw).is_some())
                {
                    return Err((offset, Problem::Json(format!("it has the field {name:?} twice"))));
                }
            }
            self.offsets.push(offset);
        }
        let columns = self.columns.iter().enumerate().map(|(slot, (column, evidence))| {
            let cells = cells.iter().skip(slot).step_by(width).map(|cell| cell.filter(|&raw| raw != "null"));
            Ok((*column, array(self.offsets.iter().copied().zip(cells), *evidence)?))
        });
        Ok(Parsed { rows: self.offsets.len(), columns: columns.collect::<Result<_, _>>()?, end })
    }
}

fn array<'a>(
    cells: impl Iterator<Item = (usize, Option<&'a str>)>,
    evidence: Evidence,
) -> Result<ArrayRef, (usize, Problem)> {
    fn collect<'a, T, A: FromIterator<Option<T>>>(
        cells: impl Iterator<Item = (usize, Option<&'a str>)>,
        parse: impl Fn(&'a str) -> Result<T, Problem>,
    ) -> Result<A, (usize, Problem)> {
        cells.map(|(offset, raw)| raw.map(&parse).transpose().map_err(|problem| (offset, problem))).collect()
    }
    Ok(match evidence.json_type() {
        Some(DataType::Int64) => {
            Arc::new(collect::<i64, Int64Array>(cells, |raw| serde_json::from_str(raw).map_err(invalid))?)
        }
        Some(DataType::Boolean) => {
            Arc::new(collect::<bool, BooleanArray>(cells, |raw| serde_json::from_str(raw).map_err(invalid))?)
        }
        Some(_) => Arc::new(collect::<_, StringViewArray>(cells, unescape)?),
        None if evidence.all_doubles() => Arc::new(collect::<_, StringViewArray>(cells, Ok)?),
        None => Arc::new(collect::<_, StringViewArray>(cells, |raw| Ok(syntax::quote_non_finite(raw)))?),
    })
}
