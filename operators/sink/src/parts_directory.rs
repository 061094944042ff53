//! Clears a directory of an older output, and marks it as complete.

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_formats::OutputOptions;
use spilljoin_storage::{
    OutputFile, OutputStore, RESUME_DIR, SUCCESS, UNFINISHED_BYTES, UNFINISHED_PART, is_part_name, is_remote,
    is_unfinished_part, overlapping,
};
use spilljoin_types::Error;

use crate::destination::files_named;
use crate::partitions::{Survivors, remove_older_partitions};
use crate::staging::remove_all_staged;
use crate::unwritable::check_outside_tables;

pub(crate) struct PartsDirectory {
    store: Arc<dyn OutputStore>,
    path: PathBuf,
    /// The marker. It is made with the parts, so that it cannot fail once older ones are gone.
    success: OutputFile,
    /// In a bucket or with partitions, the commit takes many steps, and most readers do not look for the marker. This
    /// file makes them fail until the last.
    guard: Option<PathBuf>,
    is_partitioned: bool,
}

impl PartsDirectory {
    pub fn open(store: Arc<dyn OutputStore>, path: &Path, options: OutputOptions) -> Result<Self, Error> {
        if is_remote(path) {
            // The commit needs a listing, and a policy that forbids one should not waste the run.
            store.entries(path).map_err(|source| Error::Write { path: path.into(), source })?;
            check_outside_tables(&*store, path)?;
        }
        let is_partitioned = options.is_partitioned;
        let guard = (is_remote(path) || is_partitioned)
            .then(|| path.join(format!("{UNFINISHED_PART}{}", options.extension())));
        let success = OutputFile::create_in(&*store, path, SUCCESS)?;
        Ok(Self { success, store, path: path.into(), guard, is_partitioned })
    }

    /// Whether the commit will remove files from a disk.
    pub fn replaces_files(&self) -> bool {
        let is_older = |name: &OsStr| is_part_name(name) || name == SUCCESS;
        !is_remote(&self.path)
            && files_named(&*self.store, &self.path, is_older).is_ok_and(|older| !older.is_empty())
    }

    pub fn verify(&self) -> Result<(), Error> {
        self.success.verify(false)
    }

    pub fn clear(&self) -> Result<(), Error> {
        self.store.create_dir(&self.path).map_err(|source| self.failed(source))?;
        if let Some(guard) = &self.guard {
            OutputFile::create(&*self.store, guard)?.write_and_commit(UNFINISHED_BYTES)?;
        }
        self.remove_older_output().map_err(|source| self.failed(source))
    }

    fn remove_older_output(&self) -> io::Result<()> {
        let Self { store, path, guard, .. } = self;
        store.remove(&path.join(SUCCESS))?;
        store.remove_dir(&path.join(RESUME_DIR))?;
        let survivors = Survivors { is_partitioned: self.is_partitioned, is_new: &|_| false };
        remove_older_partitions(&**store, path, survivors)?;
        let mut older =
            files_named(&**store, path, |name: &OsStr| is_part_name(name) || is_unfinished_part(name))?;
        older.retain(|file| Some(file) != guard.as_ref());
        // An older guard goes last.
        older.sort();
        overlapping(path, &older, |file| store.remove(file)).map(drop)
    }

    pub fn seal(&mut self) -> Result<(), Error> {
        // This job's processes have removed their own, so any that are left are of a job that was killed.
        remove_all_staged(&*self.store, &self.path).map_err(|source| self.failed(source))?;
        self.guard
            .iter()
            .try_for_each(|guard| self.store.remove(guard))
            .map_err(|source| self.failed(source))?;
        self.success.commit()
    }

    pub fn discard(&self) {
        self.success.upload().discard();
    }

    fn failed(&self, source: io::Error) -> Error {
        Error::Write { path: self.path.clone(), source }
    }
}
