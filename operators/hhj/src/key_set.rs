//! A compact table for build rows that are nothing but an 8-byte key: counting, semi and anti joins.
//!
//! The keys are the slots, so a lookup takes one cache miss and not two. Where frames are free, keys
//! also wait in a queue for their region of the table, which is then visited by thousands at once
//! while its pages and lines are still at hand.

use spilljoin_frames::hash::{Remix, scale};
use spilljoin_frames::row::{BARE_ROW, Flag, set_word, word};
use spilljoin_frames::{Alone, Frame, FramePool, Returns, Row, Rows, Side, Sides};
use spilljoin_platform::{Vectors, prefetch};

use crate::context::Context;
use crate::output::{OUTPUT_BATCH, return_alone};
use crate::table::Table;
use crate::words::Words;
use crate::{Error, Halted, Output};

/// A region's slots fit well within a core's own cache.
const REGION_SLOTS: usize = 48 << 10;
const MAX_REGIONS: usize = 512;
const QUEUE_BYTES: usize = 128 << 10;
/// How many keys ahead a slot is asked for.
const AHEAD: usize = 16;

pub(crate) struct KeySet {
    /// Zero marks an empty slot, so that key is kept apart.
    slots: Words,
    has_zero: bool,
    /// Empty if the table is small or frames are short.
    queues: Vec<Frame>,
    /// The probe keys queued so far.
    queued: usize,
    returns: Returns,
    build: Side,
}

#[inline(always)]
fn bare_key(row: &Row) -> Option<u64> {
    row.key().try_into().ok().map(u64::from_le_bytes)
}

