//! The local file system, with its pipes and devices.

mod directories;
mod listing;
mod output;
mod tables;

use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;

use spilljoin_types::Error;

pub(crate) use self::output::LocalUpload;
use crate::{
    Entry, EntryVisitor, FileVersion, ListedFile, ObjectVersion, OpenedFile, ReadAt, Store, TableFolder,
};

#[derive(Debug)]
pub(crate) struct LocalStore;

impl Store for LocalStore {
    fn list(&self, input: &Path) -> Result<Vec<ListedFile>, Error> {
        listing::list(input)
    }

    fn table_at(&self, dir: &Path) -> io::Result<Option<TableFolder>> {
        Ok(tables::at(dir).next())
    }

    fn visit_entries(&self, dir: &Path, visit: EntryVisitor) -> io::Result<()> {
        const VISITED_TOGETHER: usize = 1000;
        let entry = |found: fs::DirEntry| {
            // A link that leads nowhere is an empty file.
            let size = fs::metadata(found.path()).map_or(Some(0), |of| (!of.is_dir()).then_some(of.len()));
            Entry { name: found.file_name(), size }
        };
        let found = directories::unless_missing(fs::read_dir(dir))?.into_iter().flatten();
        let mut entries = found.map(|found| found.map(entry)).peekable();
        while entries.peek().is_some() {
            visit(entries.by_ref().take(VISITED_TOGETHER).collect::<io::Result<_>>()?)?;
        }
        Ok(())
    }

    fn open(&self, path: &Path, _: Option<ObjectVersion>) -> io::Result<OpenedFile> {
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
