//! The files that a path names.

use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::{Error, Place, Problem};

/// Deeper than this, a directory holds a link to itself.
const MAX_DEPTH: usize = 32;

pub(super) struct Listed {
    pub path: PathBuf,
    /// The `name=value` folders between the input's root and the file.
    pub partitions: Vec<(String, Option<String>)>,
}

pub(super) fn list(input: &Path) -> Result<Vec<Listed>, Error> {
    let is_pattern = |path: &Path| path.to_str().is_some_and(|text| text.contains(['*', '?', '[']));
    let (mut paths, mut root) = (Vec::new(), input);
    if input == Path::new("-") {
        paths.push(input.to_owned());
    } else if let Some(pattern) =
        input.to_str().filter(|_| is_pattern(input) && input.symlink_metadata().is_err())
    {
        root = input.ancestors().find(|ancestor| !is_pattern(ancestor)).unwrap_or(Path::new(""));
        let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        let invalid = Problem::unsupported("no valid glob", "check its brackets and stars");
        for found in glob::glob_with(pattern, options).map_err(|_| invalid.at(Place::file(input)))? {
            let path = found
                .map_err(|error| Error::Read { place: Place::file(error.path()), source: error.into() })?;
            // A wildcard passes over markers such as `_SUCCESS`, unless the pattern asks for them.
            let asked_for =
                input.components().any(|part| part.as_os_str().as_encoded_bytes().starts_with(b"_"));
            if asked_for || !below(&path, root).iter().any(|name| is_hidden(Path::new(name))) {
                walk(path, 0, &mut paths)?;
            }
        }
    } else {
        walk(input.to_owned(), 0, &mut paths)?;
    }
    paths.sort();
    paths.dedup();
    Ok(paths.into_iter().map(|path| Listed { partitions: partitions(below(&path, root)), path }).collect())
}

fn below<'a>(path: &'a Path, root: &Path) -> &'a Path {
    // A glob's matches come without a leading `./`.
    let relative = root.strip_prefix(".").unwrap_or(root);
    path.strip_prefix(root).or_else(|_| path.strip_prefix(relative)).unwrap_or(path)
}

fn walk(path: PathBuf, depth: usize, files: &mut Vec<PathBuf>) -> Result<(), Error> {
    let unreadable = |source: io::Error| Error::Read { place: Place::file(&path), source };
    if !fs::metadata(&path).map_err(unreadable)?.is_dir() {
        files.push(path);
        return Ok(());
    }
    if depth == MAX_DEPTH {
        return Err(Problem::TooDeep(MAX_DEPTH).at(Place::file(&path)));
    }
    let entries: io::Result<Vec<_>> =
        fs::read_dir(&path).map_err(unreadable)?.map(|entry| Ok(entry?.path())).collect();
    let mut visible = entries.map_err(unreadable)?.into_iter().filter(|entry| !is_hidden(entry));
    visible.try_for_each(|entry| walk(entry, depth + 1, files))
}

fn is_hidden(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    name.starts_with(b".") || name.starts_with(b"_") && !name.contains(&b'=')
}

fn partitions(relative: &Path) -> Vec<(String, Option<String>)> {
    let folders =
        relative.parent().into_iter().flatten().filter_map(|folder| folder.to_str()?.split_once('='));
    let value = |value: &str| (!matches!(value, "" | "__HIVE_DEFAULT_PARTITION__")).then(|| unescape(value));
    folders.map(|(name, text)| (unescape(name), value(text))).collect()
}

fn unescape(text: &str) -> String {
    percent_encoding::percent_decode_str(text).decode_utf8().map_or_else(|_| text.to_owned(), Into::into)
}
