//! Where the output goes, and whether it may go there.

use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use spilljoin_formats::{Compression, Format, OutputOptions};
use spilljoin_storage::{FileId, Store, store_for};
use spilljoin_types::Error;

use crate::unwritable;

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
        Ok(OutputOptions { format, compression, escape_formulas: false })
    }

    /// Refuses to replace a file of the input, under whatever name.
    pub fn check_against(&self, input: &Path) -> Result<(), Error> {
        let (output, replaced) = match self {
            Destination::Caller => return Ok(()),
            Destination::Stdout => (Path::new("standard output"), vec![FileId::of_stream(io::stdout())]),
            Destination::File(path) => (path.as_path(), vec![FileId::of_path(path)]),
            Destination::Directory(dir) => {
                let parts = older_parts(store_for(dir)?, dir).unwrap_or_default();
                (dir.as_path(), parts.iter().map(|part| FileId::of_path(part)).collect())
            }
        };
        // An input that cannot be listed is for its reader to report.
        for file in store_for(input)?.list(input).unwrap_or_default() {
            if FileId::of_path(&file.path).is_some_and(|id| replaced.contains(&Some(id))) {
                return Err(Error::OutputIsInput { output: output.into(), input: file.path });
            }
        }
        Ok(())
    }
}

/// The part files that an earlier job left in a directory.
pub(crate) fn older_parts(store: &dyn Store, dir: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = store.files_in(dir)?;
    files.retain(|path| {
        let name = path.file_name().unwrap_or_default().as_encoded_bytes();
        let number = name.strip_prefix(b"part-").and_then(|rest| rest.get(..5));
        number.is_some_and(|digits| digits.iter().all(u8::is_ascii_digit))
    });
    Ok(files)
}
