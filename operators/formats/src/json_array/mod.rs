//! A file that is one JSON array of objects. It is rewritten as JSON Lines while it is read.

mod elements;

use std::sync::Arc;

use spilljoin_storage::ByteStream;
use spilljoin_types::schema::ValueKind;
use spilljoin_types::{Error, Location};

use self::elements::ElementLines;
use crate::format::{FileDescription, FileFormat, Format, OpenOptions, RawFile};
use crate::jsonl::describe_objects;
use crate::text::{RecordSyntax, TextFile};

pub(crate) const JSON_ARRAY: Format = Format(&JsonArray);

#[derive(Debug)]
struct JsonArray;

impl FileFormat for JsonArray {
    fn name(&self) -> &'static str {
        "json"
    }

    fn extensions(&self) -> &'static [&'static str] {
        // `.json` is as often JSON Lines, so only the content tells.
        &[]
    }

    fn values(&self) -> ValueKind {
        ValueKind::Json
    }

    fn is_text(&self) -> bool {
        true
    }

    fn claims_text(&self, tokens: &[u8], named: Format) -> bool {
        // A CSV header may start with a bracket too, as in `[id],[name]`.
        matches!(tokens, [b'[', b'{', ..] | b"[]")
            || named.values() == ValueKind::Json && tokens.starts_with(b"[")
    }

    fn describe(&self, raw: RawFile, options: OpenOptions) -> Result<FileDescription, Error> {
        let (text, _) = TextFile::open(raw, options.read)?;
        describe_objects(JSON_ARRAY, text, Arc::new(JsonArray), options.read)
    }
}

impl RecordSyntax for JsonArray {
    fn newline(&self) -> u8 {
        b'\n'
    }

    fn is_splittable(&self) -> bool {
        false
    }

    fn rewrite(&self, text: ByteStream) -> ByteStream {
        Box::new(ElementLines::new(text))
    }

    fn locate(&self, file: Location, line: u64) -> Location {
        file.row(line)
    }
}
