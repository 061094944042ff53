//! Appends blocks to one file, between whatever its format has at either end.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use spilljoin_formats::{Block, BlockWriter, FileFraming, OutputSpec};
use spilljoin_platform::lock;
use spilljoin_storage::OutputFile;
use spilljoin_types::Error;

/// A large block is written in pieces the size of a frame. The page cache allocates by the size of a
/// write, so it can then reuse what spilled partitions have just freed, in place of memory that is cold.
const LARGE_BLOCK: u64 = 2 << 20;
const PIECE_BYTES: usize = 32 << 10;

/// One output file being written.
pub struct FileWriter {
    name: PathBuf,
    closed: AtomicBool,
    state: Mutex<WrittenFile>,
}

struct WrittenFile {
    file: Box<dyn Write + Send>,
    framing: Box<dyn FileFraming>,
    /// The bytes written. Nothing is until the first block, so that an early failure prints nothing.
    offset: Option<u64>,
}

/// Adds what is written to an offset.
struct Measured<W>(W, u64);

impl<W: Write> Write for Measured<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|&length| self.1 += length as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

struct NoFraming;

impl FileFraming for NoFraming {
    fn head(&self) -> &[u8] {
        &[]
    }
}

impl FileWriter {
    /// Without an output's format, the file has nothing but its blocks.
    pub(crate) fn new(
        file: &OutputFile,
        output: Option<&OutputSpec>,
        scratch_dir: &Path,
    ) -> Result<Self, Error> {
        let framing = match output {
            Some(output) => output.writer()?.framing(output, scratch_dir)?,
            None => Box::new(NoFraming),
        };
        Ok(Self {
            name: file.name().into(),
            closed: AtomicBool::new(false),
            state: Mutex::new(WrittenFile { file: file.upload().writer(), framing, offset: None }),
        })
    }

    /// Appends a block of `length` bytes, which `copy` writes.
    pub fn append(
        &self,
        index: &[u8],
        length: u64,
        copy: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Error> {
        let mut state = lock(&self.state);
        if self.closed.load(SeqCst) {
            return Err(Error::OutputClosed);
        }
        let appended = state.begin().and_then(|offset| {
            state.framing.note(index, offset)?;
            state.offset = Some(offset + length);
            copy(&mut state.file)
        });
        appended.map_err(|source| self.failed(source))
    }

    /// Refuses all further blocks, and tells whether any byte may have been written.
    pub(crate) fn close(&self) -> bool {
        self.closed.store(true, SeqCst);
        self.state.try_lock().map_or(true, |state| state.offset.is_some())
    }

    /// Ends the file, and gives its size.
    pub(crate) fn finish(&self) -> Result<u64, Error> {
        let state = &mut *lock(&self.state);
        let ended = state.begin().and_then(|offset| {
            let mut end = Measured(&mut state.file, offset);
            state.framing.finish(&mut end).map(|()| end.1)
        });
        ended.map_err(|source| self.failed(source))
    }

    fn failed(&self, source: io::Error) -> Error {
        match source.kind() {
            io::ErrorKind::BrokenPipe => Error::OutputClosed,
            _ => Error::Write { path: self.name.clone(), source },
        }
    }
}

impl WrittenFile {
    fn begin(&mut self) -> io::Result<u64> {
        if self.offset.is_none() {
            self.file.write_all(self.framing.head())?;
        }
        Ok(*self.offset.get_or_insert(self.framing.head().len() as u64))
    }
}

impl BlockWriter for FileWriter {
    fn write(&self, block: Block) -> Result<(), Error> {
        let mut pieces = block.parts.iter().flat_map(|part| part.chunks(PIECE_BYTES));
        self.append(block.index, block.length(), |mut file| match block.length() {
            ..LARGE_BLOCK => block.write_to(&mut file),
            _ => pieces.try_for_each(|piece| file.write_all(piece)),
        })
    }

    fn is_busy(&self) -> bool {
        self.state.try_lock().is_err()
    }
}
