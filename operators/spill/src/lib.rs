//! Rows on disk, for any operator: spill files, a store that overflows into one, and the external sort.
//!
//! A spill file has no name, so it cannot outlive the process. A *run* is a series of checksummed blocks of rows. It
//! owns a few extents of the file, each larger than the last, so that it reads back sequentially and its index stays
//! tiny. The file is sparse: an extent takes disk only as it is written, and gives it back when its run is discarded.
//!
//! Internal to `spilljoin`: this crate has no stable API.

mod block;
mod buffered;
mod compression;
mod config;
mod error;
mod file;
mod reader;
mod sort;
mod store;
mod write_behind;

pub use block::BlockCodec;
pub use buffered::{BLOCK_BYTES, BufferedRun, SpillTraffic, Stash};
pub use compression::SpillCompression;
pub use config::{SPILL_BUFFER_BYTES, SpillConfig, SpillQuota, WRITES_BEHIND};
pub use error::Error;
pub use file::{SpillFile, SpillRun};
pub use reader::RunReader;
pub use sort::{SortBuffer, Sorter};
pub use store::{RowStore, StoreCursor};
