//! One input of a job: a path or a list of paths, and how to read it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spilljoin_formats::{ReadOptions, SnapshotId};
use spilljoin_sink::Destination;
use spilljoin_storage::{ListedPath, Secret, Store, Stores, split_secret};

use crate::error::Error;

/// One input.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    /// A file, a directory, a glob, a named pipe, `-`, or a URL without its secret parts. For a list it is only the
    /// name in messages, so whatever looks at files goes by [`Source::paths`].
    pub path: PathBuf,
    /// The whole of a URL that has such parts.
    url: Option<Secret>,
    /// The paths, if there are several.
    list: Vec<ListedPath>,
    /// A pipe of the launcher's that has the input, which `path` then only names.
    #[serde(skip)]
    pub pipe: Option<PathBuf>,
    /// How to read it.
    pub options: ReadOptions,
    /// The snapshot that an earlier run of a resumable job has read, if it is a table.
    pub(crate) pinned: Option<SnapshotId>,
}

impl Source {
    /// The input at a path or a URL.
    pub fn new(path: &Path, options: ReadOptions) -> Self {
        let (path, url) = split_secret(path);
        Self { path, url, list: Vec::new(), pipe: None, options, pinned: None }
    }

    /// The input that the files of all these paths make up.
    pub fn of_paths(paths: &[PathBuf], options: ReadOptions) -> Result<Self, Error> {
        match paths {
            [] => Err(Error::Invalid("a list of paths is empty, so its columns are unknown".into())),
            [path] => Ok(Self::new(path, options)),
            [first, others @ ..] => {
                let is_refused =
                    |path: &&PathBuf| is_pipe(path) || spilljoin_platform::names_a_descriptor(path);
                if let Some(pipe) = paths.iter().find(is_refused) {
                    return Err(Error::Invalid(format!(
                        "a list of paths cannot have a pipe, such as {pipe:?}; write it to a file, or give it alone"
                    )));
                }
                let name = format!("{} and {} more", split_secret(first).0.display(), others.len());
                Ok(Self {
                    path: name.into(),
                    url: None,
                    list: ListedPath::list(paths),
                    pipe: None,
                    options,
                    pinned: None,
                })
            }
        }
    }

    /// Its one path, or those of its list. None has a URL's secret parts.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let listed = self.list.iter().map(|listed| listed.path.as_path());
        listed.chain((!self.is_list()).then_some(self.path.as_path()))
    }

    /// Whether it has several paths.
    pub fn is_list(&self) -> bool {
        !self.list.is_empty()
    }

    /// Whether its path names something that gives its bytes only once.
    pub fn is_pipe(&self) -> bool {
        !self.is_list() && is_pipe(&self.path)
    }

    /// Whether another input is the same state of the same table, if this is one.
    pub(crate) fn names_same_snapshot(&self, other: &Self) -> bool {
        let real = |source: &Self| source.path.canonicalize().unwrap_or_else(|_| source.path.clone());
        self.options.snapshot == other.options.snapshot && real(self) == real(other)
    }

    /// The same input on a node that has its own files: `{node}` in a path becomes the node's number.
    pub fn on_node(&self, number: usize) -> Self {
        let mut source = self.clone();
        for path in source.list.iter_mut().map(|listed| &mut listed.path).chain([&mut source.path]) {
            if let Some(text) = path.to_str() {
                *path = text.replace("{node}", &number.to_string()).into();
            }
        }
        source
    }

    /// Refuses an output that would replace one of this input's files.
    pub fn check_output(&self, stores: &Stores, output: &Destination) -> Result<(), spilljoin_types::Error> {
        self.paths().try_for_each(|path| output.check_against(stores, path))
    }

    /// The store that lists and opens its files. Unless all nodes share the files, one may lack some paths of a list.
    pub(crate) fn store(&self, stores: &Stores, is_shared: bool) -> Result<Arc<dyn Store>, Error> {
        Ok(match self.is_list() {
            true => stores.for_list(&self.list, !is_shared)?,
            false => stores.for_input(&self.path, self.url.as_ref())?,
        })
    }
}

fn is_pipe(path: &Path) -> bool {
    path == Path::new("-") || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}
