//! The trait that every format implements.

mod batches;
mod file_compression;
mod lazy;
mod line_buffer;
mod options;
mod read;
mod snapshot;
mod write;

use std::fmt;
use std::ops::Deref;
use std::path::Path;

use arrow_schema::Field;
use serde::{Serialize, Serializer};
use spilljoin_types::Error;
use spilljoin_types::schema::{Column, ColumnType, TableFormat, ValueKind};

pub(crate) use self::batches::{NextBatch, SharedBatches};
pub use self::file_compression::FileCompression;
pub use self::lazy::{DictionarySize, LazyColumns, Positions, Verdicts};
pub use self::line_buffer::LineBuffer;
pub use self::options::{Compression, OutputOptions, ReadOptions};
pub use self::read::{
    Allowance, BatchReader, Division, FileBatch, FileDescription, FilePart, FileSource, OpenOptions, Poll,
    RawFile, ReadRequest,
};
pub(crate) use self::read::{SHORT_LOOKBACK, footer_range};
pub use self::snapshot::{Snapshot, SnapshotId};
pub(crate) use self::write::ColumnBuilders;
pub use self::write::{
    Block, BlockWriter, ColumnEncoder, Encoder, FileFraming, FormatWriter, OutputSpec, SinkLimits,
};

/// A file format: how to recognise it, read it and write it.
pub trait FileFormat: Sync + std::panic::RefUnwindSafe {
    /// The name by which flags know it.
    fn name(&self) -> &'static str;

    /// The extensions that choose it, in lower case. Files that it writes get the first.
    fn extensions(&self) -> &'static [&'static str];

    /// How it holds values.
    fn values(&self) -> ValueKind;

    /// Whether it is stored as text. Such a file can be compressed as a whole, read from a pipe as it comes,
    /// and appended to by several processes.
    fn is_text(&self) -> bool;

    /// Whether a file that starts with these bytes has this format, whatever its name.
    fn has_signature(&self, _start: &[u8]) -> bool {
        false
    }

    /// Whether a text has this format, by its first few bytes that are not white space. `named` is the format
    /// that it would have otherwise.
    fn claims_text(&self, _tokens: &[u8], _named: Format) -> bool {
        false
    }

    /// Reads a file's header or footer.
    fn describe(&self, raw: RawFile, options: OpenOptions) -> Result<FileDescription, Error>;

    /// Reads the metadata of the table at a path, if this is a table format. One snapshot is described, as one file.
    fn describe_table(&self, _path: &Path, _options: OpenOptions) -> Option<Result<FileDescription, Error>> {
        None
    }

    /// How to write it, unless it is only read.
    fn writer(&self) -> Option<&dyn FormatWriter> {
        None
    }
}

/// One of the listed formats. It is compared, printed and sent by its name.
#[derive(Clone, Copy)]
pub struct Format(pub(crate) &'static dyn FileFormat);

impl Format {
    /// What a table records of it.
    pub fn for_table(self) -> TableFormat {
        TableFormat { name: self.name().into(), values: self.values() }
    }

    /// An input's column, as an output of this format has it.
    pub fn output_field(self, column: &Column) -> Field {
        let field = column.output_field(self.values());
        match (self.writer(), &column.values) {
            (Some(writer), ColumnType::Typed(_)) => writer.adapt(field),
            _ => field,
        }
    }
}

impl Deref for Format {
    type Target = dyn FileFormat;

    fn deref(&self) -> &Self::Target {
        self.0
    }
}

impl PartialEq for Format {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Format {}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for Format {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Serialize for Format {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