impl KeySet {
    /// The set of the rows' keys, if that is all that the join needs to know about them.
    pub fn build(cx: &mut Context, frames: &[Frame], rows: u64, build: Side) -> Result<Option<Self>, Error> {
        let (returns, bytes) =
            (cx.config.returns, frames.iter().map(|frame| frame.filled().len()).sum::<usize>());
        if rows == 0 || bytes != rows as usize * BARE_ROW || returns.alone(build) != Alone::Never {
            return Ok(None);
        }
        let slots = Table::slots_for(cx, rows)?;
        let regions = (slots.len() / REGION_SLOTS).min(MAX_REGIONS);
        // Queues that lie a power of two apart would contend for the same few sets of each cache.
        let span = cx.pool.frames_for(QUEUE_BYTES as u64) | 1;
        // Half of the free frames are left, for spilled partitions that may grow.
        let affordable = regions >= 16 && 2 * regions * span <= cx.pool.free();
        let queues = (0..if affordable { regions } else { 0 }).map_while(|_| cx.pool.take(span)).collect();
        let mut set = Self { slots, has_zero: false, queues, queued: 0, returns, build };
        let (mut keys, mut repeats) = (Vec::new(), 0);
        for frame in frames {
            keys.clear();
            for row in Rows::new(&cx.pool.memory()[frame.filled()]) {
                let Some(key) = bare_key(&row).filter(|_| row.payload().is_empty() && !row.is(Flag::Witness))
                else {
                    return Ok(None);
                };
                keys.push(key);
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

    #[inline(always)]
    fn slot(&self, key: u64) -> usize {
        scale(Remix::TABLE.apply(key), self.slots.len())
    }

    /// The key's slot or the empty one where it belongs, and whether the key is there.
    #[inline(always)]
    fn find(&self, memory: &[u8], key: u64) -> (usize, bool) {
        let mut slot = self.slot(key);
        loop {
            let position = self.slots.position(slot);
            let held = word(memory, position);
            if held == key || held == 0 {
                return (position, if key == 0 { self.has_zero } else { held == key });
            }
            slot = if slot + 1 == self.slots.len() { 0 } else { slot + 1 };
        }
    }

    /// Whether the key is there, if the four slots at `position` tell. They nearly always do, and take
    /// no branch each.
    #[inline(always)]
    fn glance(memory: &[u8], position: usize, key: u64) -> Option<bool> {
        let slots = memory.get(position..)?.first_chunk::<32>()?.as_chunks().0;
        let has = |wanted| slots.iter().fold(0, |n, slot| n + u64::from(u64::from_le_bytes(*slot) == wanted));
        let (found, empty) = (has(key), has(0));
        (found + empty > 0 && key != 0).then_some(found > 0)
    }

    /// Whether the set has the key of `row`.
    pub fn contains(&self, memory: &[u8], row: &Row) -> bool {
        bare_key(row).is_some_and(|key| self.find(memory, key).1)
    }

    /// All the keys.
    pub fn keys(&self, memory: &[u8]) -> impl Iterator<Item = u64> {
        let slots = (0..self.slots.len()).map(|slot| word(memory, self.slots.position(slot)));
        slots.filter(|&key| key != 0).chain(self.has_zero.then_some(0))
    }

    /// Looks up `count` keys, adds them if `INSERT`, and gives how many were there.
    fn visit<const INSERT: bool>(
        &mut self,
        memory: &mut [u8],
        count: usize,
        key: impl Fn(&[u8], usize) -> u64,
    ) -> u64 {
        Vectors::best().run(
            #[inline(always)]
            |_| {
                let (mut found, mut ahead) = (0, [(0, 0); AHEAD]);
                for index in 0..count + AHEAD {
                    let (due, position) = ahead[index % AHEAD];
                    if index < count {
                        let key = key(memory, index);
                        let position = self.slots.adjacent(self.slot(key), 4).unwrap_or(memory.len());
                        prefetch(memory, position);
                        ahead[index % AHEAD] = (key, position);
                    }
                    if index < AHEAD {
                        continue;
                    }
                    if !INSERT && let Some(is_there) = Self::glance(memory, position, due) {
                        found += u64::from(is_there);
                        continue;
                    }
                    let (position, is_there) = self.find(memory, due);
                    found += u64::from(is_there);
                    if INSERT {
                        set_word(memory, position, due);
                        self.has_zero |= due == 0;
                    }
                }
                found
            },
        )
    }

    /// Queues keys, or visits them now. Gives how many of those visited were there.
    fn submit<const INSERT: bool>(&mut self, pool: &mut FramePool, keys: &[u64]) -> u64 {
        if self.queues.is_empty() {
            return self.visit::<INSERT>(pool.memory_mut(), keys.len(), |_, index| keys[index]);
        }
        let mut found = 0;
        for &key in keys {
            let region = scale(Remix::TABLE.apply(key), self.queues.len());
            let queue = &mut self.queues[region];
            pool.append(queue, &key.to_le_bytes());
            prefetch(pool.memory(), queue.filled().end + 64);
            if queue.room() < 8 {
                found += self.empty_queue::<INSERT>(pool, region);
            }
        }
        if !INSERT {
            // Queues that start together fill together, and other workers would wait while all are emptied.
            // So each is first emptied early, in turn.
            let before = self.queued;
            self.queued += keys.len();
            let [from, to] =
                [before, self.queued].map(|keys| (8 * keys / QUEUE_BYTES).min(self.queues.len()));
            found += (from..to).map(|region| self.empty_queue::<false>(pool, region)).sum::<u64>();
        }
        found
    }

    fn empty_queue<const INSERT: bool>(&mut self, pool: &mut FramePool, region: usize) -> u64 {
        let keys = self.queues[region].filled();
        self.queues[region].clear();
        // Memory delivers the region far faster in order than at random.
        let edge = |region: usize| self.slots.len() * region / self.queues.len();
        (edge(region)..edge(region + 1))
            .step_by(8)
            .for_each(|slot| prefetch(pool.memory(), self.slots.position(slot)));
        let key = |memory: &[u8], index: usize| word(memory, keys.start + 8 * index);
        self.visit::<INSERT>(pool.memory_mut(), keys.len() / 8, key)
    }

    fn drain<const INSERT: bool>(&mut self, pool: &mut FramePool) -> u64 {
        (0..self.queues.len()).map(|region| self.empty_queue::<INSERT>(pool, region)).sum()
    }

    /// Joins `rows` with the set.
    pub fn probe<'a>(
        &mut self,
        pool: &mut FramePool,
        mut rows: impl Iterator<Item = Row<'a>>,
        output: &mut dyn Output,
    ) -> Result<(), Halted> {
        let (returns, probe) = (self.returns, self.build.other());
        if let Some(counter) =
            output.counter().filter(|_| returns.has_pairs() && returns.alone(probe) == Alone::Never)
        {
            let mut keys = Vec::with_capacity(OUTPUT_BATCH * 8);
            for row in rows {
                if let (Some(key), false) = (bare_key(&row), row.is(Flag::Witness)) {
                    keys.push(key);
                }
            }
            *counter += self.submit::<false>(pool, &keys);
            return Ok(());
        }
        loop {
            let memory = pool.memory();
            let ask = |row: &Row| {
                bare_key(row)
                    .into_iter()
                    .for_each(|key| prefetch(memory, self.slots.position(self.slot(key))))
            };
            let batch: Vec<_> = rows.by_ref().take(OUTPUT_BATCH / 4).inspect(ask).collect();
            if batch.is_empty() {
                return Ok(());
            }
            let batch: Vec<_> = batch.into_iter().map(|row| (row, self.contains(memory, &row))).collect();
            let paired =
                batch.iter().filter(|(row, found)| *found && returns.has_pairs() && !row.is(Flag::Witness));
            let payloads: Vec<_> = paired.map(|(row, _)| row.payload()).collect();
            let sides = Sides::oriented(self.build, vec![&[][..]; payloads.len()], payloads);
            output.pairs(&sides.left, &sides.right)?;
            return_alone(returns, probe, batch.into_iter(), output)?;
        }
    }

    /// Counts the pairs of the keys that are still queued.
    pub fn count_queued(&mut self, pool: &mut FramePool, output: &mut dyn Output) {
        if let Some(counter) = output.counter() {
            *counter += self.drain::<false>(pool);
        }
    }
}
