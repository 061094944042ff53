//! Writes one worker's partitions, one file after the other.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use spilljoin_formats::{Block, BlockWriter, OutputSpec};
use spilljoin_platform::lock;
use spilljoin_storage::{OutputFile, OutputStore, is_remote, overlapping};
use spilljoin_types::Error;

use super::StagedPart;
use crate::file_writer::FileWriter;

/// In a bucket, small files wait until they are so many or have so many bytes, and then share their round trips.
const MOST_WAITING: usize = 16;
const MOST_WAITING_BYTES: u64 = 1 << 20;

pub(crate) struct PartitionWriter {
    pub store: Arc<dyn OutputStore>,
    pub part: StagedPart,
    /// Takes the lines of the part's list.
    list: Arc<FileWriter>,
    output: OutputSpec,
    scratch_dir: PathBuf,
    files: Mutex<Files>,
}

#[derive(Default)]
struct Files {
    started: usize,
    /// With its folder.
    open: Option<(String, OutputFile, FileWriter)>,
    /// Those that are whole, and not yet staged.
    waiting: Vec<OutputFile>,
    waiting_bytes: u64,
}

impl PartitionWriter {
    pub fn new(
        store: Arc<dyn OutputStore>,
        part: StagedPart,
        list: Arc<FileWriter>,
        output: OutputSpec,
        scratch_dir: PathBuf,
    ) -> Self {
        Self { store, part, list, output, scratch_dir, files: Mutex::default() }
    }

    fn end_file(&self, files: &mut Files) -> Result<(), Error> {
        let Some((folder, file, writer)) = files.open.take() else { return Ok(()) };
        let size = writer.finish()?;
        self.list.write(Block { index: &[], parts: &[StagedPart::line(&folder, size).as_bytes()] })?;
        files.waiting.push(file);
        files.waiting_bytes += size;
        let may_wait = files.waiting.len() < MOST_WAITING && files.waiting_bytes < MOST_WAITING_BYTES;
        if may_wait && is_remote(&self.part.list) { Ok(()) } else { self.stage(files) }
    }

    fn stage(&self, files: &mut Files) -> Result<(), Error> {
        files.waiting_bytes = 0;
        let commit = |mut file: OutputFile| file.verify(false).and_then(|()| file.commit());
        overlapping(&self.part.list, std::mem::take(&mut files.waiting), commit).map(drop)
    }

    /// Stages the last files.
    pub fn finish(&self) -> Result<(), Error> {
        let files = &mut *lock(&self.files);
        self.end_file(files)?;
        self.stage(files)
    }

    /// Gives up the files that are not staged, unless a worker that was left behind is busy with them.
    pub fn discard(&self) {
        self.list.close();
        if let Ok(mut files) = self.files.try_lock() {
            files.waiting.iter().for_each(|file| file.upload().discard());
            *files = Files::default();
        }
    }
}

impl BlockWriter for PartitionWriter {
    fn start_partition(&self, folder: &str) -> Result<(), Error> {
        let files = &mut *lock(&self.files);
        self.end_file(files)?;
        // This fails once the output has been given up, so that nothing is staged anew.
        self.list.write(Block { index: &[], parts: &[] })?;
        if files.started == 0 {
            let path = self.part.files();
            self.store.create_dir(&path).map_err(|source| Error::Write { path, source })?;
        }
        let file = OutputFile::create_staged(&*self.store, &self.part.file(files.started))?;
        let writer = FileWriter::new(&file, Some(&self.output), &self.scratch_dir)?;
        files.started += 1;
        files.open = Some((folder.into(), file, writer));
        Ok(())
    }

    fn write(&self, block: Block) -> Result<(), Error> {
        match &lock(&self.files).open {
            Some((.., writer)) => writer.write(block),
            None if block.length() == 0 => Ok(()),
            None => Err(Error::OutputClosed),
        }
    }

    fn is_busy(&self) -> bool {
        false
    }
}
