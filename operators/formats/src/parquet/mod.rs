//! Parquet. The `parquet` crate decodes and describes it; what is here bounds the memory that
//! reading takes, and writes the common flat types without a detour through Arrow.

mod read;
mod thrift;
mod write;

pub(crate) use read::{Footer, describe, reading_bytes};
pub(crate) use write::{FileFooter, RowGroupWriter, writing_bytes};

/// Whether a file that starts with these bytes is Parquet.
pub(crate) fn recognises(start: &[u8]) -> bool {
    // A CSV header may start with these letters too, but no control character follows them there.
    matches!(start, [b'P', b'A', b'R', b'1', next, ..] if *next < b' ' && !next.is_ascii_whitespace())
}
