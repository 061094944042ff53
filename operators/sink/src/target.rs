//! Makes the output appear whole or not at all.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_formats::OutputSpec;
use spilljoin_storage::{OutputFile, RESUME_DIR, SUCCESS, Store, is_unfinished_part, store_for};
use spilljoin_types::Error;

use crate::destination::{Destination, older_parts};
use crate::file_writer::FileWriter;
use crate::shared_file::SharedFile;

/// The files that one process writes. Dropping it without committing leaves nothing.
pub struct Target {
    files: Vec<(OutputFile, Arc<FileWriter>)>,
    directory: Option<PartsDirectory>,
}

struct PartsDirectory {
    store: &'static dyn Store,
    path: PathBuf,
    /// The marker. It is made with the parts, so that it cannot fail once older ones are gone.
    success: OutputFile,
}

impl Target {
    /// Opens the destination for the workers with these numbers.
    pub fn open(
        destination: &Destination,
        output: &OutputSpec,
        workers: Range<usize>,
        scratch_dir: &Path,
    ) -> Result<Self, Error> {
        let mut directory = None;
        let files = match destination {
            Destination::Stdout => vec![OutputFile::stdout()?],
            Destination::Caller => Vec::new(),
            Destination::File(path) => vec![OutputFile::create(path)?],
            Destination::Directory(dir) => {
                let extension = output.options.extension();
                let parts = workers
                    .map(|worker| OutputFile::create_in(dir, &format!("part-{worker:05}.{extension}")));
                let parts = parts.collect::<Result<_, _>>()?;
                let success = OutputFile::create_in(dir, SUCCESS)?;
                directory = Some(PartsDirectory { store: store_for(dir)?, path: dir.clone(), success });
                parts
            }
        };
        Ok(Self { directory, ..Self::of_files(files, output, scratch_dir)? })
    }

    /// Writes to files that have been started, one for each worker.
    pub fn of_files(files: Vec<OutputFile>, output: &OutputSpec, scratch_dir: &Path) -> Result<Self, Error> {
        let with_writer = |file: OutputFile| {
            FileWriter::new(&file, output, scratch_dir).map(|writer| (file, Arc::new(writer)))
        };
        Ok(Self { files: files.into_iter().map(with_writer).collect::<Result<_, _>>()?, directory: None })
    }

    /// The file of one of this process's workers, counting from 0.
    pub fn file(&self, worker: usize) -> Arc<FileWriter> {
        Arc::clone(&self.files[worker.min(self.files.len() - 1)].1)
    }

    /// Starts a single file, and tells other processes on this machine how to append to it. That suits
    /// only a file that is not yet visible, and whose format has no footer.
    pub fn share(&self, output: &OutputSpec) -> Result<Option<SharedFile>, Error> {
        let [(file, writer)] = &self.files[..] else { return Ok(None) };
        if file.upload().is_in_place() || !output.options.format.is_text() {
            return Ok(None);
        }
        writer.append(&[], 0, |_| Ok(()))?;
        Ok(file.upload().shared_path().map(|path| SharedFile { name: file.name().into(), path }))
    }

    /// Stops all writing, and tells whether bytes have gone where they cannot be taken back.
    pub fn abandon(&self) -> bool {
        self.files.iter().filter(|(file, writer)| writer.close() && file.upload().is_in_place()).count() > 0
    }

    /// Ends the files, and makes sure that they are written. After this, committing needs no more room on
    /// the disk, and an older output may go.
    pub fn finish(&self) -> Result<(), Error> {
        let Some(directory) = &self.directory else { return self.finish_files(false) };
        let has_older_parts =
            older_parts(directory.store, &directory.path).is_ok_and(|parts| !parts.is_empty());
        self.finish_files(has_older_parts)?;
        directory.success.verify(false)
    }

    /// The same, for files that are published without clearing or sealing a directory. With `syncs`, it waits
    /// until they are on the disk.
    pub fn finish_files(&self, syncs: bool) -> Result<(), Error> {
        for (file, writer) in &self.files {
            writer.finish()?;
            file.verify(syncs)?;
        }
        Ok(())
    }

    /// The first step of committing: removes an older output from the directory. Processes that share
    /// a directory must all finish each step before any starts the next.
    pub fn clear(&self) -> Result<(), Error> {
        let Some(PartsDirectory { store, path, .. }) = &self.directory else { return Ok(()) };
        remove_older_output(*store, path).map_err(|source| Error::Write { path: path.clone(), source })
    }

    /// The second step: gives the files their names.
    pub fn publish(&mut self) -> Result<(), Error> {
        self.files.iter_mut().try_for_each(|(file, _)| file.commit())
    }

    /// The last step: marks the directory as complete.
    pub fn seal(&mut self) -> Result<(), Error> {
        self.directory.as_mut().map_or(Ok(()), |directory| directory.success.commit())
    }
}

fn remove_older_output(store: &dyn Store, dir: &Path) -> io::Result<()> {
    store.create_dir(dir)?;
    store.remove(&dir.join(SUCCESS))?;
    store.remove_dir(&dir.join(RESUME_DIR))?;
    let mut unfinished = store.files_in(dir)?;
    unfinished.retain(|path| path.file_name().is_some_and(is_unfinished_part));
    older_parts(store, dir)?.iter().chain(&unfinished).try_for_each(|part| store.remove(part))
}
