//! Moves the resident build rows to disk in the middle of a probe phase, so that their frames can be lent.
//!
//! The rows keep their flags, so one that has met a partner is not returned as unmatched by a later round.

use spilljoin_frames::row::set_link;
use spilljoin_frames::{KeyHasher, Row, RowBuffer};

use crate::Error;
use crate::context::Context;
use crate::key_set::KeySet;
use crate::matcher::Matcher;
use crate::partition_count::Split;
use crate::spilled::Spilled;

/// The keys of a set are gathered into blocks of this size, one for each partition.
const KEY_BLOCK_BYTES: usize = 4096;

/// Writes rows to their partitions.
pub(crate) struct Eviction<'a> {
    pub split: Split,
    pub hasher: KeyHasher,
    pub builds: &'a mut [Option<Spilled>],
}

impl Eviction<'_> {
    pub fn of_table(&mut self, cx: &mut Context, matcher: &Matcher) -> Result<(), Error> {
        cx.has_matched_on_disk = true;
        for frame in matcher.index.frames().iter().filter(|frame| !frame.filled().is_empty()) {
            // The table put its links where the hashes were.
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
            let build = self.count(self.split.partition_of(Row::at(bytes, 0).hash()), rows, bytes);
            cx.spill.write(&mut build.run, [bytes])?;
        }
        Ok(())
    }

    pub fn of_keys(&mut self, cx: &mut Context, keys: &KeySet) -> Result<(), Error> {
        let mut blocks = vec![RowBuffer::default(); self.split.partitions];
        let hasher = self.hasher;
        let split = self.split;
        let mut flush = |partition: usize, block: &mut RowBuffer| {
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
        let mut rest = blocks.iter_mut().enumerate().filter(|(_, block)| !block.bytes().is_empty());
        rest.try_for_each(|(partition, block)| flush(partition, block))
    }

    fn count(&mut self, partition: usize, rows: u64, bytes: &[u8]) -> &mut Spilled {
        let build = self.builds[partition].get_or_insert_default();
        build.rows += rows;
        build.bytes += bytes.len() as u64;
        build
    }
}
