//! Bytes on their way from or to a server.
//!
//! They are held in blocks of one size, which are used again, so that the allocator keeps nothing beyond what is
//! counted. A block is in memory or else in a scratch file. That is how a row group or a part may be larger than the cap.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use spilljoin_platform::lock;

use super::fault::Fault;
use crate::{TransferLimits, Urgency};

pub(super) const BLOCK_BYTES: usize = 64 << 10;
/// What is not needed soon leaves one part in so many of the memory free.
const RESERVED_PARTS: usize = 4;

/// Where a new block may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Room {
    SpareMemory,
    Memory,
    MemoryOrDisk,
    Disk,
    /// In memory, even if none is left. It is for the few blocks without which a reader could not go on.
    Overdraft,
}

/// The scratch file, which both directions share.
#[derive(Debug)]
pub(super) struct Disk {
    dir: PathBuf,
    limit: Option<u64>,
    /// All that the process holds on disk.
    held: Arc<AtomicU64>,
    file: OnceLock<io::Result<File>>,
    slots: Mutex<Slots>,
}

#[derive(Debug, Default)]
struct Slots {
    free: Vec<u64>,
    end: u64,
}

impl Disk {
    pub fn new(limits: &TransferLimits, held: Arc<AtomicU64>) -> Arc<Self> {
        let dir = limits.scratch_dir.clone();
        Arc::new(Self { dir, limit: limits.max_spill, held, file: OnceLock::new(), slots: Mutex::default() })
    }

    fn file(&self) -> Result<&File, &io::Error> {
        self.file.get_or_init(|| spilljoin_platform::scratch_file(&self.dir)).as_ref()
    }

    /// The offset of a block's place.
    fn take(&self) -> Option<u64> {
        self.file().ok()?;
        let mut slots = lock(&self.slots);
        if let Some(offset) = slots.free.pop() {
            return Some(offset);
        }
        let grown =
            |held| Some(held + BLOCK_BYTES as u64).filter(|&held| held <= self.limit.unwrap_or(u64::MAX));
        self.held.fetch_update(Relaxed, Relaxed, grown).ok()?;
        slots.end += BLOCK_BYTES as u64;
        Some(slots.end - BLOCK_BYTES as u64)
    }

    fn access(&self, operation: impl FnOnce(&File) -> io::Result<()>) -> Result<(), Fault> {
        operation(self.file().map_err(|error| self.failed(error))?).map_err(|error| self.failed(&error))
    }

    fn failed(&self, error: &io::Error) -> Fault {
        let dir = self.dir.display();
        Fault::lasting(format!("its bytes need a scratch file in {dir}: {error}; choose another --spill-dir"))
    }
}

/// The blocks of one direction.
#[derive(Debug)]
pub(super) struct Pool {
    /// In blocks.
    capacity: usize,
    memory: Mutex<Memory>,
    disk: Arc<Disk>,
}

#[derive(Debug, Default)]
struct Memory {
    free: Vec<Box<[u8]>>,
    in_use: usize,
}

#[derive(Debug)]
enum Block {
    Memory(Box<[u8]>),
    Disk(u64),
}

impl Pool {
    pub fn new(bytes: u64, disk: Arc<Disk>) -> Arc<Self> {
        Arc::new(Self { capacity: bytes as usize / BLOCK_BYTES, memory: Mutex::default(), disk })
    }

    pub fn memory_bytes(&self) -> u64 {
        (self.capacity * BLOCK_BYTES) as u64
    }

    pub fn room_for(&self, urgency: Urgency) -> Room {
        match urgency {
            Urgency::Later => Room::SpareMemory,
            Urgency::Soon if self.disk.limit.is_some() => Room::Memory,
            Urgency::Now | Urgency::Soon => Room::MemoryOrDisk,
        }
    }

    /// Why a block that may be on disk could not be had.
    pub fn no_room(&self) -> Fault {
        match self.disk.file() {
            Err(error) => self.disk.failed(error),
            Ok(_) => Fault::lasting(
                "its bytes in transit need more than --max-spill allows; raise that, or raise --memory",
            ),
        }
    }

    fn take(&self, room: Room) -> Option<Block> {
        let most = match room {
            Room::SpareMemory => self.capacity - self.capacity / RESERVED_PARTS,
            Room::Memory | Room::MemoryOrDisk => self.capacity,
            Room::Disk => 0,
            Room::Overdraft => usize::MAX,
        };
        let mut memory = lock(&self.memory);
        if memory.in_use < most {
            memory.in_use += 1;
            return Some(Block::Memory(memory.free.pop().unwrap_or_else(|| vec![0; BLOCK_BYTES].into())));
        }
        drop(memory);
        matches!(room, Room::MemoryOrDisk | Room::Disk).then(|| self.disk.take().map(Block::Disk))?
    }

    fn give_back(&self, block: Block) {
        match block {
            Block::Disk(offset) => lock(&self.disk.slots).free.push(offset),
            Block::Memory(bytes) => {
                let mut memory = lock(&self.memory);
                memory.in_use -= 1;
                if memory.in_use + memory.free.len() < self.capacity {
                    memory.free.push(bytes);
                }
            }
        }
    }
}

