//! Where files are: listing them, reading ranges of them, and committing new ones.
//!
//! [`Store`] is the interface, and [`store_for`] chooses the store that a path is in. Readers use it
//! through an [`InputFile`], and writers through an [`OutputFile`].
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod input_file;
mod local;
mod output_file;
mod parts;
mod pipe;
mod read;
mod scratch;
mod store;
mod url;

pub use input_file::{InputFile, StorageOptions};
pub use local::{FileId, TableFolder};
pub use output_file::OutputFile;
pub use parts::{RESUME_DIR, SUCCESS, UNFINISHED_PART, is_part_name, is_unfinished_part};
pub use pipe::POLL_INTERVAL;
pub use read::{ByteStream, Counted, RangeReader, read_full, read_head};
pub use scratch::ScratchFile;
pub use store::{FileVersion, ListedFile, OpenedFile, PartitionFolder, ReadAt, Store, Upload};
pub use url::{store_for, url_scheme};
