//! The interfaces that places for files have.

use std::any::Any;
use std::ffi::OsString;
use std::fmt::Debug;
use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use spilljoin_types::Error;

use crate::{ListedFile, ObjectVersion, TableFolder};

/// A place that files are read from.
pub trait Store: Debug + Send + Sync {
    /// The files that a path names, in order. It may be a file, a directory or a glob.
    fn list(&self, input: &Path) -> Result<Vec<ListedFile>, Error>;

    /// Those of them that are a given file, or lie directly in a given directory. It may give others too.
    fn list_within(&self, input: &Path, _place: &Path) -> Result<Vec<ListedFile>, Error> {
        self.list(input)
    }

    /// The table whose top folder this is.
    fn table_at(&self, _dir: &Path) -> io::Result<Option<TableFolder>> {
        Ok(None)
    }

    /// Shows what is directly in a directory, some entries at a time. One that is missing has nothing.
    fn visit_entries(&self, _dir: &Path, _visit: EntryVisitor) -> io::Result<()> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "it is not one folder on a disk or in a bucket"))
    }

    /// Opens a file for reading. `version` spares a request, if it is an object.
    fn open(&self, path: &Path, version: Option<ObjectVersion>) -> io::Result<OpenedFile>;
}

/// A place that files are written to.
pub trait OutputStore: Store {
    /// Starts a file that takes its name when it is committed.
    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>>;

    /// The same, for a file in a directory that need not exist before the commit.
    fn create_in(&self, dir: &Path, name: &str) -> io::Result<Box<dyn Upload>>;

    /// Starts one of many files in a folder that no reader looks into, as cheaply as the store can. It may be there
    /// before it is committed.
    fn create_staged(&self, path: &Path) -> io::Result<Box<dyn Upload>>;

    /// Creates a small file whole and durably, and fails if one has its name already.
    fn create_new(&self, path: &Path, bytes: &[u8]) -> io::Result<()>;

    /// The first bytes of a small file, if it exists.
    fn read(&self, path: &Path, most: u64) -> io::Result<Option<Vec<u8>>>;

    /// A file's length, if it exists.
    fn size(&self, path: &Path) -> io::Result<Option<u64>>;

    /// All that is directly in a directory.
    fn entries(&self, dir: &Path) -> io::Result<Vec<Entry>> {
        self.entries_where(dir, &|_| true)
    }

    /// Those that are wanted. The others are not held, since the folders of partitions may be too many.
    fn entries_where(&self, dir: &Path, is_wanted: &dyn Fn(&Entry) -> bool) -> io::Result<Vec<Entry>> {
        let mut entries = Vec::new();
        self.visit_entries(dir, &mut |some| {
            entries.extend(some.into_iter().filter(is_wanted));
            Ok(())
        })?;
        Ok(entries)
    }

    /// The table that a directory is, or is in. The directory need not exist.
    fn table_around(&self, dir: &Path) -> io::Result<Option<TableFolder>>;

    /// Makes a directory, unless it exists.
    fn create_dir(&self, dir: &Path) -> io::Result<()>;

    /// Gives a file of this size another name.
    fn rename(&self, from: &Path, to: &Path, size: u64) -> io::Result<()>;

    /// Removes a file, if it exists.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Removes a directory with all that is in it, if it exists.
    fn remove_dir(&self, dir: &Path) -> io::Result<()>;

    /// Removes a directory if nothing is in it. One that cannot be removed does no harm.
    fn remove_if_empty(&self, _dir: &Path) {}

    /// Waits until all that has been written under a directory would outlast a power cut.
    fn sync_all(&self, _dir: &Path) -> io::Result<()> {
        Ok(())
    }

    /// Waits until a file, or the names in a directory, would outlast a power cut.
    fn sync(&self, path: &Path) -> io::Result<()>;

    /// Locks a file until the result is dropped, however the process ends. Gives nothing if another has the
    /// lock. A store without locks gives one to everybody.
    fn lock(&self, path: &Path) -> io::Result<Option<Held>>;
}

/// Something that lasts until it is dropped.
pub type Held = Box<dyn Any + Send + Sync>;

/// A file or a folder in a directory.
#[derive(Clone, Debug)]
pub struct Entry {
    /// Its name there.
    pub name: OsString,
    /// Its length, unless it is a folder.
    pub size: Option<u64>,
}

/// Takes some entries of a directory.
pub type EntryVisitor<'a> = &'a mut dyn FnMut(Vec<Entry>) -> io::Result<()>;

/// A file that is open for reading.
pub enum OpenedFile {
    /// It can be read at any position.
    Ranged(Arc<dyn ReadAt>, FileVersion),
    /// So can this, by requests to a server.
    Object(Arc<dyn Object>),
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

/// One version of a file on a server.
pub trait Object: Debug + Send + Sync {
    /// Which.
    fn version(&self) -> &ObjectVersion;

    /// A reader, which fetches ahead in the direction that it goes. It fails if the object has changed.
    fn reader(self: Arc<Self>) -> Arc<dyn ReadAt>;
}

/// Ranged reads, from any number of threads.
pub trait ReadAt: Debug + Send + Sync {
    /// Fills a buffer from an offset. A file that ends first is an error.
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<()>;

    /// The same, for a caller that will not read past `end`.
    fn read_toward(&self, into: &mut [u8], offset: u64, _end: u64) -> io::Result<()> {
        self.read_at(into, offset)
    }

    /// Starts to fetch ranges of an object, for all of its readers. Gives nothing if they need no fetching, or if
    /// there is no room for them. They can be read in any case.
    fn fetch(&self, _ranges: &[Range<u64>], _urgency: Urgency) -> Option<Fetched> {
        None
    }
}

/// When some ranges will be read, which decides the room that they may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    /// At once. What memory cannot hold goes to disk.
    Now,
    /// Next. They go to disk only if that has no limit, since the join may need all of one.
    Soon,
    /// After those. They take only memory that is spare.
    Later,
}

/// Keeps fetched ranges at hand until it is dropped.
pub type Fetched = Held;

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

    /// Says that the file will be synced, so that a store can start on that early.
    fn expect_sync(&self) {}

    /// Gives a verified file its name.
    fn commit(&mut self) -> io::Result<()>;

    /// Starts what dropping it would wait for, so that many files can be given up at once.
    fn discard(&self) {}
}
