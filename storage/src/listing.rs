//! The rules for the files of a directory or a glob, which are the same in every store.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use spilljoin_types::{Error, InputError, Location};

use crate::{PartitionFolder, is_unfinished_part};

pub(crate) const WILDCARDS: [char; 3] = ['*', '?', '['];
pub(crate) const MATCHING: glob::MatchOptions = glob::MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// One file of an input.
#[derive(Clone, Debug)]
pub struct ListedFile {
    /// Where it is.
    pub path: PathBuf,
    /// The `name=value` folders between an input directory and the file, or all those in a glob's match.
    pub folders: Vec<PartitionFolder>,
    /// That of an object, if the listing tells it.
    pub version: Option<ObjectVersion>,
}

/// What tells that an object has changed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ObjectVersion {
    /// Its length in bytes.
    pub size: u64,
    /// Its ETag, or else the time at which it was written. Empty if the server gives neither.
    pub tag: String,
}

impl ListedFile {
    /// A file that is named by itself.
    pub fn alone(path: &Path) -> Self {
        Self { path: path.to_owned(), folders: Vec::new(), version: None }
    }

    /// Keeps only the folders from the first wildcard of the glob that listed it on.
    pub fn drop_spelled_partitions(&mut self, input: &Path) {
        let fixed = input.ancestors().find(|ancestor| !is_pattern(ancestor)).filter(|&fixed| fixed != input);
        if let Some(relative) = fixed.and_then(|fixed| self.path.strip_prefix(fixed).ok()) {
            self.folders = PartitionFolder::all_above(relative);
        }
    }

    /// Has all the `name=value` folders in its path give columns, or none of them.
    pub fn set_partition_columns(&mut self, are_wanted: bool) {
        self.folders = if are_wanted { PartitionFolder::all_above(&self.path) } else { Vec::new() };
    }

    /// `relative` is the part of its path that may have partition folders.
    pub(crate) fn new(relative: &Path, path: PathBuf, version: Option<ObjectVersion>) -> Self {
        Self { path, folders: PartitionFolder::all_above(relative), version }
    }
}

/// Sorts an input's files without any lock files, and refuses them if a job is still writing them.
pub(crate) fn in_order(input: &Path, mut files: Vec<ListedFile>) -> Result<Vec<ListedFile>, Error> {
    if files.iter().any(|file| file.path.file_name().is_some_and(is_unfinished_part)) {
        let unfinished =
            InputError::unsupported("the output of a job that has not finished", "run that job again");
        return Err(unfinished.at(Location::file(input)));
    }
    files.retain(|file| file.path == input || !is_lock_file(&file.path));
    files.sort_unstable_by(|a, b| a.path.cmp(&b.path));
    files.dedup_by(|a, b| a.path == b.path);
    Ok(files)
}

pub(crate) fn is_pattern(path: &Path) -> bool {
    path.to_str().is_some_and(|text| text.contains(WILDCARDS))
}

pub(crate) fn invalid_glob(input: &Path) -> Error {
    InputError::unsupported("no valid glob", "check its brackets and stars").at(Location::file(input))
}

/// A wildcard passes over markers such as `_SUCCESS`, unless the pattern asks for them.
pub(crate) fn asks_for_hidden(pattern: &Path) -> bool {
    pattern.iter().any(|part| part.as_encoded_bytes().starts_with(b"_"))
}

pub(crate) fn is_hidden(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    name.starts_with(b".") || name.starts_with(b"_") && !name.contains(&b'=')
}

/// Excel keeps `~$a.xlsx` beside a workbook that is open. LibreOffice's `.~lock.a.xlsx#` is hidden by its dot.
fn is_lock_file(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"~$"))
}
