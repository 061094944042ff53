//! Reading a run back.

use std::collections::VecDeque;

use super::block::{self, PageBuffer};
use super::file::Extent;
use super::{SPILL_BUFFER_BYTES, SpillFile};
use crate::Error;

/// Reads the blocks that a run had when the reader was made.
pub struct RunReader {
    /// The extent being read, and those after it.
    extents: VecDeque<Extent>,
    /// How much of the current extent has been read.
    position: u64,
    buffer: PageBuffer,
    /// The part of the buffer that is read but not yet handed out.
    start: usize,
    end: usize,
    unpacked: Vec<u8>,
}

impl RunReader {
    pub(super) fn new(extents: &[Extent]) -> Self {
        Self {
            extents: extents.iter().copied().collect(),
            position: 0,
            buffer: PageBuffer::default(),
            start: 0,
            end: 0,
            unpacked: Vec::new(),
        }
    }

    /// The rows of the next block.
    pub fn next(&mut self, file: &mut SpillFile) -> Result<Option<&[u8]>, Error> {
        if self.start == self.end && self.extents.front().is_some_and(|extent| extent.used == self.position) {
            self.extents.pop_front();
            self.position = 0;
        }
        let Some(&extent) = self.extents.front() else { return Ok(None) };
        self.fill(file, extent, file.padded(block::HEADER))?;
        let length = block::length(&self.buffer[self.start..]);
        self.fill(file, extent, file.padded(length))?;
        let stored = &self.buffer[self.start..self.start + length];
        self.start += file.padded(length);
        block::decode(stored, &mut self.unpacked).map(Some).ok_or_else(|| file.corrupt())
    }

    /// Reads on until the buffer has `needed` bytes. No block crosses the end of an extent.
    fn fill(&mut self, file: &mut SpillFile, extent: Extent, needed: usize) -> Result<(), Error> {
        let held = self.end - self.start;
        let unread = extent.used - self.position;
        if held >= needed {
            return Ok(());
        }
        if (needed - held) as u64 > unread {
            return Err(file.corrupt());
        }
        let wanted = (held as u64 + unread).min(needed.max(SPILL_BUFFER_BYTES) as u64) as usize;
        if wanted > self.buffer.len() {
            let mut larger = PageBuffer::new(wanted);
            larger[..held].copy_from_slice(&self.buffer[self.start..self.end]);
            self.buffer = larger;
        } else {
            self.buffer.copy_within(self.start..self.end, 0);
        }
        file.read(&mut self.buffer[held..wanted], extent.offset + self.position)?;
        self.position += (wanted - held) as u64;
        self.start = 0;
        self.end = wanted;
        Ok(())
    }
}
