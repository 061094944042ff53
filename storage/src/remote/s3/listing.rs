//! The objects that a URL names. A bucket has no folders, so all keys that may match are listed in one pass.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use glob::Pattern;
use spilljoin_types::Error;

use super::bucket::Bucket;
use super::pages::Depth;
use crate::listing::{MATCHING, WILDCARDS, asks_for_hidden, in_order, invalid_glob, is_hidden};
use crate::remote::fault::Fault;
use crate::remote::object::bare_tag;
use crate::table_folder::{MARKERS, Marker, Shape};
use crate::{ListedFile, ObjectVersion, TableFolder};

/// The keys that an input names.
pub(super) struct Selection<'a> {
    key: &'a str,
    /// What they all start with.
    pub prefix: String,
    /// The folder that has them all, with its slash.
    root: String,
    pattern: Option<Pattern>,
}

impl<'a> Selection<'a> {
    pub fn new(input: &Path, key: &'a str) -> Result<Self, Error> {
        let Some(wildcard) = key.find(WILDCARDS) else {
            return Ok(Self { key, prefix: as_folder(key), root: as_folder(key), pattern: None });
        };
        let prefix = &key[..wildcard];
        let root = &prefix[..prefix.rfind('/').map_or(0, |slash| slash + 1)];
        let pattern = Pattern::new(key.trim_end_matches('/')).map_err(|_| invalid_glob(input))?;
        Ok(Self { key, prefix: prefix.into(), root: root.into(), pattern: Some(pattern) })
    }

    /// Whether it names a key, or a folder that has it.
    pub fn covers(&self, key: &str) -> bool {
        let is_visible = |names: &str| !names.split('/').any(|name| is_hidden(name.as_ref()));
        let Some(below) = key.strip_prefix(&self.root) else { return key == self.key };
        let Some(pattern) = &self.pattern else { return is_visible(below) };
        let whole = (!self.key.ends_with('/')).then_some(key.len());
        let mut ends = key.match_indices('/').map(|(slash, _)| slash).chain(whole);
        key == self.key
            || ends.any(|end| pattern.matches_with(&key[..end], MATCHING) && is_visible(&key[end..]))
                && (asks_for_hidden(self.key.as_ref()) || is_visible(below))
    }
}

/// A key with one slash at its end, or none for the whole bucket.
pub(super) fn as_folder(key: &str) -> String {
    match key.trim_end_matches('/') {
        "" => String::new(),
        key => format!("{key}/"),
    }
}

/// Keys such as `t/a.csv` and `t//a.csv` are one path, so that one of their objects would be left out.
fn check_distinct(files: &mut [ListedFile]) -> Result<(), Fault> {
    files.sort_unstable_by(|a, b| a.path.cmp(&b.path));
    let clashes = |a: &Path, b: &Path| a == b && a.as_os_str() != b.as_os_str();
    match files.windows(2).find(|pair| clashes(&pair[0].path, &pair[1].path)) {
        Some([a, b]) => Err(Fault::lasting(format!(
            "it has both {:?} and {:?}, which are the same path; rename or remove one",
            a.path, b.path
        ))),
        _ => Ok(()),
    }
}

impl Bucket {
    pub fn path_of(&self, key: &str) -> PathBuf {
        ["s3://", &self.name, "/", key].concat().into()
    }

    /// The files of an input whose URL has this key.
    pub fn list(self: &Arc<Self>, input: &Path, key: &str) -> Result<Vec<ListedFile>, Error> {
        let unreadable = |fault: Fault| super::unreadable(input, fault.into());
        let selection = Selection::new(input, key)?;
        let may_be_object = selection.pattern.is_none() && !key.is_empty() && !key.ends_with('/');
        let object = may_be_object.then(|| {
            let key = super::key_of(input)?;
            let version = Some(self.run(|bucket| bucket.version(key))?);
            Ok::<_, Fault>(vec![ListedFile { version, ..ListedFile::alone(input) }])
        });
        // Some tools mark a folder with an empty object, and a server may deny that a key is missing.
        let may_be_folder = match &object {
            Some(Ok(files)) => files.iter().flat_map(|file| &file.version).all(|version| version.size == 0),
            Some(Err(fault)) => matches!(fault.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied),
            None => true,
        };
        let listed = if may_be_folder { self.select(&selection) } else { Ok(Default::default()) };
        let (mut files, tables) = match (listed, object) {
            (Ok((files, _)), Some(object)) if files.is_empty() => return object.map_err(unreadable),
            (Err(fault), Some(object)) if fault.kind() == ErrorKind::PermissionDenied => {
                return object.map_err(unreadable);
            }
            (listed, _) => listed.map_err(unreadable)?,
        };
        // As with a file, an object that has the pattern as its name is the one meant.
        if let Some(named) = files.iter().position(|file| file.path == input) {
            return Ok(vec![ListedFile { folders: Vec::new(), ..files.swap_remove(named) }]);
        }
        let has_files = |table: &TableFolder| files.iter().any(|file| file.path.starts_with(&table.root));
        let table = match tables.into_iter().find(has_files) {
            None => {
                self.table_around(&selection.root, selection.prefix == selection.root).map_err(unreadable)?
            }
            found => found,
        };
        table.map_or_else(|| in_order(input, files), |table| Err(table.refusal(input)))
    }

