//! A user's own query and tables, in place of the generated join.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use spilljoin_storage::{Stores, is_remote};

use crate::Error;

/// In a table's path, this stands for the number of workers, processes or hosts.
const COUNT: &str = "{count}";

/// A query, and the tables that it names.
#[derive(Clone, Debug)]
pub struct UserQuery {
    /// The file that has its text.
    pub file: PathBuf,
    /// Each table's name and path.
    pub tables: Vec<(String, PathBuf)>,
}

impl UserQuery {
    /// The command's first arguments.
    pub(super) fn arguments(&self) -> Vec<OsString> {
        let mut arguments = vec!["query".into(), "--file".into(), self.file.clone().into()];
        for (name, path) in &self.tables {
            let mut flag = OsString::from(format!("--table={name}="));
            flag.push(path);
            arguments.push(flag);
        }
        arguments
    }

    /// The size of its tables' files, unless the text names the inputs or some are on a server.
    pub(super) fn input_bytes(&self) -> Option<u64> {
        self.tables.iter().map(|(_, path)| bytes_in(path)).sum::<Option<u64>>().filter(|&bytes| bytes > 0)
    }

    /// The query for so many units of scale-up. Unless its paths name tables for each count, its largest table is
    /// read once for each unit, through links in `scratch`.
    pub(super) fn grown(&self, count: usize, scratch: &Path) -> Result<Self, Error> {
        let mut grown = self.clone();
        let mut has_counts = false;
        for (_, path) in &mut grown.tables {
            if let Some(text) = path.to_str().filter(|text| text.contains(COUNT)) {
                *path = text.replace(COUNT, &count.to_string()).into();
                has_counts = true;
            }
        }
        if !has_counts {
            let paths = grown.tables.iter_mut().map(|(_, path)| path);
            let largest = paths.max_by_key(|path| bytes_in(path).unwrap_or(u64::MAX));
            let largest = largest.filter(|path| !is_remote(path)).ok_or(Error::CannotGrow)?;
            *largest = link_copies(largest, count, &scratch.join("table"))?;
        }
        Ok(grown)
    }
}

fn files_in(table: &Path) -> Result<Vec<PathBuf>, Error> {
    let store = Stores::outside_job(&std::env::temp_dir()).for_input(table, None)?;
    Ok(store.list(table)?.into_iter().map(|file| file.path).collect())
}

fn bytes_in(table: &Path) -> Option<u64> {
    let files = files_in(Some(table).filter(|table| !is_remote(table))?).ok()?;
    files.iter().map(|file| Some(file.metadata().ok()?.len())).sum()
}

/// Makes a directory that has each of a table's files so many times, each in its own `name=value` folders.
fn link_copies(table: &Path, count: usize, dir: &Path) -> Result<PathBuf, Error> {
    let fixed: PathBuf =
        table.iter().take_while(|part| !part.to_string_lossy().contains(['*', '?', '['])).collect();
    for file in files_in(table)? {
        let within = file.strip_prefix(&fixed).ok().filter(|within| *within != "");
        let within = within.unwrap_or(file.file_name().unwrap_or_default().as_ref());
        for copy in 0..count {
            let link = dir.join(format!("copy-{copy}")).join(within);
            std::fs::create_dir_all(link.parent().unwrap_or(dir))
                .and_then(|()| std::os::unix::fs::symlink(file.canonicalize()?, &link))
                .map_err(Error::file(&file))?;
        }
    }
    Ok(dir.into())
}
