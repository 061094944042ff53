//! The ways in which a program can hand over an input.

use std::path::Path;

use spilljoin_storage::InputFile;
use spilljoin_types::Error;

use super::{BatchStream, BatchTable, in_memory, streamed};
use crate::format::{FileDescription, OpenOptions};

/// An input that is Arrow batches.
pub enum BatchSource {
    /// They come once, and their size is unknown.
    Stream(BatchStream),
    /// They are all in memory.
    Table(BatchTable),
}

impl BatchSource {
    /// Takes the source out of its place. A table also stays there.
    pub fn take(place: &mut Option<Self>) -> Option<Self> {
        match place {
            Some(Self::Table(table)) => Some(Self::Table(table.clone())),
            _ => place.take(),
        }
    }
}

/// Describes batches as if they were a file with this name.
pub fn describe_batches(
    name: &Path,
    source: BatchSource,
    options: OpenOptions,
) -> Result<FileDescription, Error> {
    let file = InputFile::without_bytes(name.to_owned(), options.storage);
    match source {
        BatchSource::Stream(stream) => streamed::describe(file, stream, options),
        BatchSource::Table(table) => in_memory::describe(file, &table),
    }
}
