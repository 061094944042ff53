//! The file operations of a ledger. Each is durable when it returns, so their order outlasts a power cut.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_sink::StagedPart;
use spilljoin_storage::{Entry, OutputStore, RESUME_DIR, overlapping};
use spilljoin_types::Location;

use crate::error::Error;

/// A marker has a line's worth for each worker. A longer file is something else.
const MAX_RECORD_BYTES: u64 = 16 << 20;

/// Where parts wait for the end of the job. Only the ledger makes this folder, and it removes it at the end,
/// so a node that comes back late can leave nothing.
pub(super) fn pending_dir(dir: &Path) -> PathBuf {
    dir.join(RESUME_DIR).join("pending")
}

/// No pattern for the parts' format matches this name.
pub(super) fn pending_name(part: &str) -> String {
    format!("_{part}.pending")
}

pub(crate) fn pending_path(dir: &Path, part: &str) -> PathBuf {
    pending_dir(dir).join(pending_name(part))
}

/// A pending part, as the list of its partitions' files.
pub(crate) fn staged_part(dir: &Path, name: String) -> StagedPart {
    StagedPart { list: pending_path(dir, &name), name }
}

/// The store that a job's directory is in.
pub(super) struct Files(pub Arc<dyn OutputStore>);

impl Files {
    /// Names the file in an error.
    pub fn at<T>(
        &self,
        path: &Path,
        operation: impl FnOnce(&dyn OutputStore, &Path) -> io::Result<T>,
    ) -> Result<T, Error> {
        operation(&*self.0, path)
            .map_err(|source| spilljoin_types::Error::Write { path: path.into(), source }.into())
    }

    /// Creates a file whole, where it does not matter who made it.
    pub fn create_if_missing(&self, path: &Path, bytes: &[u8]) -> Result<(), Error> {
        self.at(
            path,
            |store, path| if store.size(path)?.is_some() { Ok(()) } else { store.create_new(path, bytes) },
        )
    }

    /// A record's bytes, if the file exists.
    pub fn read(&self, path: &Path) -> Result<Option<Vec<u8>>, Error> {
        let record = self.0.read(path, MAX_RECORD_BYTES);
        record
            .map_err(|source| spilljoin_types::Error::Read { location: Location::file(path), source }.into())
    }

    /// The files and folders in a directory that are wanted, by their names and whether they are files. Names that are not
    /// text are none of a job's.
    fn entries(&self, dir: &Path, is_wanted: impl Fn(&str, bool) -> bool) -> Result<Vec<Entry>, Error> {
        let is_wanted =
            |entry: &Entry| entry.name.to_str().is_some_and(|name| is_wanted(name, entry.size.is_some()));
        self.at(dir, |store, dir| store.entries_where(dir, &is_wanted))
    }

    /// The sizes of the files in a directory, by name.
    pub fn sizes(&self, dir: &Path) -> Result<HashMap<String, u64>, Error> {
        let entries = self.entries(dir, |_, is_file| is_file)?.into_iter();
        Ok(entries.filter_map(|entry| Some((entry.name.into_string().ok()?, entry.size?))).collect())
    }

    /// Removes the files and folders in a directory that are unwanted, by their names and whether they are files.
    pub fn remove_where(&self, dir: &Path, is_unwanted: impl Fn(&str, bool) -> bool) -> Result<(), Error> {
        let unwanted = self.entries(dir, is_unwanted)?;
        self.at(dir, |store, dir| {
            overlapping(dir, &unwanted, |entry| match entry.size {
                Some(_) => store.remove(&dir.join(&entry.name)),
                None => store.remove_dir(&dir.join(&entry.name)),
            })?;
            if unwanted.is_empty() { Ok(()) } else { store.sync(dir) }
        })
    }
}
