//! Makes the output appear whole or not at all.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use spilljoin_formats::{BlockWriter, OutputSpec};
use spilljoin_storage::{OutputFile, OutputStore, Stores, is_remote, overlapping};
use spilljoin_types::Error;

use crate::destination::Destination;
use crate::file_writer::FileWriter;
use crate::partitions::{PartitionWriter, StagedPart};
use crate::parts_directory::PartsDirectory;
use crate::shared_file::SharedFile;
use crate::staging::Staging;

/// The files that one process writes. Dropping it without committing leaves nothing.
pub struct Target {
    /// With partitions, these are only the lists of the workers' files.
    files: Vec<(OutputFile, Arc<FileWriter>)>,
    partitions: Vec<Arc<PartitionWriter>>,
    /// Present if this process clears and seals a directory.
    directory: Option<PartsDirectory>,
    /// Present if it moves partitions to their folders.
    staging: Option<Staging>,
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
        let files = match destination {
            Destination::Stdout => vec![OutputFile::stdout()?],
            Destination::Caller => Vec::new(),
            Destination::File(path) => vec![OutputFile::create(&*stores.for_output(path)?, path)?],
            Destination::Directory(dir) => {
                return Self::in_directory(stores.for_output(dir)?, dir, output, workers, scratch_dir);
            }
        };
        Self::of_files(files, Some(output), scratch_dir)
    }

    fn in_directory(
        store: Arc<dyn OutputStore>,
        dir: &Path,
        output: &OutputSpec,
        workers: Range<usize>,
        scratch_dir: &Path,
    ) -> Result<Self, Error> {
        // Each host may have a disk of its own, but all have the same bucket.
        let is_first = workers.start == 0 || !is_remote(dir);
        let directory =
            is_first.then(|| PartsDirectory::open(Arc::clone(&store), dir, output.options)).transpose()?;
        let names = workers.map(|worker| format!("part-{worker:05}.{}", output.options.extension()));
        let mut target;
        if output.options.is_partitioned {
            let staging = Staging::new(Arc::clone(&store), dir);
            let start = |part: StagedPart| {
                let name = part.list.file_name().unwrap_or_default().to_string_lossy();
                OutputFile::create_in(&*store, &staging.path, &name).map(|list| (list, part.clone()))
            };
            let lists = overlapping(dir, names.map(|name| staging.part(name)), start)?;
            target = Self::of_lists(&store, lists, output, scratch_dir)?;
            target.staging = Some(staging);
        } else {
            let files = overlapping(dir, names, |name| OutputFile::create_in(&*store, dir, &name))?;
            target = Self::of_files(files, Some(output), scratch_dir)?;
        }
        target.directory = directory;
        Ok(target)
    }

    /// Writes partitions, given each worker's list that has been started.
    pub fn of_lists(
        store: &Arc<dyn OutputStore>,
        lists: Vec<(OutputFile, StagedPart)>,
        output: &OutputSpec,
        scratch_dir: &Path,
    ) -> Result<Self, Error> {
        let (files, parts): (_, Vec<_>) = lists.into_iter().unzip();
        let mut target = Self::of_files(files, None, scratch_dir)?;
        let writer = |(part, (_, list)): (_, &(_, Arc<FileWriter>))| {
            PartitionWriter::new(
                Arc::clone(store),
                part,
                Arc::clone(list),
                output.clone(),
                scratch_dir.into(),
            )
            .into()
        };
        target.partitions = parts.into_iter().zip(&target.files).map(writer).collect();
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
        let files = files.into_iter().map(with_writer).collect::<Result<_, _>>()?;
        Ok(Self { files, partitions: Vec::new(), directory: None, staging: None })
    }

    /// The file of one of this process's workers, counting from 0.
    pub fn file(&self, worker: usize) -> Arc<FileWriter> {
        Arc::clone(&self.files[worker.min(self.files.len() - 1)].1)
    }

    /// What takes such a worker's blocks: that file, or its partitions.
    pub fn writer(&self, worker: usize) -> Arc<dyn BlockWriter> {
        self.partitions.get(worker).map_or_else(|| self.file(worker) as _, |own| Arc::clone(own) as _)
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
    /// the disk but for the folders of partitions, and an older output may go.
    pub fn finish(&self) -> Result<(), Error> {
        self.staging.iter().try_for_each(Staging::create)?;
        self.finish_files(self.directory.as_ref().is_some_and(PartsDirectory::replaces_files))?;
        self.directory.iter().try_for_each(PartsDirectory::verify)
    }

    /// Ends files that are published without clearing or sealing a directory. With `syncs`, it waits
    /// until they are on the disk.
    pub fn finish_files(&self, syncs: bool) -> Result<(), Error> {
        self.partitions.iter().try_for_each(|own| own.finish())?;
        if let Some(own) = self.partitions.first().filter(|_| syncs) {
            let dir = own.part.list.parent().unwrap_or(Path::new("."));
            own.store.sync_all(dir).map_err(|source| Error::Write { path: dir.into(), source })?;
        }
        let finish =
            |(file, writer): &(OutputFile, Arc<FileWriter>)| writer.finish().and_then(|_| file.verify(syncs));
        overlapping(&self.place(), &self.files, finish).map(drop)
    }

    /// The first step of committing: removes an older output from the directory. Processes that share
    /// a directory must all finish each step before any starts the next.
    pub fn clear(&self) -> Result<(), Error> {
        self.directory.iter().try_for_each(PartsDirectory::clear)
    }

    /// The second step: gives the files their names.
    pub fn publish(&mut self) -> Result<(), Error> {
        overlapping(&self.place(), &mut self.files, |(file, _)| file.commit())?;
        let parts = self.partitions.iter().map(|own| &own.part);
        self.staging.as_ref().map_or(Ok(()), |staging| staging.publish(parts))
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
        self.partitions.iter().for_each(|own| own.discard());
        self.files.iter().for_each(|(file, _)| file.upload().discard());
        self.directory.iter().for_each(PartsDirectory::discard);
    }
}
