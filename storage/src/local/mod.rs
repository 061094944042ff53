//! The local file system, with its pipes and devices.

mod listing;
mod output;
mod table_folder;

use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_types::Error;

use crate::{FileVersion, ListedFile, OpenedFile, ReadAt, Store, Upload};

pub(crate) use self::output::LocalUpload;
pub use self::table_folder::TableFolder;

#[derive(Debug)]
pub(crate) struct LocalStore;

impl Store for LocalStore {
    fn list(&self, input: &Path) -> Result<Vec<ListedFile>, Error> {
        listing::list(input)
    }

    fn open(&self, path: &Path) -> io::Result<OpenedFile> {
        if path == "-" {
            return Ok(OpenedFile::Pipe(duplicate(io::stdin())?));
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        // Files under /proc claim to be empty, so only reading tells.
        if metadata.is_file() && (metadata.len() > 0 || FileExt::read_at(&file, &mut [0], 0)? == 0) {
            let version = FileVersion { size: metadata.len(), modified: metadata.modified().ok() };
            return Ok(OpenedFile::Ranged(Arc::new(file), version));
        }
        Ok(OpenedFile::Pipe(file))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        Ok(Box::new(LocalUpload::create(path)?))
    }

    fn create_in(&self, dir: &Path, name: &str) -> io::Result<Box<dyn Upload>> {
        let existing = dir.ancestors().find(|ancestor| ancestor.components().as_path().exists());
        Ok(Box::new(LocalUpload::pending(dir.join(name), existing.unwrap_or(Path::new("")))?))
    }

    fn files_in(&self, dir: &Path) -> io::Result<Vec<PathBuf>> {
        let mut paths = fs::read_dir(dir)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
        paths.retain(|path| !path.is_dir());
        Ok(paths)
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        fs::create_dir_all(dir)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        unless_missing(fs::remove_file(path))
    }

    fn remove_dir(&self, dir: &Path) -> io::Result<()> {
        unless_missing(fs::remove_dir_all(dir))
    }
}

fn unless_missing(removed: io::Result<()>) -> io::Result<()> {
    removed.or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

impl ReadAt for File {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        self.read_exact_at(into, offset)
    }
}

pub(crate) fn duplicate(stream: impl AsFd) -> io::Result<File> {
    Ok(stream.as_fd().try_clone_to_owned()?.into())
}

/// The same for every name of one regular file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    /// That of a path, or of standard input for `-`.
    pub fn of_path(path: &Path) -> Option<Self> {
        if path == "-" { Self::of_stream(io::stdin()) } else { Self::of(fs::metadata(path).ok()?) }
    }

    /// That of the file behind a stream.
    pub fn of_stream(stream: impl AsFd) -> Option<Self> {
        Self::of(duplicate(stream).ok()?.metadata().ok()?)
    }

    fn of(metadata: fs::Metadata) -> Option<Self> {
        metadata.is_file().then(|| Self { device: metadata.dev(), inode: metadata.ino() })
    }
}
