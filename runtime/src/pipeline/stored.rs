//! The rows that one step of a resumable query stores for a later one.
//!
//! A worker's file has checksummed blocks of rows, then a block with a *summary* for the operator, and then the offset
//! of that block.

use std::io::{self, Read};
use std::sync::Arc;

use spilljoin_formats::{Allowance, Block, BlockWriter};
use spilljoin_frames::RowBuffer;
use spilljoin_query::Origin;
use spilljoin_spill::{BLOCK_BYTES, BlockCodec, SpillCompression};
use spilljoin_storage::{InputFile, RangeReader, is_remote};

use super::task::Task;
use crate::error::Error;
use crate::exchange::Host;

const OFFSET_BYTES: u64 = size_of::<u64>() as u64;
/// The buffers that any worker has hold a block of this length.
const USUAL_BLOCK_BYTES: usize = 4 * BLOCK_BYTES;
const MOST_SUMMARY_BYTES: usize = 4 << 20;

/// Writes this worker's file.
pub(crate) struct StoredWriter {
    file: Arc<dyn BlockWriter>,
    codec: BlockCodec,
    compresses: bool,
    waiting: RowBuffer,
    offset: u64,
}

impl StoredWriter {
    /// Takes rows that are laid end to end.
    pub fn push(&mut self, rows: &[u8]) -> Result<(), Error> {
        if self.waiting.bytes().len() + rows.len() > BLOCK_BYTES {
            self.flush()?;
        }
        if rows.len() > BLOCK_BYTES {
            return self.write(rows);
        }
        self.waiting.extend(rows);
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Error> {
        let mut waiting = std::mem::take(&mut self.waiting);
        if !waiting.bytes().is_empty() {
            self.write(waiting.bytes())?;
        }
        waiting.clear(BLOCK_BYTES);
        self.waiting = waiting;
        Ok(())
    }

    fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let block = self.codec.encode(bytes, self.compresses);
        self.offset += block.len() as u64;
        Ok(self.file.write(Block { index: &[], parts: &[block] })?)
    }

    pub fn finish(mut self, summary: &[u8]) -> Result<(), Error> {
        self.flush()?;
        let offset = self.offset.to_le_bytes();
        self.write(summary)?;
        Ok(self.file.write(Block { index: &[], parts: &[&offset] })?)
    }
}

impl Task<'_> {
    /// Present if the stage is to store the rows that it takes in, and to give none.
    pub fn storing(&self) -> Option<StoredWriter> {
        let file =
            self.worker.writer.borrow().clone().filter(|_| self.plan().storing_stage == Some(self.id))?;
        let compresses = match self.job().spill_compression {
            SpillCompression::Auto => self.job().resume_dir().is_some_and(is_remote),
            chosen => chosen == SpillCompression::Lz4,
        };
        Some(StoredWriter {
            file,
            codec: BlockCodec::default(),
            compresses,
            waiting: RowBuffer::default(),
            offset: 0,
        })
    }

    /// Whether an earlier step has stored them.
    pub fn has_stored(&self) -> bool {
        self.stage().inputs.first().is_some_and(|input| input.origin == Origin::Stored)
    }

    /// Gives the rows of the files that this worker is to read, some at a time.
    pub fn read_stored(&self, mut visit: impl FnMut(&[u8]) -> Result<(), Error>) -> Result<(), Error> {
        let longest_row = self.plan().terms.lowest.longest_row;
        for file in self.stored_files() {
            let [mut blocks, _] = parts_of(file)?;
            let mut codec = BlockCodec::default();
            while blocks.position < blocks.end {
                let make_room = |length: usize| match length.saturating_sub(USUAL_BLOCK_BYTES) as u64 {
                    0 => Ok(()),
                    // A row has both a key and a payload.
                    beyond => self.make_room(Allowance {
                        row: (length as u64).min(longest_row).max(beyond / 2),
                        pages: 0,
                    }),
                };
                visit(next_block(file, &mut blocks, &mut codec, make_room)?)?;
                self.pause(std::time::Duration::ZERO);
            }
        }
        Ok(())
    }

    /// Gives the summary of each of those files.
    pub fn read_summaries(&self, mut visit: impl FnMut(&[u8]) -> Result<(), Error>) -> Result<(), Error> {
        self.stored_files().try_for_each(|file| {
            let [_, mut summary] = parts_of(file)?;
            let check = |length| if length > MOST_SUMMARY_BYTES { Err(damaged(file)) } else { Ok(()) };
            visit(next_block(file, &mut summary, &mut BlockCodec::default(), check)?)
        })
    }

    fn stored_files(&self) -> impl Iterator<Item = &InputFile> {
        let stored = self.worker.resources.stored.iter();
        stored
            .filter(|(part, _)| (part.stage, part.worker) == (self.id, self.endpoint().index()))
            .map(|(_, file)| file)
    }
}

fn damaged(file: &InputFile) -> Error {
    Error::DamagedSlice(file.path.clone())
}

fn unreadable(file: &InputFile, source: io::Error) -> Error {
    if source.kind() == io::ErrorKind::UnexpectedEof { damaged(file) } else { file.unreadable(source).into() }
}

/// A file's blocks of rows, and its summary.
fn parts_of(file: &InputFile) -> Result<[RangeReader; 2], Error> {
    let whole = file.range().map_err(|source| unreadable(file, source))?;
    let end = whole.end.checked_sub(OFFSET_BYTES).ok_or_else(|| damaged(file))?;
    let mut offset = [0; OFFSET_BYTES as usize];
    whole.read_at(&mut offset, end).map_err(|source| unreadable(file, source))?;
    let offset =
        Some(u64::from_le_bytes(offset)).filter(|&offset| offset < end).ok_or_else(|| damaged(file))?;
    let mut header = [0; BlockCodec::HEADER_BYTES];
    whole.read_at(&mut header, offset).map_err(|source| unreadable(file, source))?;
    // The offset of an earlier block would otherwise pass for that of the summary.
    if offset + BlockCodec::lengths(&header).0 as u64 != end {
        return Err(damaged(file));
    }
    Ok([whole.slice(0, offset), whole.slice(offset, end)])
}

/// `make_room` is told the length of the block's rows first.
fn next_block<'a>(
    file: &InputFile,
    blocks: &mut RangeReader,
    codec: &'a mut BlockCodec,
    make_room: impl FnOnce(usize) -> Result<(), Error>,
) -> Result<&'a [u8], Error> {
    let mut header = [0; BlockCodec::HEADER_BYTES];
    blocks.read_exact(&mut header).map_err(|source| unreadable(file, source))?;
    let (stored, rows) = BlockCodec::lengths(&header);
    if stored > header.len() + rows || (stored - header.len()) as u64 > blocks.end - blocks.position {
        return Err(damaged(file));
    }
    make_room(rows)?;
    codec.read(&header, blocks).map_err(|source| unreadable(file, source))?.ok_or_else(|| damaged(file))
}
