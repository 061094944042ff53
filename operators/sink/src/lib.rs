//! Writes batches as files that appear whole or not at all.
//!
//! Each worker's [`FileSink`] encodes its batches as blocks, with no lock held. A [`FileWriter`] appends the
//! blocks to a file, here or on another host. The [`Target`] commits the files of a [`Destination`].
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod arrays;
mod batch;
mod channel;
mod destination;
mod file_writer;
mod partitions;
mod parts_directory;
mod shared_file;
mod sink;
mod staging;
mod table_writer;
mod target;
mod unwritable;

pub use arrays::ArrayCollector;
pub use batch::{BATCH_BYTES, ColumnBatch, ColumnValues, LineBatch};
pub use channel::BatchChannel;
pub use destination::Destination;
pub use file_writer::FileWriter;
pub use partitions::{StagedPart, Survivors, partition_parts, remove_older_partitions};
pub use shared_file::SharedFile;
pub use sink::{FileSink, LineSink, Sink};
pub use staging::Sweep;
pub use table_writer::TableWriter;
pub use target::Target;
pub use unwritable::check_outside_tables;
