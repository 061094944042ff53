//! Puts some probe rows in about the order of the block that they are to search.
//!
//! Neighbours then have neighbouring partners, so a columnar output stores small differences, or repeats. Each sweep goes
//! the other way than the last, which spares one large difference between the two.

use spilljoin_frames::{OrderedKey, Row, Rows};

use super::block::{Block, Buckets};

/// Fewer rows than this for each join key would hardly have any neighbours.
const LEAST_ROWS_PER_KEY: usize = 16;
/// The buckets of at most so many join keys are kept at hand.
const KNOWN_KEYS: usize = 512;

#[derive(Default)]
pub(super) struct Sweep {
    is_descending: bool,
}

impl Sweep {
    /// The rows in the order of this sweep, unless that would not pay.
    pub fn order<'a>(
        &mut self,
        block: &Block,
        rows: &'a [u8],
    ) -> Option<impl Iterator<Item = Row<'a>> + use<'a>> {
        let count = Rows::new(rows).count();
        if block.is_empty()
            || count < LEAST_ROWS_PER_KEY * block.groups()
            || u32::try_from(rows.len()).is_err()
        {
            return None;
        }
        // There is a bin for each row, and the block's ranks are scaled to those.
        let scale = ((count as u64) << 32) / block.len() as u64;
        let mut starts = vec![0u32; count + 1];
        let mut binned = Vec::with_capacity(count);
        // Two join keys with one hash would only spoil the order a little.
        let mut known =
            vec![(None, Buckets::default()); (8 * block.groups()).next_power_of_two().min(KNOWN_KEYS)];
        let mut position = 0;
        for row in Rows::new(rows) {
            let key = OrderedKey::read(row.key());
            let slot = row.hash() as usize & (known.len() - 1);
            let (hash, buckets) = &mut known[slot];
            if hash.replace(row.hash()) != Some(row.hash()) {
                *buckets = block.group(row.hash(), key.group);
            }
            let bin = ((buckets.bucket_of(key.first.head) as u64 * scale) >> 32) as usize;
            starts[bin + 1] += 1;
            binned.push((bin as u32, position));
            position += row.bytes().len() as u32;
        }
        (0..count).for_each(|bin| starts[bin + 1] += starts[bin]);
        let mut positions = vec![0; count];
        for (bin, position) in binned {
            positions[starts[bin as usize] as usize] = position;
            starts[bin as usize] += 1;
        }
        if self.is_descending {
            positions.reverse();
        }
        self.is_descending = !self.is_descending;
        Some(positions.into_iter().map(|position| Row::at(rows, position as usize)))
    }
}
