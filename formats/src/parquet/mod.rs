//! Parquet. The `parquet` crate decodes and describes it; what is here bounds the memory that
//! reading takes, and writes every type without a detour through Arrow.

mod annotations;
mod fuzz;
mod read;
mod thrift;
mod write;

use spilljoin_types::Error;
use spilljoin_types::schema::ValueKind;

pub use self::fuzz::{fuzz_page_headers, fuzz_snappy};
#[cfg(feature = "iceberg")]
pub(crate) use self::read::big_endian;
pub(crate) use self::read::describe_with_ids;
use crate::format::{FileDescription, FileFormat, Format, FormatWriter, OpenOptions, RawFile};

pub(crate) const PARQUET: Format = Format(&Parquet);

const MAGIC: &[u8] = b"PAR1";
/// That of a file whose footer is encrypted.
const ENCRYPTED_MAGIC: &[u8] = b"PARE";

struct Parquet;

impl FileFormat for Parquet {
    fn name(&self) -> &'static str {
        "parquet"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["parquet", "pq"]
    }

    fn values(&self) -> ValueKind {
        ValueKind::Typed
    }

    fn is_text(&self) -> bool {
        false
    }

    fn has_signature(&self, start: &[u8]) -> bool {
        const PAGE_HEADER_START: u8 = 0x15;
        // A CSV header may start with these letters too, but no control character follows them there.
        match start.split_at_checked(MAGIC.len()) {
            Some((MAGIC, [next, ..])) => *next < b' ' && !next.is_ascii_whitespace(),
            // An encrypted page header starts with its length, in four bytes.
            Some((ENCRYPTED_MAGIC, [PAGE_HEADER_START, ..] | [_, _, 0, 0, ..])) => true,
            _ => false,
        }
    }

    fn describe(&self, raw: RawFile, options: OpenOptions) -> Result<FileDescription, Error> {
        read::describe(raw.file, options.memory_cap)
    }

    fn writer(&self) -> Option<&dyn FormatWriter> {
        Some(self)
    }
}
