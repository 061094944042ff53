//! Where the output goes, and whether it may go there.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::unwritable;
use crate::{Compression, Error, Format, Input, OutputOptions};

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
            _ if path.is_dir() => Destination::Directory(path),
            _ => Destination::File(path),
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
            Destination::Caller => (Some(Format::Arrow), None),
        };
        let format = format.or(natural).unwrap_or(Format::Csv);
        let default = if format == Format::Parquet { Compression::Snappy } else { Compression::None };
        match (format, compression.or(implied).unwrap_or(default)) {
            (_, compression) if implied.is_some_and(|implied| implied != compression) => {
                Err(format!("--compression {compression} contradicts the output's extension"))
            }
            (
                Format::Csv | Format::Tsv | Format::Jsonl | Format::Arrow | Format::ArrowStream,
                compression @ Compression::Snappy,
            )
            | (Format::Arrow | Format::ArrowStream, compression @ Compression::Gzip) => {
                Err(format!("{format} output cannot be compressed with {compression}; use zstd"))
            }
            (_, compression) => Ok(OutputOptions { format, compression, escape_formulas: false }),
        }
    }

    /// Refuses to replace a file of the input, under whatever name.
    pub fn check_against(&self, input: &Path) -> Result<(), Error> {
        let identity = |metadata: io::Result<fs::Metadata>| {
            metadata.ok().filter(fs::Metadata::is_file).map(|m| (m.dev(), m.ino()))
        };
        let (output, replaced) = match self {
            Destination::Stdout => {
                ("standard output".into(), vec![descriptor(io::stdout()).and_then(|file| file.metadata())])
            }
            Destination::Caller => return Ok(()),
            Destination::File(path) => (path.clone(), vec![fs::metadata(path)]),
            Destination::Directory(dir) => {
                (dir.clone(), older_parts(dir).unwrap_or_default().iter().map(fs::metadata).collect())
            }
        };
        let replaced: Vec<_> = replaced.into_iter().filter_map(identity).collect();
        let metadata =
            |path: &Path| if path == "-" { descriptor(io::stdin())?.metadata() } else { fs::metadata(path) };
        match Input::list(input)
            .into_iter()
            .find(|path| identity(metadata(path)).is_some_and(|file| replaced.contains(&file)))
        {
            Some(path) => Err(Error::OutputIsInput { output, input: path }),
            None => Ok(()),
        }
    }
}

pub(super) fn descriptor(stream: impl AsFd) -> io::Result<File> {
    Ok(stream.as_fd().try_clone_to_owned()?.into())
}

pub(super) fn older_parts(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let is_part = |entry: &fs::DirEntry| {
        let name = entry.file_name();
        let number = name.as_encoded_bytes().strip_prefix(b"part-").and_then(|rest| rest.get(..5));
        number.is_some_and(|digits| digits.iter().all(u8::is_ascii_digit)) && !entry.path().is_dir()
    };
    let entries = fs::read_dir(dir)?.collect::<io::Result<Vec<_>>>()?;
    Ok(entries.into_iter().filter(is_part).map(|entry| entry.path()).collect())
}
