//! The partitions of a join by order that has a key. Each is sorted and searched by itself, which spares the merge
//! and the blocks, and keeps more of the work in cache.

use spilljoin_frames::Rows;
use spilljoin_frames::hash::Remix;
use spilljoin_spill::{BLOCK_BYTES, BufferedRun, SpillFile};

use super::{LEAST_QUEUE_BYTES, QUEUE_PARTS, budget};
use crate::{Config, Error};

/// So many bytes of an input are meant to make one partition. Its rows then take a few times that.
const PARTITION_BYTES: u64 = 512 << 10;
/// For a pipe.
const USUAL_COUNT: usize = 64;
/// No more partitions are made than can each be written in pieces of so many bytes.
const LEAST_WRITE_BYTES: usize = 16 << 10;

/// One side's rows, by the hash of their join key.
pub(super) struct Partitions(pub Vec<BufferedRun>);

impl Partitions {
    /// As many as suit the build side.
    pub fn for_build(config: &Config) -> Self {
        let wanted =
            config.build_estimate.map_or(USUAL_COUNT, |bytes| bytes.div_ceil(PARTITION_BYTES) as usize);
        Self::new(wanted.clamp(2, buffer_bytes(config) / LEAST_WRITE_BYTES))
    }

    pub fn new(count: usize) -> Self {
        Self((0..count).map(|_| BufferedRun::default()).collect())
    }

    /// Which of so many has the rows with a hash.
    #[inline]
    pub fn of_hash(hash: u64, count: usize) -> usize {
        Remix::partition(0).pick(hash, count)
    }

    pub fn push(&mut self, config: &Config, file: &mut SpillFile, rows: &[u8]) -> Result<(), Error> {
        let count = self.0.len();
        let bytes = (buffer_bytes(config) / count).min(BLOCK_BYTES);
        Rows::new(rows).try_for_each(|row| {
            Ok(self.0[Self::of_hash(row.hash(), count)].push(file, row.bytes(), bytes)?)
        })
    }

    /// Writes the rows that wait, and frees their buffers.
    pub fn flush(&mut self, file: &mut SpillFile) -> Result<(), Error> {
        self.0.iter_mut().try_for_each(|partition| Ok(partition.flush(file, 0)?))
    }
}

/// The rows that may wait in all buffers together. A buffer may come to hold twice its share.
fn buffer_bytes(config: &Config) -> usize {
    (2 * budget(config) / QUEUE_PARTS).max(LEAST_QUEUE_BYTES / 2)
}
