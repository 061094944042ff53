//! Queues that sort keys by their region of a large key set.
//!
//! A region is visited by thousands of keys at once, while its cache lines and address translations are
//! at hand.
//!
//! Measured on an AMD EPYC against prefetched lookups without queues, they cut the time to count a probe
//! row by about 30% for 2 million build keys, and by 40% or more for 8 and 32 million. At half a million,
//! near the smallest table that gets them, they add about 20%.

use spilljoin_frames::row::word;
use spilljoin_frames::{Frame, FramePool};
use spilljoin_platform::{CACHE_LINE, prefetch};

use super::slots::{KEY_BYTES, Slots, part_of};

/// A region's slots fit well within a core's own cache.
const REGION_SLOTS: usize = 48 << 10;
/// A smaller table, of under 6 MiB, is left to the shared cache.
const MIN_REGIONS: usize = 16;
/// The end of every queue must stay in the cache too.
const MAX_REGIONS: usize = 512;
const QUEUE_BYTES: usize = 128 << 10;

pub(super) struct Queues {
    /// One for each region.
    queues: Vec<Frame>,
    /// The probe keys queued so far.
    queued: usize,
}

impl Queues {
    /// Queues for a table, unless it is small or frames are short.
    pub fn new(pool: &FramePool, slots: &Slots) -> Option<Self> {
        let regions = (slots.len() / REGION_SLOTS).min(MAX_REGIONS);
        // An odd span, since queues that lie a power of two apart would contend for the same cache sets.
        let span = pool.frames_for(QUEUE_BYTES as u64) | 1;
        // Half of the free frames are left, for spilled partitions that may grow.
        if regions < MIN_REGIONS || 2 * regions * span > pool.free() {
            return None;
        }
        let queues: Vec<_> = (0..regions).map_while(|_| pool.take(span)).collect();
        (!queues.is_empty()).then_some(Self { queues, queued: 0 })
    }

    /// Queues keys, and visits the regions whose turn it is. Gives how many of the keys visited were there.
    pub fn push<const INSERT: bool>(&mut self, slots: &mut Slots, pool: &mut FramePool, keys: &[u64]) -> u64 {
        let mut found = 0;
        for &key in keys {
            let region = part_of(key, self.queues.len());
            let queue = &mut self.queues[region];
            pool.append(queue, &key.to_le_bytes());
            prefetch(pool.memory(), queue.filled().end + CACHE_LINE);
            if queue.room() < KEY_BYTES {
                found += self.visit_region::<INSERT>(slots, pool, region);
            }
        }
        if !INSERT {
            // Queues that start together fill together, and other workers would wait while all are emptied.
            // So each is first emptied early, in turn.
            let first = self.regions_emptied_early();
            self.queued += keys.len();
            for region in first..self.regions_emptied_early() {
                found += self.visit_region::<INSERT>(slots, pool, region);
            }
        }
        found
    }

    /// Visits all the queued keys, and gives how many were there.
    pub fn drain<const INSERT: bool>(&mut self, slots: &mut Slots, pool: &mut FramePool) -> u64 {
        (0..self.queues.len()).map(|region| self.visit_region::<INSERT>(slots, pool, region)).sum()
    }

    /// One for each queue's worth of probe keys so far.
    fn regions_emptied_early(&self) -> usize {
        (KEY_BYTES * self.queued / QUEUE_BYTES).min(self.queues.len())
    }

    fn visit_region<const INSERT: bool>(
        &mut self,
        slots: &mut Slots,
        pool: &mut FramePool,
        region: usize,
    ) -> u64 {
        let keys = self.queues[region].filled();
        self.queues[region].clear();
        // Memory delivers the region far faster in order than at random.
        let first_slot = |region: usize| slots.len() * region / self.queues.len();
        slots.prefetch_slots(pool.memory(), first_slot(region)..first_slot(region + 1));
        let key_at = |memory: &[u8], index: usize| word(memory, keys.start + KEY_BYTES * index);
        slots.visit::<INSERT>(pool.memory_mut(), keys.len() / KEY_BYTES, key_at)
    }
}
