//! The files that a path names.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use spilljoin_types::{Error, InputError, Location};

use super::tables;
use crate::listing::{MATCHING, asks_for_hidden, in_order, invalid_glob, is_hidden, is_pattern};
use crate::{ListedFile, TableFolder};

/// Deeper than this, a directory holds a link to itself.
const MAX_DEPTH: usize = 32;

pub(super) fn list(input: &Path) -> Result<Vec<ListedFile>, Error> {
    let mut walk = Walk { input, files: Vec::new() };
    let mut root = input;
    if input == Path::new("-") {
        walk.files.push(input.to_owned());
    } else if let Some(pattern) =
        input.to_str().filter(|_| is_pattern(input) && input.symlink_metadata().is_err())
    {
        let fixed = input.ancestors().find(|ancestor| !is_pattern(ancestor)).unwrap_or(Path::new(""));
        walk.visit_matches(pattern, fixed)?;
        // A partition folder gives its column whether the glob spells it out or matches it.
        root = Path::new("");
    } else {
        walk.visit(input.to_owned(), 0)?;
    }
    in_order(
        input,
        walk.files.into_iter().map(|path| ListedFile::new(below(&path, root), path.clone(), None)).collect(),
    )
}

fn below<'a>(path: &'a Path, root: &Path) -> &'a Path {
    // A glob's matches come without a leading `./`.
    let relative = root.strip_prefix(".").unwrap_or(root);
    path.strip_prefix(root).or_else(|_| path.strip_prefix(relative)).unwrap_or(path)
}

/// Collects an input's files. It refuses those of a table format, unless one is named by itself.
struct Walk<'a> {
    input: &'a Path,
    files: Vec<PathBuf>,
}

impl Walk<'_> {
    fn visit_matches(&mut self, pattern: &str, root: &Path) -> Result<(), Error> {
        let wants_hidden = asks_for_hidden(self.input);
        let mut checked_folders = HashSet::new();
        for found in glob::glob_with(pattern, MATCHING).map_err(|_| invalid_glob(self.input))? {
            let path = found.map_err(|error| Error::Read {
                location: Location::file(error.path()),
                source: error.into(),
            })?;
            if !wants_hidden && below(&path, root).iter().any(|name| is_hidden(Path::new(name))) {
                continue;
            }
            let folder = path.parent().unwrap_or(Path::new(""));
            if checked_folders.insert(folder.to_owned()) {
                self.refuse(tables::around(folder))?;
            }
            self.visit(path, 0)?;
        }
        Ok(())
    }

    fn visit(&mut self, path: PathBuf, depth: usize) -> Result<(), Error> {
        let unreadable = |source: io::Error| Error::Read { location: Location::file(&path), source };
        if !fs::metadata(&path).map_err(unreadable)?.is_dir() {
            self.files.push(path);
            return Ok(());
        }
        if depth == MAX_DEPTH {
            return Err(InputError::TooDeep(MAX_DEPTH).at(Location::file(&path)));
        }
        // Any other folder was reached through parents that have been checked.
        if depth == 0 || path.is_symlink() {
            self.refuse(tables::above(&path))?;
        }
        let entries: io::Result<Vec<_>> =
            fs::read_dir(&path).map_err(unreadable)?.map(|entry| Ok(entry?.path())).collect();
        let entries = entries.map_err(unreadable)?;
        self.refuse(entries.iter().find_map(|entry| tables::marked_by(entry)))?;
        let mut visible = entries.into_iter().filter(|entry| !is_hidden(entry));
        visible.try_for_each(|entry| self.visit(entry, depth + 1))
    }

    fn refuse(&self, table: Option<TableFolder>) -> Result<(), Error> {
        table.map_or(Ok(()), |table| Err(table.refusal(self.input)))
    }
}
