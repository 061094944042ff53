//! The file formats: one trait, one list, and a folder for each format with its reader and its writer.
//!
//! `format` has the trait, [`FileFormat`], and what it takes and gives. `registry` has the list. `detect`
//! chooses a file's format. `text` has what the formats that are stored as text share. `tables` says which files make
//! an input: those of a folder, or of one snapshot of a Delta or Iceberg table.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod arrow;
mod csv;
mod detect;
mod failure;
mod format;
mod json_array;
mod jsonl;
mod parquet;
mod registry;
mod tables;
mod text;
mod xlsx;

pub use self::arrow::{BatchSource, BatchTable, describe_batches, plain_schema};
pub use self::csv::fuzz_csv;
pub use self::detect::{describe, ranges_to_describe};
pub use self::format::{
    Allowance, BatchReader, Block, BlockWriter, ColumnEncoder, Compression, DictionarySize, Division,
    Encoder, FileBatch, FileCompression, FileDescription, FileFormat, FileFraming, FilePart, FileSource,
    Format, FormatWriter, LazyColumns, LineBuffer, OpenOptions, OutputOptions, OutputSpec, Poll, Positions,
    RawFile, ReadOptions, ReadRequest, SinkLimits, Snapshot, SnapshotId, Verdicts,
};
pub use self::parquet::{fuzz_page_headers, fuzz_snappy};
pub use self::registry::UnknownFormat;
pub use self::tables::{Listing, list};
