//! The file operations of a ledger. Each is on the disk when it returns, so their order outlasts a power cut.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use spilljoin_platform::{PendingFile, sync_to_disk};
use spilljoin_storage::RESUME_DIR;

use crate::error::Error;

/// A marker has a line's worth for each worker. A longer file is something else.
const MAX_RECORD_BYTES: u64 = 16 << 20;

/// Where parts wait for the end of the job. Only the ledger makes this folder, and it removes it at the end,
/// so a node that comes back late can leave nothing.
pub(super) fn pending_dir(dir: &Path) -> PathBuf {
    dir.join(RESUME_DIR).join("pending")
}

/// No pattern for the parts' format matches this name.
pub(crate) fn pending_path(dir: &Path, part: &str) -> PathBuf {
    pending_dir(dir).join(format!("_{part}.pending"))
}

/// Names the file in an error.
pub(super) fn at<T>(path: &Path, operation: impl FnOnce(&Path) -> io::Result<T>) -> Result<T, Error> {
    operation(path).map_err(|source| spilljoin_types::Error::Write { path: path.into(), source }.into())
}

/// Holds a lock until the file is closed, however the process ends. Gives nothing if another has the lock.
pub(super) fn lock(path: &Path) -> io::Result<Option<File>> {
    let file = File::options().create(true).append(true).open(path)?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Ok(None),
        // Where the file system has no locks, the second launcher to create a marker fails.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(Some(file)),
    }
}

/// Waits until a file, or the names in a directory, are on the disk.
pub(super) fn sync(path: &Path) -> io::Result<()> {
    sync_to_disk(&File::open(path)?)
}

/// Creates a file whole, unless one has its name already.
pub(super) fn create_new(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let dir = path.parent().unwrap_or(Path::new("."));
    let mut pending = PendingFile::create(dir)?;
    pending.file().write_all(bytes)?;
    sync_to_disk(&pending.file())?;
    pending.publish_new(path)?;
    sync(dir)
}

/// The same, where it does not matter who made the file.
pub(super) fn create_if_missing(path: &Path, bytes: &[u8]) -> io::Result<()> {
    if path.try_exists()? { Ok(()) } else { create_new(path, bytes) }
}

/// A record's bytes, if the file exists.
pub(super) fn read(path: &Path) -> Result<Option<Vec<u8>>, Error> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_RECORD_BYTES).read_to_end(&mut bytes)) {
        Ok(_) => Ok(Some(bytes)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(source) => Err(spilljoin_types::Error::unreadable(path, source).into()),
    }
}

pub(super) fn size(path: &Path) -> Option<u64> {
    fs::metadata(path).ok().map(|metadata| metadata.len())
}

/// The names in a directory. Those that are not text are none of a job's.
pub(super) fn names(dir: &Path) -> io::Result<Vec<String>> {
    let names = fs::read_dir(dir)?.map(|entry| Ok(entry?.file_name().into_string().ok()));
    names.filter_map(Result::transpose).collect()
}

/// Removes the files and folders in a directory whose names are unwanted.
pub(super) fn remove_where(dir: &Path, is_unwanted: impl Fn(&str) -> bool) -> io::Result<()> {
    let unwanted: Vec<_> = names(dir)?.into_iter().filter(|name| is_unwanted(name)).collect();
    for path in unwanted.iter().map(|name| dir.join(name)) {
        if path.symlink_metadata()?.is_dir() { fs::remove_dir_all(path)? } else { fs::remove_file(path)? }
    }
    if unwanted.is_empty() { Ok(()) } else { sync(dir) }
}
