//! Parquet. The `parquet` crate decodes and describes it; what is here bounds the memory that
//! reading takes, and writes the common flat types without a detour through Arrow.

mod read;
mod thrift;
mod write;

pub(crate) use read::{Footer, describe, reading_bytes};
pub(crate) use write::{FileFooter, RowGroupWriter, writing_bytes};
