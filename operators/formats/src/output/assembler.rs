//! Appends blocks to one file, between whatever its format has at either end.

use std::fs::File;
use std::io::{self, IoSlice, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use spilljoin_platform::lock;

use super::{Block, BlockWriter, OutputFile, arrow, text};
use crate::parquet::FileFooter;
use crate::{Error, Format, Layout};

/// A large block is written in pieces the size of a frame. The page cache allocates by the size of a
/// write, so it can then reuse what spilled partitions have just freed, in place of memory that is cold.
const LARGE_BLOCK: u64 = 2 << 20;
const PIECE_BYTES: usize = 32 << 10;

/// What surrounds a format's blocks.
pub(crate) trait Envelope: Send {
    fn head(&self) -> &[u8];

    /// Takes note of a block that starts at `offset`.
    fn note(&mut self, _index: &[u8], _offset: u64) -> io::Result<()> {
        Ok(())
    }

    fn finish(&mut self, _out: &mut dyn Write) -> io::Result<()> {
        Ok(())
    }
}

/// One output file being written.
pub struct Assembler {
    name: PathBuf,
    closed: AtomicBool,
    state: Mutex<State>,
}

struct State {
    file: Arc<File>,
    envelope: Box<dyn Envelope>,
    /// The bytes written. Nothing is until the first block, so that an early failure prints nothing.
    offset: Option<u64>,
}

impl Assembler {
    pub(super) fn new(file: &OutputFile, layout: &Layout, scratch_dir: &Path) -> Result<Self, Error> {
        let envelope: Box<dyn Envelope> = match layout.output.format {
            Format::Parquet => {
                Box::new(FileFooter::new(&layout.schema(), scratch_dir).map_err(Error::encode)?)
            }
            Format::Arrow => Box::new(arrow::FileFooter::new(layout).map_err(Error::encode)?),
            Format::ArrowStream => Box::new(arrow::StreamEnds::new(layout).map_err(Error::encode)?),
            _ => Box::new(text::Header::new(layout).map_err(Error::encode)?),
        };
        Ok(Self {
            name: file.name().into(),
            closed: AtomicBool::new(false),
            state: Mutex::new(State { file: file.file(), envelope, offset: None }),
        })
    }

    /// Appends a block of `length` bytes, which `copy` writes.
    pub fn append(
        &self,
        index: &[u8],
        length: u64,
        copy: impl FnOnce(&File) -> io::Result<()>,
    ) -> Result<(), Error> {
        let mut state = lock(&self.state);
        if self.closed.load(SeqCst) {
            return Err(Error::OutputClosed);
        }
        let appended = state.begin().and_then(|offset| {
            state.envelope.note(index, offset)?;
            state.offset = Some(offset + length);
            copy(&state.file)
        });
        appended.map_err(|source| self.failed(source))
    }

    /// Refuses all further blocks, and tells whether any byte may have been written.
    pub(super) fn close(&self) -> bool {
        self.closed.store(true, SeqCst);
        self.state.try_lock().map_or(true, |state| state.offset.is_some())
    }

    /// Ends the file.
    pub(super) fn finish(&self) -> Result<(), Error> {
        let state = &mut *lock(&self.state);
        state
            .begin()
            .and_then(|_| state.envelope.finish(&mut &*state.file))
            .map_err(|source| self.failed(source))
    }

    fn failed(&self, source: io::Error) -> Error {
        match source.kind() {
            io::ErrorKind::BrokenPipe => Error::OutputClosed,
            _ => Error::Write { path: self.name.clone(), source },
        }
    }
}

impl State {
    fn begin(&mut self) -> io::Result<u64> {
        if self.offset.is_none() {
            self.file.write_all(self.envelope.head())?;
        }
        Ok(*self.offset.get_or_insert(self.envelope.head().len() as u64))
    }
}

impl BlockWriter for Assembler {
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

impl Block<'_> {
    /// The bytes in all the parts.
    pub fn length(&self) -> u64 {
        self.parts.iter().map(|part| part.len() as u64).sum()
    }

    /// Writes the parts, in as few calls as the system allows.
    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        let mut parts: Vec<_> =
            self.parts.iter().filter(|part| !part.is_empty()).map(|part| IoSlice::new(part)).collect();
        let mut parts = &mut parts[..];
        while !parts.is_empty() {
            match out.write_vectored(parts) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(written) => IoSlice::advance_slices(&mut parts, written),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
