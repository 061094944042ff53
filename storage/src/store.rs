//! The interface that every place for files has.

use std::fmt::Debug;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use spilljoin_types::Error;

/// A place that holds files.
pub trait Store: Debug + Sync {
    /// The files that a path names, in order. It may be a file, a directory or a glob.
    fn list(&self, input: &Path) -> Result<Vec<ListedFile>, Error>;

    /// Opens a file for reading.
    fn open(&self, path: &Path) -> io::Result<OpenedFile>;

    /// Starts a file that takes its name when it is committed.
    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>>;

    /// The same, for a file in a directory that need not exist before the commit.
    fn create_in(&self, dir: &Path, name: &str) -> io::Result<Box<dyn Upload>>;

    /// The files directly in a directory.
    fn files_in(&self, dir: &Path) -> io::Result<Vec<PathBuf>>;

    /// Makes a directory, unless it exists.
    fn create_dir(&self, dir: &Path) -> io::Result<()>;

    /// Removes a file, if it exists.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Removes a directory with all that is in it, if it exists.
    fn remove_dir(&self, dir: &Path) -> io::Result<()>;
}

/// One file of an input.
#[derive(Clone, Debug)]
pub struct ListedFile {
    /// Where it is.
    pub path: PathBuf,
    /// The `name=value` folders between the input's root and the file.
    pub folders: Vec<PartitionFolder>,
}

/// A `name=value` folder, which gives a column to the files in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PartitionFolder {
    /// The column's name.
    pub name: String,
    /// Its value, unless that is null.
    pub value: Option<String>,
}

/// A file that is open for reading.
pub enum OpenedFile {
    /// It can be read at any position.
    Ranged(Arc<dyn ReadAt>, FileVersion),
    /// It gives its bytes once, in order.
    Pipe(File),
}

/// What tells that a file has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileVersion {
    /// Its length in bytes.
    pub size: u64,
    /// When it was last written, if the store knows.
    pub modified: Option<SystemTime>,
}

/// Ranged reads, from any number of threads.
pub trait ReadAt: Debug + Send + Sync {
    /// Fills a buffer from an offset. A file that ends first is an error.
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<()>;
}

/// A file being written. Dropping it before the commit leaves nothing, unless it is written in place.
pub trait Upload: Debug + Send + Sync {
    /// A handle that appends to the file.
    fn writer(&self) -> Box<dyn Write + Send>;

    /// Whether bytes are visible as soon as they are written, as in a pipe.
    fn is_in_place(&self) -> bool;

    /// A path by which other processes on this machine can append to it, if there is one.
    fn shared_path(&self) -> Option<PathBuf>;

    /// Brings out the errors that the store reports late. `replaces` says that the commit is to remove other
    /// files, so that a crash must not lose this one.
    fn verify(&self, replaces: bool) -> io::Result<()>;

    /// Gives a verified file its name.
    fn commit(&mut self) -> io::Result<()>;
}
