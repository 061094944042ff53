//! The folder in an output's directory where one process keeps its partitions until the commit.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_storage::{OutputStore, STAGING_PREFIX, is_remote};
use spilljoin_types::Error;

use crate::partitions::StagedPart;

/// What it takes to leave a directory as a job has found it.
pub struct Sweep {
    store: Arc<dyn OutputStore>,
    dir: PathBuf,
    /// How many of the folders that lead to it did not exist.
    new_folders: usize,
}

impl Sweep {
    /// Must be made before anything is staged.
    pub fn new(store: Arc<dyn OutputStore>, dir: &Path) -> Self {
        let is_new = |folder: &&Path| !is_remote(dir) && !folder.exists();
        Self { store, dir: dir.into(), new_folders: dir.ancestors().take_while(is_new).count() }
    }

    /// Removes what any process has staged, as far as it can. The next job that succeeds there removes the rest.
    pub fn run(self) {
        let _ = remove_all_staged(&*self.store, &self.dir);
        self.remove_new_folders();
    }

    fn remove_new_folders(&self) {
        self.dir.ancestors().take(self.new_folders).for_each(|folder| self.store.remove_if_empty(folder));
    }
}

/// Removes what any process has staged in a directory.
pub(crate) fn remove_all_staged(store: &dyn OutputStore, dir: &Path) -> io::Result<()> {
    store.visit_entries(dir, &mut |entries| {
        let mut staged =
            entries.iter().filter(|entry| entry.name.to_string_lossy().starts_with(STAGING_PREFIX));
        staged.try_for_each(|entry| store.remove_dir(&dir.join(&entry.name)))
    })
}

/// It is made with its first file, and removed when this is dropped.
pub(crate) struct Staging {
    pub path: PathBuf,
    output: Sweep,
}

impl Staging {
    pub fn new(store: Arc<dyn OutputStore>, dir: &Path) -> Self {
        Self {
            path: dir.join(format!("{STAGING_PREFIX}{:016x}", fastrand::u64(..))),
            output: Sweep::new(store, dir),
        }
    }

    /// The part with a name.
    pub fn part(&self, name: String) -> StagedPart {
        StagedPart { list: self.path.join(format!("_{name}.pending")), name }
    }

    /// Makes the folder, if no file has.
    pub fn create(&self) -> Result<(), Error> {
        self.output.store.create_dir(&self.path).map_err(|source| self.failed(source))
    }

    /// Moves the files of some parts to their folders.
    pub fn publish<'a>(&self, mut parts: impl Iterator<Item = &'a StagedPart>) -> Result<(), Error> {
        let Sweep { store, dir, .. } = &self.output;
        let published = parts.try_for_each(|part| part.publish(&**store, dir));
        published.and_then(|()| store.remove_dir(&self.path)).map_err(|source| self.failed(source))
    }

    fn failed(&self, source: io::Error) -> Error {
        Error::Write { path: self.output.dir.clone(), source }
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        // Other processes of the job may still be writing, so only this one's files go.
        let _ = self.output.store.remove_dir(&self.path);
        self.output.remove_new_folders();
    }
}