    /// The selected objects, and the tables whose markers were listed with them.
    fn select(
        self: &Arc<Self>,
        selection: &Selection,
    ) -> Result<(Vec<ListedFile>, BTreeSet<TableFolder>), Fault> {
        let mut files = Vec::new();
        let mut tables = BTreeSet::new();
        self.pages(&selection.prefix, Depth::All, |page| {
            for object in page.objects {
                let key = object.key.as_str();
                tables.extend(self.table_marked_by(key, selection.root.len()));
                // An empty object has no rows, and a key that ends with a slash marks a folder, whatever its size.
                if object.size > 0 && !key.ends_with('/') && selection.covers(key) {
                    let tag = bare_tag(&object.tag).into();
                    let root = if selection.pattern.is_some() { "" } else { &selection.root };
                    let relative = key.strip_prefix(root).unwrap_or_default().as_ref();
                    files.push(ListedFile::new(
                        relative,
                        self.path_of(key),
                        Some(ObjectVersion { size: object.size, tag }),
                    ));
                }
            }
            Ok::<_, Fault>(())
        })?;
        check_distinct(&mut files)?;
        Ok((files, tables))
    }

    /// The table whose marker a key is, or is in. Only its names from an offset on are looked at.
    fn table_marked_by(&self, key: &str, mut start: usize) -> Option<TableFolder> {
        loop {
            let rest = key.get(start..)?;
            let (name, inside) =
                rest.split_once('/').map_or((rest, None), |(name, inside)| (name, Some(inside)));
            let is_genuine = |marker: &Marker| match marker.shape {
                Shape::File => inside.is_none(),
                Shape::Folder => inside.is_some(),
                Shape::FolderWith(is_wanted) => {
                    inside.is_some_and(|name| !name.contains('/') && is_wanted(name))
                }
            };
            if let Some(Marker { format, .. }) = Marker::named(name.as_ref()).filter(is_genuine) {
                return Some(TableFolder { format, root: self.path_of(key[..start].trim_end_matches('/')) });
            }
            start += name.len() + 1;
        }
    }

    /// The table that a folder is in, or that it is, unless it has been searched.
    pub fn table_around(
        self: &Arc<Self>,
        folder: &str,
        is_searched: bool,
    ) -> Result<Option<TableFolder>, Fault> {
        let mut ends: Vec<_> =
            [0].into_iter().chain(folder.match_indices('/').map(|(slash, _)| slash + 1)).collect();
        ends.reverse();
        for (height, &end) in ends.iter().enumerate().skip(is_searched.into()) {
            let child = height.checked_sub(1).map(|below| self.path_of(&folder[..ends[below]]));
            let owns = |table: &TableFolder| child.as_ref().is_none_or(|child| table.owns(child));
            let marked = match self.tables_at(&folder[..end]) {
                // A policy may allow listings only of some folders.
                Err(fault) if fault.kind() == ErrorKind::PermissionDenied => Vec::new(),
                tables => tables?,
            };
            if let Some(table) =
                marked.into_iter().find(owns).or_else(|| TableFolder::of_data_folder(child.as_ref()?))
            {
                return Ok(Some(table));
            }
        }
        Ok(None)
    }

    /// The tables whose root a folder is. It may be of any size, so only its first page is listed.
    pub fn tables_at(self: &Arc<Self>, root: &str) -> Result<Vec<TableFolder>, Fault> {
        let first = self.first_page(root, Depth::OneLevel)?;
        let mut tables = Vec::new();
        for (name, marker) in MARKERS {
            if !first.is_last()
                || first.names().any(|entry| {
                    entry.strip_prefix(root).map(|rest| rest.trim_end_matches('/')) == Some(name)
                })
            {
                let slash = if matches!(marker.shape, Shape::File) { "" } else { "/" };
                let page = self.first_page(&format!("{root}{name}{slash}"), Depth::All)?;
                tables.extend(
                    page.objects.iter().find_map(|object| self.table_marked_by(&object.key, root.len())),
                );
            }
        }
        Ok(tables)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_or_a_glob_covers_the_keys_that_it_would_as_files() {
        let keys = [
            "t/a.csv",
            "t/_SUCCESS",
            "t/d=1/b.csv",
            "t/d=1/.b.csv",
            "t/_x/c.csv",
            "t/e.csv/part",
            "tt/a.csv",
        ];
        let cases: [(&str, &[usize]); 8] = [
            ("t", &[0, 2, 5]),
            ("t/a.csv", &[0]),
            ("", &[0, 2, 5, 6]),
            ("t/*.csv", &[0, 5]),
            ("t/*/", &[2, 5]),
            ("t/**/?.csv", &[0, 2, 5]),
            ("t*/a.csv", &[0, 6]),
            ("t/_*", &[1, 4]),
        ];
        for (pattern, expected) in cases {
            let selection = Selection::new(pattern.as_ref(), pattern).unwrap();
            let covered: Vec<_> = (0..keys.len()).filter(|&index| selection.covers(keys[index])).collect();
            assert_eq!(covered, expected, "{pattern}");
        }
    }
}
