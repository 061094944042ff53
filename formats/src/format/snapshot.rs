//! One state of a table, as a scan sees it: a single file whose row groups are *pieces* of the table's data files.

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spilljoin_types::Error;

use super::FileSource;

/// Tells one state of a table from its others. It is stored with a resumable job, so its names must stay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SnapshotId {
    /// A Delta version, or an Iceberg snapshot's id. An Iceberg table has none until it is written to.
    pub number: Option<i64>,
    /// Iceberg's schema, which changes without a snapshot.
    pub schema: Option<i32>,
}

/// What a table's metadata tells. No data file is opened for any of it.
pub trait Snapshot {
    /// Which state it is.
    fn id(&self) -> SnapshotId;

    /// A digest of that, and of its files' names and sizes.
    fn digest(&self) -> u64;

    /// Its rows, as far as they are known without reading any deletes.
    fn estimated_rows(&self) -> Option<u64>;

    /// The paths of its data files.
    fn paths(&self) -> Box<dyn Iterator<Item = PathBuf> + '_>;

    /// The piece with a number, as a file that has the table's columns, its statistics and none of its deleted rows.
    /// That file is read by its [`row_groups`](FileSource::row_groups).
    fn piece(&self, number: usize) -> Result<Arc<dyn FileSource>, Error>;

    /// The memory that its lists of files and of deletes take.
    fn held_bytes(&self) -> u64;

    /// What those lists take on disk.
    fn scratch_bytes(&self) -> u64;
}
