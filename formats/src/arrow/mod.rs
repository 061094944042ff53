//! Arrow IPC, in its file format and its stream format, and batches that a program hands over.

mod conform;
mod facts;
mod handed_over;
mod in_memory;
mod messages;
mod read;
mod stream_copy;
mod streamed;
mod write;

use spilljoin_types::Error;
use spilljoin_types::schema::ValueKind;

pub use self::handed_over::{BatchSource, describe_batches};
pub use self::in_memory::BatchTable;
pub use self::streamed::BatchStream;
pub use self::write::plain_schema;
use crate::format::{FileDescription, FileFormat, Format, FormatWriter, OpenOptions, RawFile};

pub(crate) const ARROW_FILE: Format = Format(&Arrow::File);
pub(crate) const ARROW_STREAM: Format = Format(&Arrow::Stream);

const MAGIC: &[u8; 6] = b"ARROW1";
/// That of the format that Arrow IPC replaced, which is recognised only to be refused by name.
const FEATHER_V1_MAGIC: &[u8; 4] = b"FEA1";

/// The two differ only in how they are written. Either reads both.
enum Arrow {
    File,
    Stream,
}

impl FileFormat for Arrow {
    fn name(&self) -> &'static str {
        match self {
            Arrow::File => "arrow",
            Arrow::Stream => "arrow-stream",
        }
    }

    fn extensions(&self) -> &'static [&'static str] {
        match self {
            Arrow::File => &["arrow", "feather", "ipc"],
            Arrow::Stream => &["arrows"],
        }
    }

    fn values(&self) -> ValueKind {
        ValueKind::Typed
    }

    fn is_text(&self) -> bool {
        false
    }

    fn has_signature(&self, start: &[u8]) -> bool {
        let is_padded = |magic: &[u8]| start.strip_prefix(magic).is_some_and(|rest| rest.starts_with(&[0]));
        is_padded(MAGIC)
            || is_padded(FEATHER_V1_MAGIC)
            || start.starts_with(&messages::CONTINUATION)
            || messages::starts_with_bare_schema(start)
    }

    fn describe(&self, raw: RawFile, _: OpenOptions) -> Result<FileDescription, Error> {
        read::describe(raw.file)
    }

    fn writer(&self) -> Option<&dyn FormatWriter> {
        Some(self)
    }
}
