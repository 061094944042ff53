//! Where the output goes, and whether it may go there.

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use spilljoin_formats::{Compression, Format, OutputOptions};
use spilljoin_storage::{FileId, ListedFile, OutputStore, Stores, is_part_name, is_remote, url_scheme};
use spilljoin_types::Error;

use crate::{partitions, unwritable};

/// Where the result is written.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Destination {
    /// Standard output.
    Stdout,
    /// One file.
    File(PathBuf),
    /// A part file for each worker, then `_SUCCESS`.
    Directory(PathBuf),
    /// No file: the program that runs the job takes Arrow batches.
    Caller,
}

impl Destination {
    /// A path that ends in `/` or names a directory is one; `-` is standard output.
    pub fn of_path(path: PathBuf) -> Self {
        match path.as_os_str().as_encoded_bytes() {
            b"-" => Destination::Stdout,
            [.., b'/'] => Destination::Directory(path),
            [b's', b'3', b':', b'/', b'/', bucket @ ..] if !bucket.contains(&b'/') => {
                Destination::Directory(path.join(""))
            }
            _ if !is_remote(&path) && path.is_dir() => Destination::Directory(path),
            _ => Destination::File(path),
        }
    }

    /// Its path, if it is in a bucket.
    pub fn remote_path(&self) -> Option<&Path> {
        match self {
            Destination::File(path) | Destination::Directory(path) if is_remote(path) => Some(path),
            _ => None,
        }
    }

    /// Refuses a path that promises what cannot be written, or where writing would damage a table.
    pub fn check_path(&self, format: Option<Format>) -> Result<(), String> {
        match self {
            Destination::File(path) => unwritable::check_file(path, format),
            Destination::Directory(dir) => unwritable::check_directory(dir),
            Destination::Stdout | Destination::Caller => Ok(()),
        }
    }

    /// The format and compression, from what was asked for and what the path implies, or how the two
    /// contradict each other. `usual` is the format of a directory's files.
    pub fn options(
        &self,
        format: Option<Format>,
        compression: Option<Compression>,
        usual: Format,
    ) -> Result<OutputOptions, String> {
        self.check_path(format)?;
        let (natural, implied) = match self {
            Destination::File(path) => (Format::of_path(path), Compression::of_path(path)),
            Destination::Directory(_) => (Some(usual), None),
            Destination::Stdout => (None, None),
            Destination::Caller => (Some(Format::ARROW), None),
        };
        let format = format.or(natural).unwrap_or(Format::CSV);
        let Some(possible) = format.writer().map(|writer| writer.compressions()) else {
            let others: Vec<_> = Format::output_names().collect();
            return Err(format!("{format} can only be read; the output formats are {}", others.join(", ")));
        };
        let compression = compression.or(implied).unwrap_or(possible[0]);
        if implied.is_some_and(|implied| implied != compression) {
            return Err(format!("--compression {compression} contradicts the output's extension"));
        }
        if !possible.contains(&compression) {
            return Err(format!("{format} output cannot be compressed with {compression}; use zstd"));
        }
        Ok(OutputOptions::new(format, compression))
    }

    /// Refuses to replace a file of the input, under whatever name.
    pub fn check_against(&self, stores: &Stores, input: &Path) -> Result<(), Error> {
        let paths = |files: Vec<ListedFile>| files.into_iter().map(|file| file.path);
        match (self.remote_path(), url_scheme(input)) {
            (None, None) => {
                let store = stores.for_input(input, None)?;
                // An input that cannot be listed is for its reader to report.
                let list = || paths(store.list(input).unwrap_or_default());
                self.check_against_files(std::iter::once_with(list).flatten())
            }
            (Some(place), Some("s3")) => {
                self.check_against_files(paths(stores.for_input(input, None)?.list_within(input, place)?))
            }
            _ => Ok(()),
        }
    }

    /// Refuses a directory whose partition folders have one of these files, if the output would replace that.
    pub fn check_partitions(
        &self,
        mut files: impl Iterator<Item = PathBuf>,
        is_partitioned: bool,
    ) -> Result<(), Error> {
        let real =
            |path: &Path| if is_remote(path) { Some(path.to_owned()) } else { path.canonicalize().ok() };
        let Destination::Directory(dir) = self else { return Ok(()) };
        let Some(real_dir) = real(dir) else { return Ok(()) };
        let is_replaced = |file: &PathBuf| {
            let real_file = file.file_name().filter(|&name| is_part_name(name)).and_then(|_| real(file));
            let relative = real_file.as_deref().and_then(|file| file.strip_prefix(&real_dir).ok());
            relative.is_some_and(|relative| partitions::is_replaced(relative, is_partitioned))
        };
        files
            .find(is_replaced)
            .map_or(Ok(()), |input| Err(Error::OutputIsInput { output: dir.clone(), input }))
    }

    /// Refuses an output that would replace one of these files. They are not looked at unless there is something to replace.
    pub fn check_against_files(&self, mut files: impl Iterator<Item = PathBuf>) -> Result<(), Error> {
        let refuse = |output: &Path, input| Err(Error::OutputIsInput { output: output.into(), input });
        let (output, replaced) = match self {
            Destination::Caller => return Ok(()),
            Destination::File(path) if is_remote(path) => {
                return files.find(|file| file == path).map_or(Ok(()), |input| refuse(path, input));
            }
            Destination::Directory(dir) if is_remote(dir) => {
                let is_part =
                    |file: &PathBuf| file.parent() == Some(dir) && file.file_name().is_some_and(is_part_name);
                return files.find(is_part).map_or(Ok(()), |input| refuse(dir, input));
            }
            Destination::Stdout => (Path::new("standard output"), vec![FileId::of_stream(io::stdout())]),
            Destination::File(path) => (path.as_path(), vec![FileId::of_path(path)]),
            Destination::Directory(dir) => {
                let parts = files_named(Stores::local(), dir, is_part_name).unwrap_or_default();
                (dir.as_path(), parts.iter().map(|part| FileId::of_path(part)).collect())
            }
        };
        if replaced.iter().all(Option::is_none) {
            return Ok(());
        }
        let is_replaced =
            |file: &PathBuf| FileId::of_path(file).is_some_and(|id| replaced.contains(&Some(id)));
        files.find(is_replaced).map_or(Ok(()), |input| refuse(output, input))
    }
}

/// The files directly in a directory that have certain names.
pub(crate) fn files_named(
    store: &dyn OutputStore,
    dir: &Path,
    is_wanted: impl Fn(&OsStr) -> bool,
) -> io::Result<Vec<PathBuf>> {
    let files = store.entries_where(dir, &|entry| entry.size.is_some() && is_wanted(&entry.name))?;
    Ok(files.into_iter().map(|entry| dir.join(entry.name)).collect())
}
