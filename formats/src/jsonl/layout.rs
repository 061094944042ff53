//! Decides where a JSON text that starts with an object has its records.
//!
//! A text that is one object may be one record, or an envelope around an array of records. The user's word
//! decides first, then the wanted columns, then the names in the object. Any choice between the two is noted.

use std::cmp::Ordering;

use spilljoin_storage::ByteStream;
use spilljoin_types::{Error, InputError, Location};

use super::elements::ElementLines;
use super::outline::{InnerArray, Outline, SingleObject, outline};
use crate::format::{Format, OpenOptions};
use crate::text::{RecordSyntax, TextFile, newline};

/// The names that servers give to an array of records, and that a record seldom has.
const RECORDS_NAMES: [&str; 6] = ["data", "results", "records", "rows", "value", "features"];
/// An array that is longer than this is no value of a record.
const LONGEST_VALUE: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// JSON Lines, with the byte that ends them.
    Lines(u8),
    /// Objects one after another, with line breaks anywhere.
    Sequence,
    /// The text is an array.
    Array,
    /// An array inside an object, with its opening bracket at this offset.
    InnerArray(u64),
}

/// Any layout but lines is rewritten as lines, from its start.
impl RecordSyntax for Layout {
    fn newline(&self) -> u8 {
        if let Self::Lines(newline) = *self { newline } else { b'\n' }
    }

    fn is_splittable(&self) -> bool {
        matches!(self, Self::Lines(_))
    }

    fn rewrite(&self, text: ByteStream) -> ByteStream {
        if self.is_splittable() { text } else { Box::new(ElementLines::new(text, *self)) }
    }

    fn locate(&self, file: Location, line: u64) -> Location {
        if self.is_splittable() { file.line(line) } else { file.row(line) }
    }
}

/// `head` is the text's first lines.
pub(super) fn find_layout(text: &TextFile, head: &[u8], options: OpenOptions) -> Result<Layout, Error> {
    let file = &text.file;
    let lines = Layout::Lines(newline(head));
    let outline = text.stream().and_then(|stream| outline(stream, options.keys, options.storage.cancelled));
    let layout = match outline.map_err(|source| file.unreadable(source))? {
        Outline::Lines => Ok(lines),
        Outline::Sequence => Ok(Layout::Sequence),
        Outline::CutShort => Err(InputError::damaged("it ends before its first JSON object does")),
        Outline::Single(object) => {
            let as_record = if object.is_one_line { lines } else { Layout::Sequence };
            find_records(&object, text, options).map(|start| start.map_or(as_record, Layout::InnerArray))
        }
    };
    layout.map_err(|cause| cause.at(file.location()))
}

/// The offset of the array that has an object's records, unless the object is a record itself.
fn find_records(
    object: &SingleObject,
    text: &TextFile,
    options: OpenOptions,
) -> Result<Option<u64>, InputError> {
    let is_named_lines = || {
        let name = text.file.path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        name.split('.').skip(1).any(|extension| matches!(extension, "jsonl" | "ndjson"))
    };
    let asks_for_array = options.read.format == Some(Format::JSON);
    if options.read.format == Some(Format::JSON_LINES) || !asks_for_array && is_named_lines() {
        return Ok(None);
    }
    let arrays = likeliest_arrays(object);
    let Some(array) = arrays.first() else { return Ok(None) };
    let looks_like_envelope = || {
        has_records_name(array)
            || array.bytes > LONGEST_VALUE
            || arrays.len() == 1 && (!object.has_own_values || array.is_empty && !options.keys.is_empty())
    };
    let is_envelope = match array.key_names.cmp(&object.key_names) {
        _ if asks_for_array => true,
        Ordering::Greater => true,
        Ordering::Equal if object.key_names == 0 => looks_like_envelope(),
        Ordering::Equal => !object.has_own_values,
        Ordering::Less => false,
    };
    if !is_envelope {
        let is_surely_record = object.key_names > 0 && array.key_names == 0 && object.has_own_values;
        if !array.is_empty && !is_surely_record {
            let path = &array.path;
            text.file.note(format!(
                "read its one object as one row (--format json reads an array in it, such as {path:?})"
            ));
        }
        return Ok(None);
    }
    if let [first, second, ..] = arrays[..]
        && !first.is_empty
    {
        let what =
            format!("one JSON object in which both {:?} and {:?} could be the rows", first.path, second.path);
        let advice =
            "take one array out of it, as `jq .NAME` does, or pass --format jsonl to read it as one row";
        return Err(InputError::unsupported(what, advice));
    }
    text.file.note(format!(
        "read the array {:?} as the rows, and nothing around it (--format jsonl reads the object as one row)",
        array.path
    ));
    Ok(Some(array.start))
}

/// The arrays that are most like a table, which may be several or none.
fn likeliest_arrays(object: &SingleObject) -> Vec<&InnerArray> {
    // The wanted columns tell most. A page with no records keeps the array's name, beside any list of links.
    let likeness = |array: &InnerArray| (array.key_names, has_records_name(array), !array.is_empty);
    let best = object.arrays.iter().map(likeness).max();
    object.arrays.iter().filter(|array| Some(likeness(array)) == best).collect()
}

fn has_records_name(array: &InnerArray) -> bool {
    let name = array.path.rsplit('.').next().unwrap_or_default();
    RECORDS_NAMES.iter().any(|usual| usual.eq_ignore_ascii_case(name))
}
