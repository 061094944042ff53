//! A compact table for build rows that are nothing but an 8-byte key: counting, semi and anti joins.
//!
//! The keys are the slots (`slots`), so a lookup takes one cache miss and not two. When pairs are only
//! counted, probe keys need no answer at once, and wait for their region of a large table (`queues`).

mod queues;
mod slots;

use queues::Queues;
use slots::Slots;
use spilljoin_frames::row::{BARE_ROW, Flag};
use spilljoin_frames::{Frame, FramePool, Row, Rows, Side};

use crate::context::Context;
use crate::hash_table::HashTable;
use crate::index::Lookup;
use crate::matching::{Candidates, Matcher};
use crate::{Error, Halted, Output};

/// Room for the keys of a usual call to [`KeySet::probe`], so that their buffer seldom grows.
const USUAL_PROBE_ROWS: usize = 4096;

pub(crate) struct KeySet {
    slots: Slots,
    queues: Option<Queues>,
}

#[inline(always)]
fn integer_key(row: &Row) -> Option<u64> {
    row.key().try_into().ok().map(u64::from_le_bytes)
}

impl KeySet {
    /// The set of the rows' keys, if that is all that the join needs to know about them.
    pub fn build(cx: &mut Context, frames: &[Frame], rows: u64, build: Side) -> Result<Option<Self>, Error> {
        let returns = cx.config.returns;
        // A set has no rows to compare with a probe row, or to mark.
        if !returns.equal_keys_match() || returns.preserves(build) {
            return Ok(None);
        }
        let bytes: usize = frames.iter().map(|frame| frame.filled().len()).sum();
        if rows == 0 || bytes != rows as usize * BARE_ROW {
            return Ok(None);
        }
        let slots = Slots::new(HashTable::slots_for(cx, rows)?);
        let queues = Queues::new(&cx.pool, &slots);
        let mut set = Self { slots, queues };
        let mut keys = Vec::new();
        let mut repeats = 0;
        for frame in frames {
            keys.clear();
            for row in Rows::new(&cx.pool.memory()[frame.filled()]) {
                match integer_key(&row) {
                    Some(key) if row.payload().is_empty() && !row.is(Flag::KeyOnly) => keys.push(key),
                    _ => return Ok(None),
                }
            }
            repeats += set.submit::<true>(&mut cx.pool, &keys);
            // A repeated key makes more pairs, and a set cannot tell how many.
            if repeats > 0 && returns.has_pairs() {
                return Ok(None);
            }
        }
        repeats += set.drain::<true>(&mut cx.pool);
        Ok((repeats == 0 || !returns.has_pairs()).then_some(set))
    }

    /// Whether the set has the key of `row`.
    #[inline(always)]
    pub fn contains(&self, memory: &[u8], row: &Row) -> bool {
        integer_key(row).is_some_and(|key| self.slots.contains(memory, key))
    }

    pub fn has_queues(&self) -> bool {
        self.queues.is_some()
    }

    /// All the keys.
    pub fn keys(&self, memory: &[u8]) -> impl Iterator<Item = u64> {
        self.slots.keys(memory)
    }

    /// Joins `rows` with the set. Some pairs may be left for [`KeySet::count_queued`].
    pub fn probe<'a>(
        &mut self,
        matcher: &mut Matcher,
        pool: &mut FramePool,
        rows: impl Iterator<Item = Row<'a>>,
        output: &mut dyn Output,
    ) -> Result<(), Halted> {
        if matcher.only_counts(output)
            && let Some(counter) = output.counter()
        {
            let mut keys = Vec::with_capacity(USUAL_PROBE_ROWS);
            for row in rows {
                if let Some(key) = integer_key(&row)
                    && !row.is(Flag::KeyOnly)
                {
                    keys.push(key);
                }
            }
            *counter += self.submit::<false>(pool, &keys);
            return Ok(());
        }
        matcher.probe(&mut self.as_rows(pool), rows, output)
    }

    pub fn as_rows<'a>(&'a self, pool: &'a FramePool) -> impl Candidates + 'a {
        KeysAsRows { set: self, memory: pool.memory() }
    }

    /// Counts the pairs of the keys that are still queued.
    pub fn count_queued(&mut self, pool: &mut FramePool, output: &mut dyn Output) {
        if let Some(counter) = output.counter() {
            *counter += self.drain::<false>(pool);
        }
    }

    /// Looks up keys, now or later, and adds them if `INSERT`. Gives how many were found meanwhile.
    fn submit<const INSERT: bool>(&mut self, pool: &mut FramePool, keys: &[u64]) -> u64 {
        match &mut self.queues {
            Some(queues) => queues.push::<INSERT>(&mut self.slots, pool, keys),
            None => self.slots.visit::<INSERT>(pool.memory_mut(), keys.len(), |_, index| keys[index]),
        }
    }

    /// Looks up the keys that were left for later, and gives how many were found.
    fn drain<const INSERT: bool>(&mut self, pool: &mut FramePool) -> u64 {
        self.queues.as_mut().map_or(0, |queues| queues.drain::<INSERT>(&mut self.slots, pool))
    }
}

/// The set as a matcher sees it: each of its keys has one build row, which is empty.
struct KeysAsRows<'a> {
    set: &'a KeySet,
    memory: &'a [u8],
}

impl Candidates for KeysAsRows<'_> {
    #[inline(always)]
    fn look_up(&mut self, batch: &mut [Lookup]) {
        for key in batch.iter().filter_map(|lookup| integer_key(&lookup.row)) {
            self.set.slots.prefetch_key(self.memory, key);
        }
        for lookup in batch {
            lookup.first = self.set.contains(self.memory, &lookup.row).then_some(0);
        }
    }

    #[inline(always)]
    fn row(&self, _position: usize) -> Row<'_> {
        Row::empty()
    }

    #[inline(always)]
    fn next(&self, _row: &Row) -> Option<usize> {
        None
    }

    /// Never called, because a preserved side gets no set.
    fn mark(&mut self, _position: usize) {}
}
