//! How much memory there is, how much is in use, and memory that bypasses the allocator.

use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::{fs, io};

use memmap2::{MmapMut, MmapOptions};

/// Zeroed, page-aligned memory that becomes resident only as it is touched, and is returned to the
/// system when dropped.
#[derive(Debug)]
pub struct Arena(MmapMut);

impl Arena {
    /// Reserves `bytes` of address space.
    pub fn new(bytes: usize) -> io::Result<Self> {
        let map = MmapOptions::new().len(bytes).no_reserve_swap().map_anon()?;
        // Only a hint: huge pages spare page faults and TLB misses where the kernel has them.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(Self(map))
    }
}

impl Deref for Arena {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for Arena {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}

/// The bytes that this process could still use: the least of what the machine and each enclosing
/// cgroup has free.
pub fn available_memory() -> Option<u64> {
    let machine = field("/proc/meminfo", "MemAvailable:")? * 1024;
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let limits = groups.lines().flat_map(|line| {
        let mut parts = line.splitn(3, ':').skip(1);
        let (controllers, path) = (parts.next().unwrap_or("?"), parts.next().unwrap_or("/"));
        Path::new(path.trim_start_matches('/')).ancestors().filter_map(move |group| match controllers {
            "" => cgroup_free(&Path::new("/sys/fs/cgroup").join(group), ["max", "current"], "anon "),
            "memory" => {
                let dir = Path::new("/sys/fs/cgroup/memory").join(group);
                cgroup_free(&dir, ["limit_in_bytes", "usage_in_bytes"], "total_rss ")
            }
            _ => None,
        })
    });
    Some(limits.fold(machine, u64::min))
}

fn cgroup_free(dir: &Path, [limit, usage]: [&str; 2], anonymous: &str) -> Option<u64> {
    let number = |name| field(dir.join(format!("memory.{name}")), "");
    // The page cache counts as usage but gives way on demand.
    let used = field(dir.join("memory.stat"), anonymous).or_else(|| number(usage))?;
    Some(number(limit)?.saturating_sub(used))
}

/// The highest resident memory that this process has had, where the system tells.
pub fn peak_resident_bytes() -> Option<u64> {
    Some(field("/proc/self/status", "VmHWM:")? * 1024)
}

fn field(path: impl AsRef<Path>, name: &str) -> Option<u64> {
    number_after(&fs::read_to_string(path).ok()?, name)
}

/// The number after `name`, on the first line that starts with it.
pub(crate) fn number_after(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

/// Makes the allocator give large blocks straight back to the system. By default glibc raises that
/// threshold as it goes, and then keeps tens of megabytes of freed pages for each thread.
#[allow(unsafe_code)]
pub fn tune_allocator() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` takes no pointers and holds the allocator's lock.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 2 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 4 << 20);
    }
}

/// Gives the allocator's free pages back to the system.
#[allow(unsafe_code)]
pub fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `malloc_trim` takes no pointers and holds the allocator's locks.
    unsafe {
        libc::malloc_trim(0);
    }
}
