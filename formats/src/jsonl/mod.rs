//! JSON Lines: one object a line, its fields as columns.
//!
//! A column of strings, 64-bit integers or booleans has that type. Any other keeps its JSON text, so
//! that numbers keep their digits and nested values their shape.
//!
//! Objects may also be in an array, alone or inside an object, or follow each other with line breaks anywhere.
//! `outline` and `layout` find out which, and `elements` rewrites such a text as lines while it is read.

mod elements;
mod layout;
mod outline;
mod read;
mod write;

use spilljoin_types::Error;
use spilljoin_types::schema::ValueKind;

use crate::format::{FileDescription, FileFormat, Format, FormatWriter, OpenOptions, RawFile};
use crate::text::TextFile;

pub(crate) use self::layout::Layout;
use self::layout::find_layout;
pub(crate) use self::read::describe_objects;

pub(crate) const JSON_LINES: Format = Format(&JsonLines);

struct JsonLines;

impl FileFormat for JsonLines {
    fn name(&self) -> &'static str {
        "jsonl"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["jsonl", "ndjson", "json"]
    }

    fn values(&self) -> ValueKind {
        ValueKind::Json
    }

    fn is_text(&self) -> bool {
        true
    }

    fn claims_text(&self, tokens: &[u8], named: Format) -> bool {
        matches!(tokens, [b'{', b'"' | b'}', ..])
            || named.values() == ValueKind::Json && !tokens.starts_with(b"[")
    }

    fn describe(&self, raw: RawFile, options: OpenOptions) -> Result<FileDescription, Error> {
        let (mut text, head) = TextFile::open(raw, options.read)?;
        // Its layout and its columns are each found by a pass of their own.
        text.file.spool()?;
        let layout = find_layout(&text, head.text(), options)?;
        describe_objects(text, layout, options.read)
    }

    fn writer(&self) -> Option<&dyn FormatWriter> {
        Some(self)
    }
}
