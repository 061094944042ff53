//! Makes the output appear whole or not at all.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use super::destination::{descriptor, older_parts};
use super::{Assembler, Destination, OutputFile, SharedFile};
use crate::{Error, Layout};

const SUCCESS: &str = "_SUCCESS";

/// The files that one process writes. Dropping it without committing leaves nothing.
pub struct Target {
    files: Vec<(OutputFile, Arc<Assembler>)>,
    directory: Option<PartsDirectory>,
}

struct PartsDirectory {
    path: PathBuf,
    /// The marker. It is made with the parts, so that it cannot fail once older ones are gone.
    success: OutputFile,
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
                let pending = |name: &str| {
                    let path = dir.join(name);
                    OutputFile::pending(&path, path.clone(), existing)
                };
                let extension = layout.output.extension();
                let parts = workers.map(|worker| pending(&format!("part-{worker:05}.{extension}")));
                let parts = parts.collect::<Result<_, _>>()?;
                (parts, Some(PartsDirectory { path: dir.clone(), success: pending(SUCCESS)? }))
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

    /// Ends the files, and makes sure that they are written. After this, committing needs no more room on
    /// the disk, and an older output may go.
    pub fn finish(&self) -> Result<(), Error> {
        let Some(directory) = &self.directory else { return self.finish_files(false) };
        let has_older_parts = older_parts(&directory.path).is_ok_and(|parts| !parts.is_empty());
        self.finish_files(has_older_parts)?;
        directory.success.verify(false)
    }

    /// The same, for files that are published without clearing or sealing their directory.
    pub(super) fn finish_beside_older_parts(&self) -> Result<(), Error> {
        self.finish_files(false)
    }

    fn finish_files(&self, replaces_parts: bool) -> Result<(), Error> {
        for (file, assembler) in &self.files {
            assembler.finish()?;
            file.verify(replaces_parts || file.replaces_a_file())?;
        }
        Ok(())
    }

    /// The first step of committing: removes an older output from the directory. Processes that share
    /// a directory must all finish each step before any starts the next.
    pub fn clear(&self) -> Result<(), Error> {
        let Some(PartsDirectory { path, .. }) = &self.directory else { return Ok(()) };
        remove_older_output(path).map_err(|source| Error::Write { path: path.clone(), source })
    }

    /// The second step: gives the files their names.
    pub fn publish(&mut self) -> Result<(), Error> {
        self.files.iter_mut().try_for_each(|(file, _)| file.take_name())
    }

    /// The last step: marks the directory as complete.
    pub fn seal(&mut self) -> Result<(), Error> {
        self.directory.as_mut().map_or(Ok(()), |directory| directory.success.take_name())
    }
}

fn remove_older_output(dir: &Path) -> io::Result<()> {
    // Another process that shares the directory may have been first.
    let remove = |path| match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed,
    };
    fs::create_dir_all(dir)?;
    remove(dir.join(SUCCESS))?;
    older_parts(dir)?.into_iter().try_for_each(remove)
}
