//! A file that appears whole or not at all.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use tempfile::{Builder, TempPath};

use crate::page_cache::CacheTrimmer;

const HIDDEN_PREFIX: &str = ".spilljoin-";

/// A file being written. On Linux it has no name until it is published, so even SIGKILL leaves
/// nothing behind. Elsewhere it has a hidden name, which is removed on drop.
#[derive(Debug)]
pub struct PendingFile {
    file: Arc<File>,
    hidden: Option<TempPath>,
    trimmer: CacheTrimmer,
}

impl PendingFile {
    /// Starts a file on the file system of `dir`.
    pub fn create(dir: &Path) -> io::Result<Self> {
        if let Some(file) = unnamed(dir) {
            return Ok(Self::new(file.into(), None));
        }
        let named =
            Builder::new().prefix(HIDDEN_PREFIX).permissions(Permissions::from_mode(0o666)).tempfile_in(dir);
        let (file, hidden) = named?.into_parts();
        Ok(Self::new(file.into(), Some(hidden)))
    }

    /// Has its bytes go to the disk as they are written.
    pub fn expect_sync(&self) {
        self.trimmer.expect_sync();
    }

    fn new(file: Arc<File>, hidden: Option<TempPath>) -> Self {
        Self { trimmer: CacheTrimmer::follow(Arc::clone(&file)), file, hidden }
    }

    /// The file to write to.
    pub fn file(&self) -> Arc<File> {
        Arc::clone(&self.file)
    }

    /// Gives the file its name in one step. A file that it replaces hands on its permissions.
    pub fn publish(&mut self, path: &Path) -> io::Result<()> {
        if let Ok(older) = fs::metadata(path) {
            let _ = self.file.set_permissions(older.permissions());
        }
        let hidden = match self.hidden.take() {
            Some(hidden) => hidden,
            None => match link(&self.file, path) {
                // A link cannot replace a file, and a rename needs a name to start from.
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                    let dir = path.parent().unwrap_or(Path::new("."));
                    Builder::new()
                        .prefix(HIDDEN_PREFIX)
                        .make_in(dir, |name| link(&self.file, name))?
                        .into_temp_path()
                }
                linked => return linked,
            },
        };
        Ok(hidden.persist(path)?)
    }

    /// Gives the file its name in one step, and fails if another file has that name.
    pub fn publish_new(&mut self, path: &Path) -> io::Result<()> {
        match self.hidden.take() {
            Some(hidden) => Ok(hidden.persist_noclobber(path)?),
            None => link(&self.file, path),
        }
    }
}

#[cfg(target_os = "linux")]
fn unnamed(dir: &Path) -> Option<File> {
    use rustix::fs::{Mode, OFlags};
    // Linking the file later goes through /proc.
    fs::metadata("/proc/self/fd").ok()?;
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    rustix::fs::open(dir, flags, Mode::from_raw_mode(0o666)).ok().map(File::from)
}

#[cfg(not(target_os = "linux"))]
fn unnamed(_: &Path) -> Option<File> {
    None
}

fn link(file: &File, path: &Path) -> io::Result<()> {
    use rustix::fs::{AtFlags, CWD, linkat};
    let source = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
    Ok(linkat(CWD, source, CWD, path, AtFlags::SYMLINK_FOLLOW)?)
}
