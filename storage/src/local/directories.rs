//! Writing to the local file system.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::Path;

use spilljoin_platform::{PendingFile, sync_file_system, sync_to_disk};

use super::{LocalStore, LocalUpload, tables};
use crate::{Held, OutputStore, TableFolder, Upload};

impl OutputStore for LocalStore {
    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        Ok(Box::new(LocalUpload::create(path)?))
    }

    fn create_in(&self, dir: &Path, name: &str) -> io::Result<Box<dyn Upload>> {
        let existing = dir.ancestors().find(|ancestor| ancestor.components().as_path().exists());
        Ok(Box::new(LocalUpload::pending(dir.join(name), existing.unwrap_or(Path::new("")))?))
    }

    fn create_staged(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        Ok(Box::new(LocalUpload::in_place(File::create_new(path)?)))
    }

    fn create_new(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let dir = path.parent().unwrap_or(Path::new("."));
        let mut pending = PendingFile::create(dir)?;
        pending.file().write_all(bytes)?;
        sync_to_disk(&pending.file())?;
        pending.publish_new(path)?;
        self.sync(dir)
    }

    fn read(&self, path: &Path, most: u64) -> io::Result<Option<Vec<u8>>> {
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|file| file.take(most).read_to_end(&mut bytes));
        Ok(unless_missing(read)?.map(|_| bytes))
    }

    fn size(&self, path: &Path) -> io::Result<Option<u64>> {
        Ok(unless_missing(fs::metadata(path))?.map(|metadata| metadata.len()))
    }

    fn table_around(&self, dir: &Path) -> io::Result<Option<TableFolder>> {
        Ok(tables::around(dir))
    }

    fn create_dir(&self, dir: &Path) -> io::Result<()> {
        fs::create_dir_all(dir)
    }

    fn rename(&self, from: &Path, to: &Path, _: u64) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        unless_missing(fs::remove_file(path)).map(drop)
    }

    fn remove_dir(&self, dir: &Path) -> io::Result<()> {
        unless_missing(fs::remove_dir_all(dir)).map(drop)
    }

    fn remove_if_empty(&self, dir: &Path) {
        let _ = fs::remove_dir(dir);
    }

    fn sync_all(&self, dir: &Path) -> io::Result<()> {
        sync_file_system(&File::open(dir)?)
    }

    fn sync(&self, path: &Path) -> io::Result<()> {
        sync_to_disk(&File::open(path)?)
    }

    fn lock(&self, path: &Path) -> io::Result<Option<Held>> {
        let file = File::options().create(true).append(true).open(path)?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => Ok(None),
            Ok(()) | Err(TryLockError::Error(_)) => Ok(Some(Box::new(file))),
        }
    }
}

pub(super) fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
