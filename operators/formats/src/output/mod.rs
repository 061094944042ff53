//! The output. Each worker's [`Sink`] encodes its own [`Block`]s, with no lock held; an [`Assembler`]
//! appends them to a file, here or on another host; the [`Target`] makes the files appear.

mod appender;
mod arrow;
mod assembler;
mod channel;
mod destination;
mod file;
mod jsonl;
mod sink;
pub(crate) mod table_folder;
mod table_writer;
mod target;
mod text;
mod typed;
mod unwritable;
pub(crate) mod url;

use arrow_array::RecordBatch;

pub use appender::SharedFile;
pub use assembler::Assembler;
pub(crate) use assembler::Envelope;
pub use channel::BatchChannel;
pub use destination::Destination;
pub use file::OutputFile;
pub use sink::{Sink, SinkLimits};
pub use table_writer::TableWriter;
pub use target::Target;
pub(crate) use typed::TableEncoder;

use crate::Error;

/// A piece of a file that may follow any other: whole lines, a row group or a record batch.
#[derive(Clone, Copy, Debug)]
pub struct Block<'a> {
    /// What the file's footer must know about it.
    pub index: &'a [u8],
    /// Its bytes.
    pub parts: &'a [&'a [u8]],
}

/// Takes blocks from any number of workers.
pub trait BlockWriter: Send + Sync {
    /// Appends a block. It waits for as long as the reader of the output does.
    fn write(&self, block: Block) -> Result<(), Error>;

    /// Takes an Arrow batch as it is, if this writer has no use for its bytes.
    fn write_batch(&self, _batch: &RecordBatch) -> Option<Result<(), Error>> {
        None
    }

    /// Whether another worker is writing just now.
    fn is_busy(&self) -> bool;
}
