//! The folder in an output's directory where one process keeps its partitions until the commit.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_storage::{OutputStore, STAGING_PREFIX, is_remote};
use spilljoin_types::Error;

use crate::partitions::StagedPart;

/// It is made with its first file, and removed when this is dropped.
pub(crate) struct Staging {
    store: Arc<dyn OutputStore>,
    dir: PathBuf,
    pub path: PathBuf,
    /// How many of the folders that lead to it did not exist. A job that fails leaves none of them.
    new_folders: usize,
}

impl Staging {
    pub fn new(store: Arc<dyn OutputStore>, dir: &Path) -> Self {
        let is_new = |folder: &&Path| !is_remote(dir) && !folder.exists();
        let path = dir.join(format!("{STAGING_PREFIX}{:016x}", fastrand::u64(..)));
        Self { store, dir: dir.into(), path, new_folders: dir.ancestors().take_while(is_new).count() }
    }

    /// The part with a name.
    pub fn part(&self, name: String) -> StagedPart {
        StagedPart { list: self.path.join(format!("_{name}.pending")), name }
    }

    /// Does something in the folder, with errors that name the output.
    pub fn with_store(
        &self,
        step: impl FnOnce(&dyn OutputStore, &Path) -> io::Result<()>,
    ) -> Result<(), Error> {
        step(&*self.store, &self.path).map_err(|source| Error::Write { path: self.dir.clone(), source })
    }

    /// Moves the files of some parts to their folders.
    pub fn publish<'a>(&self, mut parts: impl Iterator<Item = &'a StagedPart>) -> Result<(), Error> {
        self.with_store(|store, path| {
            parts.try_for_each(|part| part.publish(store, &self.dir))?;
            store.remove_dir(path)
        })
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        // The next job that succeeds here removes whatever is left.
        let _ = self.store.remove_dir(&self.path);
        self.dir.ancestors().take(self.new_folders).for_each(|folder| self.store.remove_if_empty(folder));
    }
}
