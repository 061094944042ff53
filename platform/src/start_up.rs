//! Gives back the memory that only the start of the program needed.

/// Unmaps the pages of the program's first segment, which has the table of relocations. The loader has read all of
/// that table, some 2 MiB, which would otherwise count against the cap until the process ends.
#[allow(unsafe_code)]
pub fn release_loader_pages() {
    #[cfg(target_os = "linux")]
    if let Ok(program) = std::fs::read_link("/proc/self/exe")
        && let Ok(mappings) = std::fs::read_to_string("/proc/self/smaps")
        && let Some(segment) = unchanged_first_segment(&mappings, &program.to_string_lossy())
    {
        // SAFETY: the range is one read-only mapping of a file, with no page of its own. Whatever is read from it
        // later is mapped again from that file, with the same bytes.
        unsafe { libc::madvise(segment.start as *mut libc::c_void, segment.len(), libc::MADV_DONTNEED) };
    }
}

/// Unmaps the program's code, of which starting and planning have touched some MiB. The code that runs later is mapped
/// again, at the cost of about a millisecond.
#[allow(unsafe_code)]
pub fn release_code_pages() {
    #[cfg(target_os = "linux")]
    if let Ok(mappings) = std::fs::read_to_string("/proc/self/maps")
        && let Some(segment) = code_segment(&mappings, (release_code_pages as *const ()).addr())
    {
        // SAFETY: the range is one mapping of a file that cannot be written. It is mapped again with the same bytes.
        unsafe { libc::madvise(segment.start as *mut libc::c_void, segment.len(), libc::MADV_DONTNEED) };
    }
}

/// The mapping of a file's code that has an address.
#[cfg(target_os = "linux")]
fn code_segment(mappings: &str, address: usize) -> Option<std::ops::Range<usize>> {
    let of_files =
        mappings.lines().filter_map(|line| line.split_once(" r-xp ")).filter(|(_, rest)| rest.contains(" /"));
    of_files.filter_map(|(addresses, _)| address_range(addresses)).find(|range| range.contains(&address))
}

#[cfg(target_os = "linux")]
fn address_range(text: &str) -> Option<std::ops::Range<usize>> {
    let (start, end) = text.split_once('-')?;
    Some(usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?)
}

/// The addresses at which the start of a file is mapped, if that is read-only and no page of it was ever written.
#[cfg(target_os = "linux")]
fn unchanged_first_segment(mappings: &str, file: &str) -> Option<std::ops::Range<usize>> {
    let heading =
        mappings.lines().find(|line| line.strip_suffix(file).is_some_and(|rest| rest.ends_with(' ')))?;
    let (addresses, _) = heading.split_once(" r--p 00000000 ")?;
    let (_, details) = mappings.split_once(heading)?;
    let is_unchanged =
        ["Anonymous:", "Swap:"].iter().all(|name| crate::memory::number_after(details, name) == Some(0));
    address_range(addresses).filter(|_| is_unchanged)
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn only_code_that_is_mapped_from_a_file_is_released() {
        let mappings = "100-200 r-xp 00001000 fe:00 6   /bin/a\n200-300 rwxp 00002000 fe:00 6   /bin/a\n300-400 r-xp 00000000 00:00 0\n";
        let found = [0x180, 0x280, 0x380].map(|address| code_segment(mappings, address));
        assert_eq!(found, [Some(0x100..0x200), None, None]);
    }

    #[test]
    fn only_a_read_only_segment_without_pages_of_its_own_is_released() {
        let segment = |access: &str, written: u32| {
            let other = "100-200 r--p 00000000 fe:00 6 /usr/bin/a\nAnonymous: 0 kB\nSwap: 0 kB\n";
            let own = format!("1000-3000 {access} fe:00 7   /bin/a\nAnonymous: {written} kB\nSwap: 0 kB\n");
            unchanged_first_segment(&[other, &own, other].concat(), "/bin/a")
        };
        assert_eq!(segment("r--p 00000000", 0), Some(0x1000..0x3000));
        assert_eq!(segment("r--p 00000000", 4), None);
        assert_eq!(segment("rw-p 00000000", 0), None);
        assert_eq!(segment("r--p 00002000", 0), None);
    }
}
