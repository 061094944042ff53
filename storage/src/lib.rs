//! Where files are: listing them, reading ranges of them, and committing new ones.
//!
//! [`Store`] and [`OutputStore`] are the interfaces, and [`Stores`] chooses the store that a path is in: the
//! file system, a bucket or a web server. Readers use it through an [`InputFile`], and writers through an
//! [`OutputFile`].
//!
//! Internal to `spilljoin`: this crate has no stable API.

// Some rules and settings are only for buckets.
#![cfg_attr(not(feature = "object-store"), allow(dead_code))]

mod access;
mod input_file;
mod listing;
mod local;
mod opener;
mod output_file;
mod overlap;
mod partition_folder;
mod parts;
mod path_list;
mod pipe;
mod read;
#[cfg_attr(not(feature = "object-store"), path = "no_remote.rs")]
mod remote;
mod scratch;
mod store;
mod stores;
mod table_folder;
mod transfers;
mod url;

pub use access::{Secret, Settings, StoreAccess};
pub use input_file::{InputFile, StorageOptions};
pub use listing::{ListedFile, ObjectVersion};
pub use local::FileId;
pub use opener::{OpenedAhead, Opener};
pub use output_file::OutputFile;
pub use overlap::overlapping;
pub use partition_folder::PartitionFolder;
pub use parts::{
    RESUME_DIR, STAGING_PREFIX, SUCCESS, UNFINISHED_BYTES, UNFINISHED_PART, is_part_name, is_unfinished_part,
};
pub use path_list::ListedPath;
pub use pipe::POLL_INTERVAL;
pub use read::{ByteStream, Counted, RangeReader, read_full, read_head};
pub use scratch::{ScratchBytes, ScratchFile};
pub use store::{
    Entry, EntryVisitor, Fetched, FileVersion, Held, Object, OpenedFile, OutputStore, ReadAt, Store, Upload,
    Urgency,
};
pub use stores::Stores;
pub use table_folder::TableFolder;
pub use transfers::{TransferLimits, TransferMemory, Transfers};
pub use url::{is_remote, split_secret, url_scheme};
