//! A local file being written, which appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_platform::{PendingFile, check_close, names_a_descriptor, path_for_others, sync_to_disk};

use crate::Upload;

#[derive(Debug)]
pub(crate) struct LocalUpload {
    file: Arc<File>,
    /// The path that it will take, unless it is written in place.
    pending: Option<(PendingFile, PathBuf)>,
}

impl LocalUpload {
    /// Starts a file. A device or a pipe is written in place.
    pub fn create(path: &Path) -> io::Result<Self> {
        if names_a_descriptor(path) || fs::metadata(path).is_ok_and(|older| !older.is_file()) {
            return File::options().append(true).open(path).map(Self::in_place);
        }
        // Through a link, it is the file that is replaced and not the link.
        let linked = || fs::read_link(path).map(|target| path.with_file_name(target));
        let real = fs::canonicalize(path).or_else(|_| linked()).unwrap_or_else(|_| path.to_owned());
        Self::pending(real.clone(), real.parent().unwrap_or(Path::new("")))
    }

    pub fn in_place(file: File) -> Self {
        Self { file: file.into(), pending: None }
    }

    /// Starts a file that will be at `path`, on the file system of `dir`.
    pub fn pending(path: PathBuf, dir: &Path) -> io::Result<Self> {
        let pending = PendingFile::create(if dir == "" { Path::new(".") } else { dir })?;
        Ok(Self { file: pending.file(), pending: Some((pending, path)) })
    }
}

impl Upload for LocalUpload {
    fn writer(&self) -> Box<dyn Write + Send> {
        Box::new(Arc::clone(&self.file))
    }

    fn is_in_place(&self) -> bool {
        self.pending.is_none()
    }

    fn shared_path(&self) -> Option<PathBuf> {
        if self.is_in_place() { None } else { path_for_others(&self.file) }
    }

    fn verify(&self, replaces: bool) -> io::Result<()> {
        // Syncing is slow, so it is done only where a crash could otherwise lose the older output too.
        if replaces || self.pending.as_ref().is_some_and(|(_, path)| path.exists()) {
            sync_to_disk(&self.file)?;
        }
        check_close(&self.file)
    }

    fn expect_sync(&self) {
        self.pending.iter().for_each(|(file, _)| file.expect_sync());
    }

    fn commit(&mut self) -> io::Result<()> {
        match &mut self.pending {
            Some((file, path)) => file.publish(path),
            None => Ok(()),
        }
    }
}
