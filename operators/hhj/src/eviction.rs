//! Moves the resident build rows to disk in the middle of a probe phase, so that their frames can be lent.
//!
//! The rows keep their flags, so one that has a match is not returned as unmatched by a later round.

use spilljoin_frames::row::set_link;
use spilljoin_frames::{Frame, KeyHasher, Row, RowBuffer};

use crate::Error;
use crate::context::Context;
use crate::key_set::KeySet;
use crate::partition_count::SplitFunction;
use crate::spilled::Spilled;

/// The keys of a set are gathered into blocks of this size, one for each partition.
const KEY_BLOCK_BYTES: usize = 4096;

/// Writes rows to their partitions.
pub(crate) struct Eviction<'a> {
    pub split: SplitFunction,
    pub hasher: KeyHasher,
    pub builds: &'a mut [Option<Spilled>],
}

impl Eviction<'_> {
    /// Writes out the frames of an index.
    pub fn evict_rows(&mut self, cx: &mut Context, frames: &[Frame]) -> Result<(), Error> {
        cx.has_matched_on_disk = true;
        for frame in frames.iter().filter(|frame| !frame.filled().is_empty()) {
            // The index put its links where the hashes were, so each key is hashed again.
            let mut position = frame.filled().start;
            let mut rows = 0;
            while position < frame.filled().end {
                let row = Row::at(cx.pool.memory(), position);
                let length = row.bytes().len();
                let hash = self.hasher.hash(row.key());
                set_link(cx.pool.memory_mut(), position, hash);
                position += length;
                rows += 1;
            }
            // A frame's rows are all of one partition.
            let bytes = &cx.pool.memory()[frame.filled()];
            let partition = self.split.partition_of(Row::at(bytes, 0).hash());
            let build = self.count(partition, rows, bytes);
            cx.spill.write(&mut build.run, [bytes])?;
        }
        Ok(())
    }

    /// Writes out the keys of a set, as rows again.
    pub fn evict_keys(&mut self, cx: &mut Context, keys: &KeySet) -> Result<(), Error> {
        let mut blocks = vec![RowBuffer::default(); self.split.partitions];
        let hasher = self.hasher;
        let split = self.split;
        let mut flush = |partition: usize, block: &mut RowBuffer| -> Result<(), Error> {
            let build = self.count(partition, block.rows().count() as u64, block.bytes());
            cx.spill.write(&mut build.run, [block.bytes()])?;
            block.clear(2 * KEY_BLOCK_BYTES);
            Ok(())
        };
        for key in keys.keys(cx.pool.memory()).map(u64::to_le_bytes) {
            let hash = hasher.hash(&key);
            let partition = split.partition_of(hash);
            blocks[partition].push_bare(hash, key);
            if blocks[partition].bytes().len() >= KEY_BLOCK_BYTES {
                flush(partition, &mut blocks[partition])?;
            }
        }
        for (partition, block) in blocks.iter_mut().enumerate() {
            if !block.bytes().is_empty() {
                flush(partition, block)?;
            }
        }
        Ok(())
    }

    /// Adds rows to a partition's totals, and gives the partition.
    fn count(&mut self, partition: usize, rows: u64, bytes: &[u8]) -> &mut Spilled {
        let build = self.builds[partition].get_or_insert_default();
        build.rows += rows;
        build.bytes += bytes.len() as u64;
        build
    }
}