/// Bytes that are written in order, and then read at any position.
#[derive(Debug)]
pub(super) struct Buffer {
    pool: Arc<Pool>,
    blocks: Vec<Block>,
    length: u64,
}

impl Buffer {
    pub fn new(pool: &Arc<Pool>) -> Self {
        Self { pool: Arc::clone(pool), blocks: Vec::new(), length: 0 }
    }

    pub fn length(&self) -> u64 {
        self.length
    }

    /// Gets blocks for so many more bytes, and tells whether there was room for all.
    pub fn reserve(&mut self, bytes: u64, room: Room) -> bool {
        while ((self.blocks.len() * BLOCK_BYTES) as u64) < self.length + bytes {
            let Some(block) = self.pool.take(room) else { return false };
            self.blocks.push(block);
        }
        true
    }

    /// Adds bytes for which blocks have been reserved.
    pub fn append(&mut self, mut bytes: &[u8]) -> Result<(), Fault> {
        while !bytes.is_empty() {
            let (index, start, length) = locate(self.length, bytes.len());
            let (now, later) = bytes.split_at(length);
            match self.blocks.get_mut(index).ok_or_else(|| self.pool.no_room())? {
                Block::Memory(block) => block[start..][..length].copy_from_slice(now),
                Block::Disk(at) => {
                    self.pool.disk.access(|file| file.write_all_at(now, *at + start as u64))?
                }
            }
            self.length += length as u64;
            bytes = later;
        }
        Ok(())
    }

    /// Copies the bytes from an offset on, as far as there are any, and gives their number.
    pub fn read_at(&self, into: &mut [u8], offset: u64) -> Result<usize, Fault> {
        let wanted = self.length.saturating_sub(offset).min(into.len() as u64) as usize;
        let mut filled = 0;
        while filled < wanted {
            let (index, start, length) = locate(offset + filled as u64, wanted - filled);
            let now = &mut into[filled..][..length];
            match &self.blocks[index] {
                Block::Memory(block) => now.copy_from_slice(&block[start..][..length]),
                Block::Disk(at) => {
                    self.pool.disk.access(|file| file.read_exact_at(now, at + start as u64))?
                }
            }
            filled += length;
        }
        Ok(filled)
    }

    /// A copy of each block in turn.
    pub fn chunks(self: Arc<Self>) -> impl Iterator<Item = Result<Vec<u8>, Fault>> {
        (0..self.length).step_by(BLOCK_BYTES).map(move |offset| {
            let mut chunk = vec![0; (self.length - offset).min(BLOCK_BYTES as u64) as usize];
            self.read_at(&mut chunk, offset).map(|_| chunk)
        })
    }
}

/// The block that has an offset, the position in it, and how many of the wanted bytes it has.
fn locate(offset: u64, wanted: usize) -> (usize, usize, usize) {
    let start = (offset % BLOCK_BYTES as u64) as usize;
    ((offset / BLOCK_BYTES as u64) as usize, start, wanted.min(BLOCK_BYTES - start))
}

impl Drop for Buffer {
    fn drop(&mut self) {
        self.blocks.drain(..).for_each(|block| self.pool.give_back(block));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BLOCK: u64 = BLOCK_BYTES as u64;

    #[test]
    fn bytes_read_back_from_memory_and_disk_within_the_limits_of_both() {
        let dir = tempfile::tempdir().unwrap();
        let limits =
            TransferLimits { memory_cap: 0, scratch_dir: dir.path().into(), max_spill: Some(4 * BLOCK) };
        let held = Arc::new(AtomicU64::new(BLOCK));
        let pool = Pool::new(4 * BLOCK, Disk::new(&limits, Arc::clone(&held)));
        let bytes: Vec<u8> = (0..7 * BLOCK - 5).map(|at| (at % 251) as u8).collect();
        // The second time, the blocks of the first are used again.
        for _ in 0..2 {
            let mut buffer = Buffer::new(&pool);
            assert!(
                buffer.reserve(3 * BLOCK, Room::SpareMemory) && !buffer.reserve(4 * BLOCK, Room::SpareMemory)
            );
            assert!(buffer.reserve(4 * BLOCK, Room::Memory) && !buffer.reserve(5 * BLOCK, Room::Memory));
            assert!(
                buffer.reserve(7 * BLOCK, Room::MemoryOrDisk)
                    && !buffer.reserve(8 * BLOCK, Room::MemoryOrDisk)
            );
            bytes.chunks(50_000).for_each(|chunk| buffer.append(chunk).unwrap());
            let mut tail = vec![0; bytes.len()];
            assert_eq!(buffer.read_at(&mut tail, 77).unwrap(), bytes.len() - 77);
            assert!(tail[..bytes.len() - 77] == bytes[77..]);
            assert!(Arc::new(buffer).chunks().flat_map(Result::unwrap).eq(bytes.iter().copied()));
            assert_eq!(held.load(Relaxed), 4 * BLOCK);
        }
    }
}
