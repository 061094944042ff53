//! Reading JSON Lines: one object a line, its fields as columns.
//!
//! A column of strings, 64-bit integers or booleans has that type. Any other keeps its JSON text, so
//! that numbers keep their digits and nested values their shape.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Int64Array, StringViewArray};
use arrow_schema::DataType;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::schema::Values;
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

/// A string that is borrowed unless it has escapes.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// The text of a JSON string.
pub(crate) fn unescape(raw: &str) -> Result<Cow<'_, str>, Problem> {
    serde_json::from_str(raw).map(|Text(text)| text).map_err(invalid)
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
            let mut strings = serde_json::Deserializer::from_slice(rest).into_iter::<Text>();
            let Some(Ok(Text(text))) = strings.next() else { return json.to_vec() };
            crate::render::write_json_string(text.as_bytes(), &mut out);
            length = strings.byte_offset();
        } else if !byte.is_ascii_whitespace() {
            out.push(byte);
        }
        rest = &rest[length..];
    }
    out
}

struct Fields<'a, 'f>(&'f mut Vec<(Cow<'a, str>, &'a str)>);

impl<'a> Visitor<'a> for Fields<'a, '_> {
    type Value = ();

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("one object on each line")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<(), M::Error> {
        while let Some((Text(name), value)) = map.next_entry::<Text, &RawValue>()? {
            self.0.push((name, value.get()));
        }
        Ok(())
    }
}

/// Each line that is not blank, with its offset.
fn lines(text: &[u8], from: usize) -> impl Iterator<Item = (usize, &[u8])> {
    let mut start = from;
    let lines = memchr::memchr2_iter(b'\n', b'\r', &text[from..]).map(move |at| {
        let offset = std::mem::replace(&mut start, from + at + 1);
        (offset, &text[offset..from + at])
    });
    lines.filter(|(_, line)| !line.trim_ascii().is_empty())
}

/// Puts the name and the JSON text of each of a line's fields in `fields`.
pub(crate) fn parse<'a>(line: &'a [u8], fields: &mut Vec<(Cow<'a, str>, &'a str)>) -> Result<(), Problem> {
    fields.clear();
    let line = simdutf8::basic::from_utf8(line).map_err(|_| Problem::Encoding("UTF-8"))?;
    let mut parser = serde_json::Deserializer::from_str(line);
    parser.deserialize_map(Fields(fields)).and_then(|()| parser.end()).map_err(invalid)
}

/// Visits the name and JSON text of every field. An error has its offset.
pub(crate) fn for_each_field(
    text: &[u8],
    mut visit: impl FnMut(&str, &str) -> Result<(), Problem>,
) -> Result<(), (usize, Problem)> {
    let mut fields = Vec::new();
    lines(text, 0).try_for_each(|(offset, line)| {
        let parsed = parse(line, &mut fields);
        parsed
            .and_then(|()| fields.iter().try_for_each(|(name, raw)| visit(name, raw)))
            .map_err(|problem| (offset, problem))
    })
}

/// Turns the lines of a chunk into batches of the needed columns.
pub(crate) struct Lines {
    slots: HashMap<String, usize>,
    /// Each column's position in the table, and its type unless it stays JSON text.
    columns: Vec<(usize, Option<DataType>)>,
    /// Where the next batch starts, unless the chunk is used up.
    next: Option<usize>,
    offsets: Vec<usize>,
}

impl Lines {
    pub fn new(table: &Table, needed: &[usize]) -> Self {
        let json = |&column: &usize| match table.columns[column].values {
            Values::Json(evidence) => Some((column, evidence.json_type())),
            _ => None,
        };
        let columns: Vec<_> = needed.iter().filter_map(json).collect();
        let slots = columns.iter().map(|(column, _)| table.columns[*column].name.clone()).zip(0..).collect();
        Self { slots, columns, next: None, offsets: Vec::new() }
    }

    pub fn start(&mut self) {
        self.next = Some(0);
    }

    pub fn is_done(&self) -> bool {
        self.next.is_none()
    }

    /// Where a row of the last batch starts in its chunk.
    pub fn offset(&self, row: usize) -> Option<usize> {
        self.offsets.get(row).copied()
    }

    /// The number of rows in the next batch, and its columns by their positions in the table.
    pub fn read(&mut self, text: &[u8]) -> Result<(usize, HashMap<usize, ArrayRef>), (usize, Problem)> {
        let width = self.columns.len().max(1);
        let (mut cells, mut fields) = (Vec::new(), Vec::new());
        self.offsets.clear();
        for (offset, line) in lines(text, self.next.take().unwrap_or(0)) {
            let row = cells.len();
            if row >= BATCH_CELLS {
                self.next = Some(offset);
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
        let columns = self.columns.iter().enumerate().map(|(slot, (column, data_type))| {
            let cells = cells.iter().skip(slot).step_by(width).map(|cell| cell.filter(|&raw| raw != "null"));
            Ok((*column, array(self.offsets.iter().copied().zip(cells), data_type.as_ref())?))
        });
        Ok((self.offsets.len(), columns.collect::<Result<_, _>>()?))
    }
}

fn array<'a>(
    cells: impl Iterator<Item = (usize, Option<&'a str>)>,
    data_type: Option<&DataType>,
) -> Result<ArrayRef, (usize, Problem)> {
    fn collect<'a, T, A: FromIterator<Option<T>>>(
        cells: impl Iterator<Item = (usize, Option<&'a str>)>,
        parse: impl Fn(&'a str) -> Result<T, Problem>,
    ) -> Result<A, (usize, Problem)> {
        cells.map(|(offset, raw)| raw.map(&parse).transpose().map_err(|problem| (offset, problem))).collect()
    }
    Ok(match data_type {
        Some(DataType::Int64) => {
            Arc::new(collect::<i64, Int64Array>(cells, |raw| serde_json::from_str(raw).map_err(invalid))?)
        }
        Some(DataType::Boolean) => {
            Arc::new(collect::<bool, BooleanArray>(cells, |raw| serde_json::from_str(raw).map_err(invalid))?)
        }
        Some(_) => Arc::new(collect::<_, StringViewArray>(cells, unescape)?),
        None => Arc::new(collect::<_, StringViewArray>(cells, Ok)?),
    })
}
