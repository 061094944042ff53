//! An output in `name=value` folders, with any number of them.
//!
//! A worker gets each partition's rows together, so its `writer` has one file open at a time. The finished files are
//! `staged` under names that no reader accepts, and the worker's part is only a list of them. The commit removes any
//! `older` result, and moves the files by those lists. Nothing is held in memory for each file.

mod older;
mod staged;
mod writer;

pub(crate) use self::older::is_replaced;
pub use self::older::{Survivors, partition_parts, remove_older_partitions};
pub use self::staged::StagedPart;
pub(crate) use self::writer::PartitionWriter;
