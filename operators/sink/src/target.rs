//! Makes the output appear whole or not at all.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_formats::OutputSpec;
use spilljoin_storage::{OutputFile, Stores, overlapping};
use spilljoin_types::Error;

use crate::destination::Destination;
use crate::file_writer::FileWriter;
use crate::parts_directory::PartsDirectory;
use crate::shared_file::SharedFile;

/// The files that one process writes. Dropping it without committing leaves nothing.
pub struct Target {
    files: Vec<(OutputFile, Arc<FileWriter>)>,
    /// Present if this process clears and seals a directory.
    directory: Option<PartsDirectory>,
}

impl Target {
    /// Opens the destination for the workers with these numbers.
    pub fn open(
        stores: &Stores,
        destination: &Destination,
        output: &OutputSpec,
        workers: Range<usize>,
        scratch_dir: &Path,
    ) -> Result<Self, Error> {
        let mut directory = None;
        let files = match destination {
            Destination::Stdout => vec![OutputFile::stdout()?],
            Destination::Caller => Vec::new(),
            Destination::File(path) => vec![OutputFile::create(&*stores.for_output(path)?, path)?],
            Destination::Directory(dir) => {
                let store = stores.for_output(dir)?;
                let extension = output.options.extension();
                // Each host may have a disk of its own, but all have the same bucket.
                if workers.start == 0 || destination.remote_path().is_none() {
                    directory = Some(PartsDirectory::open(Arc::clone(&store), dir, &extension)?);
                }
                overlapping(dir, workers, |worker| {
                    OutputFile::create_in(&*store, dir, &format!("part-{worker:05}.{extension}"))
                })?
            }
        };
        let mut target = Self::of_files(files, Some(output), scratch_dir)?;
        target.directory = directory;
        Ok(target)
    }

    /// Writes to files that have been started, one for each worker. Without an output, they are in no format.
    pub fn of_files(
        files: Vec<OutputFile>,
        output: Option<&OutputSpec>,
        scratch_dir: &Path,
    ) -> Result<Self, Error> {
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
        self.finish_files(self.directory.as_ref().is_some_and(PartsDirectory::replaces_files))?;
        self.directory.iter().try_for_each(PartsDirectory::verify)
    }

    /// Ends files that are published without clearing or sealing a directory. With `syncs`, it waits
    /// until they are on the disk.
    pub fn finish_files(&self, syncs: bool) -> Result<(), Error> {
        overlapping(&self.place(), &self.files, |(file, writer)| {
            writer.finish().and_then(|()| file.verify(syncs))
        })
        .map(drop)
    }

    /// The first step of committing: removes an older output from the directory. Processes that share
    /// a directory must all finish each step before any starts the next.
    pub fn clear(&self) -> Result<(), Error> {
        self.directory.iter().try_for_each(PartsDirectory::clear)
    }

    /// The second step: gives the files their names.
    pub fn publish(&mut self) -> Result<(), Error> {
        overlapping(&self.place(), &mut self.files, |(file, _)| file.commit()).map(drop)
    }

    /// The last step: marks the directory as complete.
    pub fn seal(&mut self) -> Result<(), Error> {
        self.directory.iter_mut().try_for_each(PartsDirectory::seal)
    }

    /// Where the files are.
    fn place(&self) -> PathBuf {
        self.files.first().map(|(file, _)| file.name().into()).unwrap_or_default()
    }
}

impl Drop for Target {
    fn drop(&mut self) {
        self.files.iter().for_each(|(file, _)| file.upload().discard());
        self.directory.iter().for_each(PartsDirectory::discard);
    }
}
