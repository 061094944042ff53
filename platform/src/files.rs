//! Files and their descriptors: where scratch files go, and whether a write has really succeeded.

use std::fs::{self, File, Permissions};
use std::os::fd::{AsFd, AsRawFd, IntoRawFd};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{env, io};

/// A private file in `dir` that has no name, so that it vanishes however the process ends.
pub fn scratch_file(dir: &Path) -> io::Result<File> {
    let file = tempfile::tempfile_in(dir)?;
    // Some file systems have no modes, and the file cannot be opened by name anyway.
    let _ = file.set_permissions(Permissions::from_mode(0o600));
    Ok(file)
}

/// The first usual place for temporary files that is writable and on a disk. Spilling to a
/// memory-backed file system would defeat the memory cap, so that is the last resort.
pub fn default_spill_dir() -> PathBuf {
    let usual = [Some(env::temp_dir()), Some("/var/tmp".into()), env::current_dir().ok(), env::home_dir()];
    let on_disk = usual.into_iter().flatten().find(|dir| !in_memory(dir) && scratch_file(dir).is_ok());
    on_disk.unwrap_or_else(env::temp_dir)
}

#[cfg(target_os = "linux")]
fn in_memory(dir: &Path) -> bool {
    const TMPFS: u32 = 0x0102_1994;
    const RAMFS: u32 = 0x8584_58f6;
    rustix::fs::statfs(dir).is_ok_and(|fs| [TMPFS, RAMFS].contains(&(fs.f_type as u32)))
}

#[cfg(not(target_os = "linux"))]
fn in_memory(_: &Path) -> bool {
    false
}

/// The bytes that this user may still write in a directory's file system, if it tells.
pub fn free_disk_bytes(dir: &Path) -> Option<u64> {
    rustix::fs::statvfs(dir).ok().map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}

/// Frees the disk blocks of a range, and tells whether the file system could.
pub fn release_range(file: &File, offset: u64, length: u64) -> bool {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::FallocateFlags as Flags;
        rustix::fs::fallocate(file, Flags::PUNCH_HOLE | Flags::KEEP_SIZE, offset, length).is_ok()
    }
    #[cfg(not(target_os = "linux"))]
    {
        let _ = (file, offset, length);
        false
    }
}

/// Bypasses the page cache. Buffers, offsets and lengths must then be multiples of 4 KiB.
pub fn set_direct_io(file: &File) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    {
        let flags = rustix::fs::fcntl_getfl(file)? | rustix::fs::OFlags::DIRECT;
        Ok(rustix::fs::fcntl_setfl(file, flags)?)
    }
    #[cfg(not(target_os = "linux"))]
    {
        let _ = file;
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// Whether a path names one of this process's descriptors. In another process it would name another file.
pub fn names_a_descriptor(path: &Path) -> bool {
    ["/dev/fd", "/proc/self", "/dev/stdin", "/dev/stdout", "/dev/stderr"]
        .iter()
        .any(|start| path.starts_with(start))
}

/// A path by which this user's other processes can open the same file, where the system has one.
pub fn path_for_others(file: &File) -> Option<PathBuf> {
    let path = fs::canonicalize("/proc/self").ok()?.join("fd").join(file.as_raw_fd().to_string());
    File::options().append(true).open(&path).is_ok().then_some(path)
}

/// How many files this process may have open.
pub fn open_file_limit() -> u64 {
    rustix::process::getrlimit(rustix::process::Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// Gives any error that closing the file would, and leaves it open.
///
/// NFS and quotas may report a failed write only at a close, and dropping a `File` ignores that. Every
/// close of a descriptor flushes, so it is a duplicate that is closed.
#[allow(unsafe_code)]
pub fn check_close(file: impl AsFd) -> io::Result<()> {
    let duplicate = file.as_fd().try_clone_to_owned()?.into_raw_fd();
    // SAFETY: `into_raw_fd` gave up the only owner of this descriptor, and it is not used again.
    match unsafe { libc::close(duplicate) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Waits until all the files of a directory's file system are on the disk. That is far quicker than asking for each of many.
pub fn sync_file_system(dir: &File) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    rustix::fs::syncfs(dir)?;
    #[cfg(not(target_os = "linux"))]
    rustix::fs::sync();
    sync_to_disk(dir)
}

/// Waits until the file is on its disk, unless its file system has no way to ask for that.
pub fn sync_to_disk(file: &File) -> io::Result<()> {
    let unsupported = [libc::EINVAL, libc::ENOSYS, libc::ENOTSUP];
    match file.sync_all() {
        Err(error) if error.raw_os_error().is_some_and(|code| unsupported.contains(&code)) => Ok(()),
        synced => synced,
    }
}
