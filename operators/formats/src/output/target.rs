//! Where the output goes, and making it appear whole or not at all.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Assembler, OutputFile, SharedFile};
use crate::{Compression, Error, Format, Input, Layout, OutputOptions};

const SUCCESS: &str = "_SUCCESS";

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

    /// The format and compression, from what was asked for and what the path implies, or how the two
    /// contradict each other. `usual` is the format of a directory's files.
    pub fn options(
        &self,
        format: Option<Format>,
        compression: Option<Compression>,
        usual: Format,
    ) -> Result<OutputOptions, String> {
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

fn descriptor(stream: impl AsFd) -> io::Result<File> {
    Ok(stream.as_fd().try_clone_to_owned()?.into())
}

fn older_parts(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let is_part = |entry: &fs::DirEntry| {
        let name = entry.file_name();
        let number = name.as_encoded_bytes().strip_prefix(b"part-").and_then(|rest| rest.get(..5));
        number.is_some_and(|digits| digits.iter().all(u8::is_ascii_digit)) && !entry.path().is_dir()
    };
    let entries = fs::read_dir(dir)?.collect::<io::Result<Vec<_>>>()?;
    Ok(entries.into_iter().filter(is_part).map(|entry| entry.path()).collect())
}

/// The files that one process writes. Dropping it without committing leaves nothing.
pub struct Target {
    files: Vec<(OutputFile, Arc<Assembler>)>,
    directory: Option<PathBuf>,
}

impl Target {
    /// Opens the destination for the workers with these numbers.
    pub fn open(
        destination: &Destination,
        layout: &Layout,
        workers: Range<usize>,
        scratch_dir: &Path,
    ) -> Result<Self, Error> {
        let (files, directory) = match destination {
            Destination::Stdout => {
                (vec![OutputFile::in_place("standard output".as_ref(), descriptor(io::stdout()))?], None)
            }
            Destination::Caller => (Vec::new(), None),
            Destination::File(path) => (vec![OutputFile::create(path)?], None),
            Destination::Directory(dir) => {
                // The directory itself is made only on success.
                let existing = dir
                    .ancestors()
                    .find(|ancestor| ancestor.components().as_path().exists())
                    .unwrap_or(Path::new(""));
                let paths =
                    workers.map(|worker| dir.join(format!("part-{worker:05}.{}", layout.output.extension())));
                (
                    paths
                        .map(|path| OutputFile::pending(&path, path.clone(), existing))
                        .collect::<Result<_, _>>()?,
                    Some(dir.clone()),
                )
            }
        };
        let assemble = |file: OutputFile| {
            Assembler::new(&file, layout, scratch_dir).map(|assembler| (file, Arc::new(assembler)))
        };
        Ok(Self { files: files.into_iter().map(assemble).collect::<Result<_, _>>()?, directory })
    }

    /// The file of one of this process's workers, counting from 0.
    pub fn file(&self, worker: usize) -> Arc<Assembler> {
        Arc::clone(&self.files[worker.min(self.files.len() - 1)].1)
    }

    /// Starts a single file, and tells other processes on this machine how to append to it. That suits
    /// only a file that is not yet visible, and whose format has no footer.
    pub fn share(&self, layout: &Layout) -> Result<Option<SharedFile>, Error> {
        let [(file, assembler)] = &self.files[..] else { return Ok(None) };
        if file.is_in_place() || !layout.output.format.is_text() {
            return Ok(None);
        }
        assembler.append(&[], 0, |_| Ok(()))?;
        Ok(spilljoin_platform::path_for_others(&file.file())
            .map(|path| SharedFile { name: file.name().into(), path }))
    }

    /// Stops all writing, and tells whether bytes have gone where they cannot be taken back.
    pub fn abandon(&self) -> bool {
        self.files.iter().filter(|(file, assembler)| assembler.close() && file.is_in_place()).count() > 0
    }

    /// Ends the files. After this, committing needs no more room on the disk.
    pub fn finish(&self) -> Result<(), Error> {
        self.files.iter().try_for_each(|(_, assembler)| assembler.finish())
    }

    /// The first step of committing: removes an older output from the directory. Processes that share
    /// a directory must all finish each step before any starts the next.
    pub fn clear(&self) -> Result<(), Error> {
        self.in_directory(|dir| {
            fs::create_dir_all(dir)?;
            let remove = |path| {
                fs::remove_file(path).or_else(|error| {
                    if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) }
                })
            };
            remove(dir.join(SUCCESS))?;
            older_parts(dir)?.into_iter().try_for_each(remove)
        })
    }

    /// The second step: gives the files their names.
    pub fn publish(&mut self) -> Result<(), Error> {
        self.files.iter_mut().try_for_each(|(file, _)| file.publish())
    }

    /// The last step: marks the directory as complete.
    pub fn seal(&self) -> Result<(), Error> {
        self.in_directory(|dir| fs::write(dir.join(SUCCESS), ""))
    }

    fn in_directory(&self, act: impl FnOnce(&Path) -> io::Result<()>) -> Result<(), Error> {
        let Some(dir) = &self.directory else { return Ok(()) };
        act(dir).map_err(|source| Error::Write { path: dir.clone(), source })
    }
}
