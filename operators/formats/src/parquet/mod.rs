//! Parquet. The `parquet` crate decodes and describes it; what is here bounds the memory that
//! reading takes, and writes the common flat types without a detour through Arrow.

mod annotations;
mod fuzz;
mod read;
mod thrift;
mod write;

pub use fuzz::{fuzz_page_headers, fuzz_snappy};
pub(crate) use read::{Footer, describe, reading_bytes};
pub(crate) use write::{FileFooter, RowGroupWriter, writing_bytes};

const MAGIC: &[u8] = b"PAR1";
/// That of a file whose footer is encrypted.
const ENCRYPTED_MAGIC: &[u8] = b"PARE";

/// Whether a file that starts with these bytes is Parquet.
pub(crate) fn recognises(start: &[u8]) -> bool {
    const PAGE_HEADER_START: u8 = 0x15;
    // A CSV header may start with these letters too, but no control character follows them there.
    match start.split_at_checked(MAGIC.len()) {
        Some((MAGIC, [next, ..])) => *next < b' ' && !next.is_ascii_whitespace(),
        // An encrypted page header starts with its length, in four bytes.
        Some((ENCRYPTED_MAGIC, [PAGE_HEADER_START, ..] | [_, _, 0, 0, ..])) => true,
        _ => false,
    }
}
