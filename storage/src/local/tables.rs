//! Finds the folders of table formats in the file system.

use std::fs;
use std::path::{Path, PathBuf};

use crate::table_folder::{MARKERS, Marker, Shape, TableFolder};

/// The table whose root has this entry. Most entries are told apart by name, with no system call.
pub(super) fn marked_by(entry: &Path) -> Option<TableFolder> {
    let Marker { format, shape } = Marker::named(entry.file_name()?)?;
    let is_genuine = match shape {
        Shape::File => entry.is_file(),
        Shape::Folder => entry.is_dir(),
        Shape::FolderWith(is_wanted) => {
            let mut entries = fs::read_dir(entry).into_iter().flatten().flatten();
            entries.any(|entry| entry.file_name().to_str().is_some_and(is_wanted))
        }
    };
    is_genuine.then_some(TableFolder { format, root: entry.parent()?.to_owned() })
}

/// The tables whose root a folder is, to judge by the markers whose names are fixed.
pub(super) fn at(root: &Path) -> impl Iterator<Item = TableFolder> {
    MARKERS.iter().filter_map(|(name, _)| marked_by(&root.join(name)))
}

/// The table that a folder is, or is in. The folder need not exist yet.
pub(super) fn around(folder: &Path) -> Option<TableFolder> {
    let folder = resolve(folder)?;
    let mut entries = fs::read_dir(&folder).into_iter().flatten().flatten();
    entries.find_map(|entry| marked_by(&entry.path())).or_else(|| above(&folder))
}

/// The table that a folder is in. No folder above it is listed, since that could be of any size.
pub(super) fn above(folder: &Path) -> Option<TableFolder> {
    resolve(folder)?.ancestors().find_map(|child| {
        at(child.parent()?).find(|table| table.owns(child)).or_else(|| TableFolder::of_data_folder(child))
    })
}

/// The absolute path, with the links resolved in as much of it as exists.
fn resolve(path: &Path) -> Option<PathBuf> {
    let path = std::path::absolute(Path::new(".").join(path)).ok()?;
    path.ancestors()
        .find_map(|start| Some(fs::canonicalize(start).ok()?.join(path.strip_prefix(start).ok()?)))
}
