//! How one table's files are reached, and the memory that reading its metadata may take.

use std::fmt::Display;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use spilljoin_storage::{
    InputFile, ListedFile, ObjectVersion, OpenedAhead, Opener, ScratchBytes, StorageOptions, Store,
    is_remote, url_scheme,
};
use spilljoin_types::{Error, InputError, Location, excerpt, without_secrets};

use crate::format::OpenOptions;

/// What is said of anything that a table needs and this reader lacks.
pub(super) const REWRITE: &str = "copy the table to Parquet with a program that reads it, and join that";

/// What is said of a path that is no table of the format that was named for it.
pub(super) const NAME_A_TABLE: &str =
    "give a table's own folder, or write --left-format or --right-format for one input only";

/// A list in memory may take one part in so many of the cap while a table is opened.
const LIST_PARTS: u64 = 3;

#[derive(Clone, Debug)]
pub(super) struct Access {
    /// As the user has named it.
    pub table: PathBuf,
    pub memory_cap: u64,
    pub scratch_dir: Arc<Path>,
    pub scratch_limit: Option<u64>,
    store: Arc<dyn Store>,
    cancelled: Arc<AtomicBool>,
}

pub(super) fn unlisted(dir: &Path, source: io::Error) -> Error {
    Error::Read { location: Location::file(dir), source }
}

/// The error for a file of metadata that makes no sense.
pub(super) fn damaged(file: &Path, cause: impl Display) -> Error {
    InputError::damaged(cause).at(Location::file(file))
}

impl Access {
    pub fn new(table: &Path, OpenOptions { storage, memory_cap, .. }: OpenOptions) -> Self {
        Self {
            table: table.into(),
            memory_cap,
            scratch_dir: storage.scratch_dir.into(),
            scratch_limit: storage.scratch_limit,
            store: Arc::clone(storage.store),
            cancelled: Arc::clone(storage.cancelled),
        }
    }

    pub fn storage(&self) -> StorageOptions<'_> {
        let Self { store, scratch_dir, cancelled, .. } = self;
        StorageOptions { store, pipe: None, scratch_dir, scratch_limit: self.scratch_limit, cancelled }
    }

    pub fn scratch(&self, most_held: usize) -> ScratchBytes {
        ScratchBytes::new(most_held, &self.scratch_dir, self.scratch_limit)
    }

    /// The error for a failure of a scratch file.
    pub fn failed(&self, source: io::Error) -> Error {
        Error::unreadable(&self.table, source)
    }

    /// `what` completes "it is".
    pub fn refuse(&self, what: impl Into<String>, advice: impl Into<String>) -> Error {
        InputError::unsupported(what, advice).at(Location::file(&self.table))
    }

    /// The most bytes that one list may take in memory.
    pub fn list_bytes(&self) -> u64 {
        self.memory_cap / LIST_PARTS
    }

    /// Fails if a list of something has grown past that.
    pub fn check_room(&self, bytes: usize, what: &str) -> Result<(), Error> {
        if bytes as u64 > self.list_bytes() {
            return Err(self.refuse(format!("a table with more {what} than fit in memory"), "raise --memory"));
        }
        Ok(())
    }

    pub fn check_running(&self) -> Result<(), Error> {
        if self.cancelled.load(Relaxed) { Err(self.cancellation()) } else { Ok(()) }
    }

    fn cancellation(&self) -> Error {
        unlisted(&self.table, io::ErrorKind::Interrupted.into())
    }

    /// Where the file is that the metadata names by a URI, or by a path from `base`. A table in a bucket cannot
    /// have a job read this machine's files, and no table can have it ask a web server.
    pub fn locate(&self, base: &Path, uri: &str) -> Result<PathBuf, Error> {
        let on_disk = uri.strip_prefix("file:").map(|rest| {
            rest.strip_prefix("//").map_or(rest, |rest| rest.strip_prefix("localhost").unwrap_or(rest))
        });
        let path = match (on_disk, url_scheme(uri.as_ref())) {
            (Some(path), _) => path.into(),
            (_, Some(scheme @ ("s3" | "s3a" | "s3n"))) => format!("s3{}", &uri[scheme.len()..]).into(),
            (_, Some(_)) => PathBuf::from(uri),
            (None, None) => base.join(uri),
        };
        if url_scheme(&path) != url_scheme(&self.table) {
            let shown = excerpt(without_secrets(uri).as_bytes());
            let what = format!("a table that has a file in another kind of store than its own, {shown:?}");
            return Err(self.refuse(what, "give the path at which the table was written"));
        }
        Ok(path)
    }

    /// Shows the name and the size of each file in a folder.
    pub fn visit_files(&self, dir: &Path, mut visit: impl FnMut(&str, u64)) -> Result<(), Error> {
        let listed = self.store.visit_entries(dir, &mut |entries| {
            let files = entries.iter().filter_map(|entry| entry.name.to_str().zip(entry.size));
            files.for_each(|(name, size)| visit(name, size));
            Ok(())
        });
        listed.map_err(|source| unlisted(dir, source))
    }

    /// Opens a file. Knowing its size spares a request, if it is an object.
    pub fn open(&self, path: PathBuf, size: Option<u64>) -> Result<InputFile, Error> {
        let ListedFile { path, version, .. } = listed(path, size);
        InputFile::open(path, version, self.storage())
    }

    /// Shows files in turn, each with its position in the list. The first bytes of the next are fetched meanwhile.
    pub fn visit(
        &self,
        files: impl IntoIterator<Item = (PathBuf, Option<u64>)>,
        mut visit: impl FnMut(usize, InputFile) -> Result<(), Error>,
    ) -> Result<(), Error> {
        const FIRST_BYTES: Range<u64> = 0..1 << 20;
        let files = files.into_iter().map(|(path, size)| listed(path, size));
        let mut opener = Opener::new(files, &|_| vec![FIRST_BYTES]);
        for position in 0.. {
            let Some(OpenedAhead { file, fetched: _fetched, .. }) = opener.next(self.storage())? else {
                break;
            };
            visit(position, file)?;
        }
        self.check_running()
    }
}

/// A table's files never change, so an object needs no tag.
fn listed(path: PathBuf, size: Option<u64>) -> ListedFile {
    let version = size.filter(|_| is_remote(&path)).map(|size| ObjectVersion { size, tag: String::new() });
    ListedFile { path, folders: Vec::new(), version }
}
