//! Scans, which turn files into rows, and sinks, which turn matches into files.
//!
//! An [`Input`] is opened and gives a [`Table`]: its columns. Two tables give a [`Layout`]: the
//! keys, the output's columns, and what each side must carry in its payload. Then on every worker:
//!
//! ```text
//! input -> csv | jsonl | parquet | ipc -> batch -> key + payload -> rows       (a Scan)
//! matches -> payload -> text | parquet | ipc -> blocks -> output file          (a Sink)
//! ```
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod batch;
mod changes;
mod csv;
mod error;
mod input;
mod ipc;
mod jsonl;
mod key;
mod options;
mod output;
mod parquet;
mod payload;
mod prefix;
mod render;
mod scan;
mod schema;

pub use changes::{Change, ChangeReader, Changes};
pub use csv::fuzz_csv;
pub use error::{Error, Place, Problem};
pub use input::{Allowance, BatchStream, Input, MAX_ROW_BYTES, Opening, Poll, Share, Splits};
pub use jsonl::fuzz_json;
pub use key::{KeySample, NullKeys, mismatch_hint, unicode_hint};
pub use options::{
    Compression, DateOrder, Format, Inference, KeyCandidates, KeyOptions, KeyType, OutputOptions, ReadOptions,
};
pub use output::{
    Assembler, BatchChannel, Block, BlockWriter, Destination, OutputFile, SharedFile, Sink, SinkLimits,
    TableWriter, Target,
};
pub use parquet::{fuzz_page_headers, fuzz_snappy};
pub use scan::{HotKey, Lane, Partners, SCAN_BYTES, Scan, Scanned, Seen};
pub use schema::{Layout, Selection, Table};
