//! Reading a row group in batches of bounded size.
//!
//! A `file` chooses a `method` for each row `group`. Its usual flat columns are read by `lazy`. For the others, the
//! `parquet` crate's decoders get the `pages`, in `slices` if they are huge.

mod bounds;
mod calendar;
mod facts;
mod file;
mod group;
mod headers;
mod indexes;
mod int96;
mod lazy;
mod levels;
mod memory;
mod method;
mod pages;
mod schema;
mod slices;
mod snappy;
mod source;
mod staging;
mod trust;

#[cfg(feature = "iceberg")]
pub(crate) use self::bounds::big_endian;
pub(super) use self::file::describe;
pub(crate) use self::file::describe_with_ids;
pub(super) use self::headers::PageHeader;
pub(super) use self::lazy::{StoredChunk, StoredPages};
pub(super) use self::memory::zstd_window;
pub(super) use self::slices::{Slices, Slicing};
pub(super) use self::snappy::{SnappyStream, decompress};
