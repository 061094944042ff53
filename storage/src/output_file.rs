//! One output file in any store, with errors that name it.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use spilljoin_types::Error;

use crate::local::{LocalUpload, duplicate};
use crate::{OutputStore, Upload};

/// A file being written. It appears whole or not at all, unless it is a pipe or a device.
#[derive(Debug)]
pub struct OutputFile {
    name: PathBuf,
    upload: Box<dyn Upload>,
}

impl OutputFile {
    /// Starts a file.
    pub fn create(store: &dyn OutputStore, path: &Path) -> Result<Self, Error> {
        Self::new(path.to_owned(), store.create(path))
    }

    /// Starts a file in a directory that need not exist before the commit.
    pub fn create_in(store: &dyn OutputStore, dir: &Path, name: &str) -> Result<Self, Error> {
        Self::new(dir.join(name), store.create_in(dir, name))
    }

    /// See [`OutputStore::create_staged`].
    pub fn create_staged(store: &dyn OutputStore, path: &Path) -> Result<Self, Error> {
        Self::new(path.to_owned(), store.create_staged(path))
    }

    /// Standard output.
    pub fn stdout() -> Result<Self, Error> {
        let upload = duplicate(io::stdout()).map(|file| Box::new(LocalUpload::in_place(file)) as _);
        Self::new("standard output".into(), upload)
    }

    fn new(name: PathBuf, upload: io::Result<Box<dyn Upload>>) -> Result<Self, Error> {
        match upload {
            Ok(upload) => Ok(Self { name, upload }),
            Err(source) => Err(Error::Write { path: name, source }),
        }
    }

    /// What messages call it.
    pub fn name(&self) -> &Path {
        &self.name
    }

    /// The file in its store.
    pub fn upload(&self) -> &dyn Upload {
        &*self.upload
    }

    /// Writes the whole of the file, and commits it.
    pub fn write_and_commit(mut self, bytes: &[u8]) -> Result<(), Error> {
        self.upload.writer().write_all(bytes).map_err(|source| self.failed(source))?;
        self.verify(false)?;
        self.commit()
    }

    /// See [`Upload::verify`].
    pub fn verify(&self, replaces: bool) -> Result<(), Error> {
        self.upload.verify(replaces).map_err(|source| self.failed(source))
    }

    /// Gives a verified file its name.
    pub fn commit(&mut self) -> Result<(), Error> {
        self.upload.commit().map_err(|source| self.failed(source))
    }

    fn failed(&self, source: io::Error) -> Error {
        Error::Write { path: self.name.clone(), source }
    }
}
