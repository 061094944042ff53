//! The part files in a directory's `name=value` folders, which a new result replaces.

use std::ffi::OsStr;
use std::io;
use std::path::Path;

use spilljoin_storage::{Entry, OutputStore, SUCCESS, is_part_name, overlapping};

use super::StagedPart;

/// Deeper than this, a folder holds a link to itself.
const MAX_DEPTH: usize = 32;

/// Which of the parts in such folders a new result leaves alone.
#[derive(Clone, Copy)]
pub struct Survivors<'a> {
    /// A result without partitions replaces only an older partitioned one, and not the results that other jobs have
    /// written into single folders.
    pub is_partitioned: bool,
    /// Whether a part's name is that of one of the new result's own.
    pub is_new: &'a (dyn Fn(&str) -> bool + Sync),
}

fn is_partition(name: &OsStr) -> bool {
    name.as_encoded_bytes().contains(&b'=')
}

/// Whether a new result may remove a file, given the file's path from the result's directory.
pub(crate) fn is_replaced(relative: &Path, is_partitioned: bool) -> bool {
    let mut names = relative.iter();
    let Some(name) = names.next_back().filter(|&name| is_part_name(name)) else { return false };
    let is_in_partition = names.clone().next().is_some() && names.all(is_partition);
    is_in_partition && (is_partitioned || StagedPart::name_of(name).is_some())
}

/// Removes the parts of an older result, and the folders that are then empty.
pub fn remove_older_partitions(store: &dyn OutputStore, dir: &Path, survivors: Survivors) -> io::Result<()> {
    let Survivors { is_partitioned, is_new } = survivors;
    let is_older = |name: &OsStr| match StagedPart::name_of(name) {
        Some(part) => !is_new(&part),
        None => is_partitioned && (is_part_name(name) || name == SUCCESS),
    };
    let enters = |folder: &Path| {
        let is_other_result = !is_partitioned && store.size(&folder.join(SUCCESS))?.is_some();
        Ok(!is_other_result && store.table_at(folder)?.is_none())
    };
    let remove = |file: &Path, _| {
        let is_older = file.file_name().is_some_and(is_older);
        if is_older { store.remove(file).map(|()| 1) } else { Ok(0) }
    };
    let tidy = |folder: &Path, removed| {
        if removed > 0 || is_partitioned {
            store.remove_if_empty(folder);
        }
    };
    Walk { store, enters: &enters, file: &remove, leave: &tidy }.sum(dir, 0).map(drop)
}

/// The sum of a digest of each part's path and size, for a result that has partitions.
pub fn partition_parts(store: &dyn OutputStore, dir: &Path, digest: fn(&[u8]) -> u64) -> io::Result<u64> {
    let of_file = |file: &Path, size: u64| {
        let relative = file.strip_prefix(dir).ok().filter(|relative| is_replaced(relative, true));
        Ok(relative.map_or(0, |relative| digest(format!("{} {size}", relative.display()).as_bytes())))
    };
    Walk { store, enters: &|_| Ok(true), file: &of_file, leave: &|_, _| () }.sum(dir, 0)
}

/// Goes through the files in a directory's partition folders, and adds up a number for each.
struct Walk<'a> {
    store: &'a dyn OutputStore,
    enters: &'a (dyn Fn(&Path) -> io::Result<bool> + Sync),
    /// Is given a file's size too.
    file: &'a (dyn Fn(&Path, u64) -> io::Result<u64> + Sync),
    /// Is given each folder with its sum, after all that is in it.
    leave: &'a (dyn Fn(&Path, u64) + Sync),
}

impl Walk<'_> {
    fn sum(&self, dir: &Path, depth: usize) -> io::Result<u64> {
        let of_entry = |Entry { name, size }: Entry| {
            let path = dir.join(&name);
            match size {
                Some(size) if depth > 0 => (self.file)(&path, size),
                None if is_partition(&name) && depth < MAX_DEPTH && (self.enters)(&path)? => {
                    self.sum(&path, depth + 1).inspect(|&sum| (self.leave)(&path, sum))
                }
                _ => Ok(0),
            }
        };
        let mut total = 0u64;
        self.store.visit_entries(dir, &mut |entries| {
            // Only the top folders are gone through side by side, so that the threads stay few.
            let place = if depth == 0 { dir } else { Path::new("") };
            total = overlapping(place, entries, of_entry)?.into_iter().fold(total, u64::wrapping_add);
            Ok(())
        })?;
        Ok(total)
    }
}
