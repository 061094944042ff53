//! One output file, which appears whole or not at all.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_platform::{PendingFile, check_close, names_a_descriptor, sync_to_disk};

use crate::Error;

/// A file being written.
#[derive(Debug)]
pub struct OutputFile {
    name: PathBuf,
    file: Arc<File>,
    /// The path that it will take, unless it is written in place.
    pending: Option<(PendingFile, PathBuf)>,
}

impl OutputFile {
    /// Starts a file. A device or a pipe is written in place.
    pub fn create(path: &Path) -> Result<Self, Error> {
        if names_a_descriptor(path) || fs::metadata(path).is_ok_and(|older| !older.is_file()) {
            return Self::in_place(path, File::options().append(true).open(path));
        }
        // Through a link, it is the file that is replaced and not the link.
        let linked = || fs::read_link(path).map(|target| path.with_file_name(target));
        let real = fs::canonicalize(path).or_else(|_| linked()).unwrap_or_else(|_| path.to_owned());
        Self::pending(path, real.clone(), real.parent().unwrap_or(Path::new("")))
    }

    pub(super) fn in_place(name: &Path, file: io::Result<File>) -> Result<Self, Error> {
        let file = file.map_err(|source| Error::Write { path: name.to_owned(), source })?;
        Ok(Self { name: name.to_owned(), file: file.into(), pending: None })
    }

    /// Starts a file that will be at `path`, on the file system of `dir`.
    pub(super) fn pending(name: &Path, path: PathBuf, dir: &Path) -> Result<Self, Error> {
        let pending = PendingFile::create(if dir == "" { Path::new(".") } else { dir });
        let pending = pending.map_err(|source| Error::Write { path: name.to_owned(), source })?;
        Ok(Self { name: name.to_owned(), file: pending.file(), pending: Some((pending, path)) })
    }

    pub(super) fn name(&self) -> &Path {
        &self.name
    }

    pub(super) fn is_in_place(&self) -> bool {
        self.pending.is_none()
    }

    /// The file to write to.
    pub fn file(&self) -> Arc<File> {
        Arc::clone(&self.file)
    }

    /// The error for a failed write.
    pub fn failed(&self, source: io::Error) -> Error {
        Error::Write { path: self.name.clone(), source }
    }

    /// Makes sure of a file that is wholly written, and gives it its name.
    pub fn publish(&mut self) -> Result<(), Error> {
        self.verify(self.replaces_a_file())?;
        self.take_name()
    }

    pub(super) fn replaces_a_file(&self) -> bool {
        self.pending.as_ref().is_some_and(|(_, path)| path.exists())
    }

    /// Brings out the errors that a file system reports late. Syncing is slow, so it is done only for a file
    /// that `replaces` an older output, where a crash could otherwise lose both.
    pub(super) fn verify(&self, replaces: bool) -> Result<(), Error> {
        if replaces {
            sync_to_disk(&self.file).map_err(|source| self.failed(source))?;
        }
        check_close(&self.file).map_err(|source| self.failed(source))
    }

    /// Gives a verified file its name.
    pub(super) fn take_name(&mut self) -> Result<(), Error> {
        self.pending
            .as_mut()
            .map_or(Ok(()), |(file, path)| file.publish(path))
            .map_err(|source| self.failed(source))
    }
}
