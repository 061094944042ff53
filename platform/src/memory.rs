//! How much memory there is, how much is in use, and memory that bypasses the allocator.

use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::{fs, io};

use memmap2::{MmapMut, MmapOptions};

/// A multiple of the size of a page, on every supported system.
const LARGEST_PAGE_BYTES: usize = 64 << 10;

/// Zeroed, page-aligned memory that becomes resident only as it is touched, and is returned to the
/// system when dropped.
#[derive(Debug)]
pub struct Arena(MmapMut);

impl Arena {
    /// Reserves `bytes` of address space.
    pub fn new(bytes: usize) -> io::Result<Self> {
        let Self(map) = Self::with_small_pages(bytes)?;
        // Only a hint: huge pages spare page faults and TLB misses where the kernel has them.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(Self(map))
    }

    /// The same, without asking for huge pages, of which one touch can make neighbouring arenas resident.
    pub fn with_small_pages(bytes: usize) -> io::Result<Self> {
        MmapOptions::new().len(bytes).no_reserve_swap().map_anon().map(Self)
    }

    /// The same, resident at once. Reading a page before its first write would make that write interrupt the other cores.
    pub fn resident(bytes: usize) -> io::Result<Self> {
        MmapOptions::new().len(bytes).populate().map_anon().map(Self)
    }

    /// Lets only the first `bytes` be resident. The pages after them go back to the system, and lose their contents.
    #[allow(unsafe_code)]
    pub fn limit(&mut self, bytes: usize) {
        let start = bytes.next_multiple_of(LARGEST_PAGE_BYTES).min(self.0.len());
        let beyond = self.0.len() - start;
        // A huge page that began within the limit would make up to 2 MiB beyond it resident.
        #[cfg(target_os = "linux")]
        let _ = (
            self.0.advise_range(memmap2::Advice::HugePage, 0, start),
            self.0.advise_range(memmap2::Advice::NoHugePage, start, beyond),
        );
        if beyond > 0 {
            // SAFETY: the map is private and anonymous, so the call at most zeroes its pages, and `&mut self` shows
            // that nothing borrows them.
            let _ =
                unsafe { self.0.unchecked_advise_range(memmap2::UncheckedAdvice::DontNeed, start, beyond) };
        }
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
    Some(groups.lines().filter_map(hierarchy_free).fold(machine, u64::min))
}

/// The least that is free in the cgroup that a line of `/proc/self/cgroup` names, and in those above it.
fn hierarchy_free(line: &str) -> Option<u64> {
    let mut fields = line.splitn(3, ':').skip(1);
    let controllers = fields.next()?;
    let path = fields.next().unwrap_or("/").trim_start_matches('/');
    let free = |group: &Path| match controllers {
        // Version 2 has one hierarchy, and lists no controllers.
        "" => unified_cgroup_free(&Path::new("/sys/fs/cgroup").join(group)),
        "memory" => {
            let dir = Path::new("/sys/fs/cgroup/memory").join(group);
            cgroup_free(&dir, ["limit_in_bytes", "usage_in_bytes"], "total_rss ")
        }
        _ => None,
    };
    Path::new(path).ancestors().filter_map(free).min()
}

/// Above `memory.high` a process is not killed, but throttled almost to a halt.
fn unified_cgroup_free(dir: &Path) -> Option<u64> {
    ["max", "high"].into_iter().filter_map(|limit| cgroup_free(dir, [limit, "current"], "anon ")).min()
}

/// The bytes that this process could still reserve, if `ulimit -v` or `ulimit -d` limits that.
pub fn address_space_left() -> Option<u64> {
    use rustix::process::{Resource, getrlimit};
    let left = |(resource, used): (Resource, &str)| {
        let used = field("/proc/self/status", used).unwrap_or(0) * 1024;
        Some(getrlimit(resource).current?.saturating_sub(used))
    };
    [(Resource::As, "VmSize:"), (Resource::Data, "VmData:")].into_iter().filter_map(left).min()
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
        // Blocks of this size or more are mapped by themselves, and unmapped when freed.
        const MMAP_THRESHOLD: libc::c_int = 2 << 20;
        libc::mallopt(libc::M_MMAP_THRESHOLD, MMAP_THRESHOLD);
        // Twice that is the ratio that glibc keeps when it adjusts the two itself.
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * MMAP_THRESHOLD);
        // Each thread's own arena would reserve 64 MiB of a limited address space.
        if address_space_left().is_some() {
            libc::mallopt(libc::M_ARENA_MAX, 1);
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cgroup_has_room_up_to_the_lower_of_its_two_limits() {
        let dir = tempfile::tempdir().unwrap();
        let free = |max: &str, high: &str| {
            for (name, text) in [("max", max), ("high", high), ("stat", "anon 100\nfile 700\n")] {
                fs::write(dir.path().join(format!("memory.{name}")), text).unwrap();
            }
            unified_cgroup_free(dir.path())
        };
        assert_eq!(free("max\n", "max\n"), None);
        assert_eq!(free("max\n", "600\n"), Some(500));
        assert_eq!(free("900\n", "600\n"), Some(500));
        assert_eq!(free("400\n", "max\n"), Some(300));
    }
}
