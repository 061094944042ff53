//! A file that is one JSON array of objects. It is rewritten as JSON Lines while it is read.

use spilljoin_types::Error;
use spilljoin_types::schema::ValueKind;

use crate::format::{FileDescription, FileFormat, Format, OpenOptions, RawFile};
use crate::jsonl::{Layout, describe_objects};
use crate::text::TextFile;

pub(crate) const JSON_ARRAY: Format = Format(&JsonArray);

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
        describe_objects(text, Layout::Array, options.read)
    }
}
