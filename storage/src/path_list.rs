//! Several paths as one input. Each may be a file, a directory or a glob, in any store.
//!
//! The files keep the order of the list, and one that is named twice is read twice, as in DuckDB.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spilljoin_types::{Error, InputError, Location};

use crate::{
    ListedFile, ObjectVersion, OpenedFile, Secret, Store, Stores, is_remote, overlapping, split_secret,
    url_scheme,
};

/// One path of a list.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ListedPath {
    /// The path, or a URL without its secret parts.
    pub path: PathBuf,
    /// The whole of a URL that has such parts.
    url: Option<Secret>,
}

impl ListedPath {
    /// Splits the secrets off some paths. Files are known by what is left, so web URLs that differ only in their
    /// secret parts are numbered: `export.csv`, `export (2).csv`.
    pub fn list(paths: &[PathBuf]) -> Vec<Self> {
        let mut urls = HashMap::<PathBuf, &PathBuf>::new();
        let mut last_numbers = HashMap::<PathBuf, usize>::new();
        let mut list = Vec::new();
        for whole in paths {
            let (shown, mut url) = split_secret(whole);
            let mut path = shown.clone();
            while is_on_web(&path)
                && urls.entry(path.clone()).or_insert(whole).as_os_str() != whole.as_os_str()
            {
                let number = last_numbers.entry(shown.clone()).or_insert(1);
                *number += 1;
                path = numbered(&shown, *number);
                url = Some(Secret(whole.to_string_lossy().into()));
            }
            list.push(Self { path, url });
        }
        list
    }
}

fn is_on_web(path: &Path) -> bool {
    url_scheme(path).is_some_and(|scheme| scheme != "s3")
}

/// The number goes before the extensions, which tell the format.
fn numbered(url: &Path, number: usize) -> PathBuf {
    let url = url.to_string_lossy();
    let name = url.rfind('/').map_or(0, |slash| slash + 1);
    let (stem, extensions) = url.split_at(url[name..].find('.').map_or(url.len(), |dot| name + dot));
    format!("{stem} ({number}){extensions}").into()
}

/// What tells the store of a file: its whole URL on the web, its bucket, or nothing on disk.
fn store_key(path: &Path) -> PathBuf {
    match url_scheme(path) {
        None => PathBuf::new(),
        Some("s3") => path.components().take(2).collect(),
        Some(_) => path.to_owned(),
    }
}

/// Lists all the paths of a list, whatever input it is asked for, and opens each file in its own store.
#[derive(Debug)]
struct ListStore {
    paths: Vec<PathBuf>,
    stores: HashMap<PathBuf, Arc<dyn Store>>,
    allows_missing: bool,
}

impl Stores {
    /// The store of an input that is a list. A path without files is an error, unless `allows_missing` says that
    /// other nodes may have them.
    pub fn for_list(&self, list: &[ListedPath], allows_missing: bool) -> Result<Arc<dyn Store>, Error> {
        let store = |ListedPath { path, url }: &ListedPath| {
            Ok((store_key(path), self.for_input(path, url.as_ref())?))
        };
        let stores = list.iter().map(store).collect::<Result<_, Error>>()?;
        let paths = list.iter().map(|listed| listed.path.clone()).collect();
        Ok(Arc::new(ListStore { paths, stores, allows_missing }))
    }
}

impl ListStore {
    fn store_of(&self, path: &Path) -> io::Result<&dyn Store> {
        self.stores.get(&store_key(path)).map(|store| &**store).ok_or(io::ErrorKind::NotFound.into())
    }

    fn files_of(&self, path: &Path) -> Result<Vec<ListedFile>, Error> {
        match self.store_of(path).map_err(|source| Error::unreadable(path, source))?.list(path) {
            Err(Error::Read { source, .. })
                if self.allows_missing && source.kind() == io::ErrorKind::NotFound && !path.exists() =>
            {
                Ok(Vec::new())
            }
            Ok(files) if files.is_empty() && !self.allows_missing => {
                Err(InputError::NoFiles.at(Location::file(path)))
            }
            listed => listed,
        }
    }
}

impl Store for ListStore {
    fn list(&self, input: &Path) -> Result<Vec<ListedFile>, Error> {
        let place = self.paths.iter().find(|path| is_remote(path)).map_or(input, PathBuf::as_path);
        Ok(overlapping(place, &self.paths, |path| self.files_of(path))?.into_iter().flatten().collect())
    }

    fn open(&self, path: &Path, version: Option<ObjectVersion>) -> io::Result<OpenedFile> {
        self.store_of(path)?.open(path, version)
    }
}
