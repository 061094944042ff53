//! The keys that a worker has lately seen, so that it rarely passes one on twice where once is enough.

use spilljoin_frames::hash::Remix;
use spilljoin_frames::{Row, RowBuffer};

/// Under any cap, so many bytes of keys are remembered.
const LEAST_KEY_BYTES: usize = 16 << 10;

pub(crate) struct RecentKeys {
    /// Positions in `keys`, plus one. A key may be in either slot of a pair.
    slots: Vec<[u32; 2]>,
    keys: RowBuffer,
    limit: usize,
}

impl RecentKeys {
    /// Takes `bytes` for the keys, and as many again for the slots.
    pub fn new(bytes: usize) -> Self {
        let limit = bytes.max(LEAST_KEY_BYTES);
        Self { slots: vec![[0; 2]; limit / size_of::<[u32; 2]>()], keys: RowBuffer::default(), limit }
    }

    /// False only if this very key has been seen before.
    pub fn is_new(&mut self, row: Row) -> bool {
        let index = Remix::SKETCH.pick(row.hash(), self.slots.len());
        let holds = |&slot: &u32| slot > 0 && Row::at(self.keys.bytes(), slot as usize - 1).same_key(&row);
        if self.slots[index].iter().any(holds) {
            return false;
        }
        if self.keys.bytes().len() + row.key().len() > self.limit {
            self.keys.clear(self.limit);
            self.slots.fill([0; 2]);
        }
        self.slots[index] = [self.keys.bytes().len() as u32 + 1, self.slots[index][0]];
        self.keys.push_key_only(row);
        true
    }
}
