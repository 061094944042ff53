//! The build phase of a round: dynamic destaging, then reloading.

use spilljoin_frames::{Frame, Row, Rows, Side};

use crate::context::Context;
use crate::hash_table::HashTable;
use crate::key_set::KeySet;
use crate::matching::Marks;
use crate::ordered_index::OrderedIndex;
use crate::partition::{Partition, steal_from};
use crate::partition_count::SplitFunction;
use crate::probe::{Probe, Resident};
use crate::spill_filter::SpillFilter;
use crate::spilled::Spilled;
use crate::victim::{PartitionSize, Shortage, best_match};
use crate::{Algorithm, Error, MIN_FRAMES, Method, Optimisation, RoundStats};

pub(crate) struct Build {
    split: SplitFunction,
    partitions: Vec<Partition>,
    /// The rows of the partitions that have not spilled, which the table must have room for.
    resident_rows: u64,
    /// The frames kept free for the Bloom filter, until the first spill creates it.
    filter_frames: usize,
    filter: Option<SpillFilter>,
    /// The input's bytes, where a parent round has counted them.
    known_bytes: Option<u64>,
    round: RoundStats,
}

impl Build {
    pub fn new(
        cx: &mut Context,
        depth: u32,
        side: Side,
        reversed: bool,
        known_bytes: Option<u64>,
    ) -> Result<Self, Error> {
        let filter_frames = SpillFilter::frames(cx);
        let expected_bytes = known_bytes.or(cx.config.build_estimate);
        let frames = expected_bytes.map(|bytes| cx.pool.frames_for(bytes) as f64);
        let split = SplitFunction::new(&cx.config.policies, depth, frames, cx.pool.budget() - filter_frames);
        let mut build = Self {
            split,
            partitions: (0..split.partitions).map(|_| Partition::default()).collect(),
            resident_rows: 0,
            filter_frames,
            filter: None,
            known_bytes,
            round: RoundStats::new(depth, Method::Partitioned, side, reversed),
        };
        build.round.partitions = split.partitions as u64;
        for index in split.first_spilled..split.partitions {
            build.destage(cx, index)?;
        }
        Ok(build)
    }

    /// The rows so far.
    pub fn rows(&self) -> u64 {
        self.partitions.iter().map(|partition| partition.rows).sum()
    }

    pub fn depth(&self) -> u32 {
        self.round.depth
    }

    pub fn insert(&mut self, cx: &mut Context, rows: &[u8]) -> Result<(), Error> {
        if let Some(filter) = &self.filter {
            filter.prefetch(&cx.pool, rows);
        }
        for row in Rows::new(rows) {
            let index = self.split.partition_of(row.hash());
            if !self.partitions[index].try_insert(cx, row.bytes()) {
                self.insert_into_new_frame(cx, index, row)?;
            }
            self.round.build_bytes += row.bytes().len() as u64;
            if !self.partitions[index].is_spilled() {
                self.resident_rows += 1;
            } else if let Some(filter) = &self.filter {
                filter.insert(&mut cx.pool, row.hash());
            }
        }
        Ok(())
    }

    /// Inserts a row that fits none of its partition's frames. Other partitions spill until a frame is
    /// free. If the row's own partition is the one to spill, the row goes into its output buffer.
    #[cold]
    fn insert_into_new_frame(&mut self, cx: &mut Context, index: usize, row: Row) -> Result<(), Error> {
        let span = cx.pool.frames_for(row.bytes().len() as u64);
        let growth = cx.config.policies.growth;
        // Spilling other partitions cannot help a row that would not fit even then.
        let could_fit = span + self.partitions.len() + SpillFilter::frames(cx) <= cx.pool.budget();
        loop {
            let spilled = self.partitions[index].is_spilled();
            if spilled && (!growth.grows() || span > 1) {
                break;
            }
            if let Some(frame) = self.take_unreserved(cx, span) {
                self.partitions[index].insert_into(cx, frame, row.bytes());
                return Ok(());
            }
            if let Some(grown) = steal_from(growth, &self.partitions) {
                self.partitions[grown].spill(cx, &mut self.round.build_writes)?;
                if grown == index {
                    break;
                }
            } else if spilled {
                break;
            } else {
                let victim = if could_fit { self.choose_victim(cx, Some(index)) } else { None };
                let victim = victim.or_else(|| self.victim_if_full(cx, index)).unwrap_or(index);
                self.destage(cx, victim)?;
                if victim == index {
                    break;
                }
            }
        }
        self.partitions[index].spill_and_insert(cx, row.bytes(), &mut self.round.build_writes)
    }

    /// A victim, if the inserting partition has no frame of its own to spill through and none is free.
    fn victim_if_full(&self, cx: &mut Context, inserting: usize) -> Option<usize> {
        let full = self.partitions[inserting].frames.is_empty() && cx.pool.free() <= self.filter_frames;
        if full { self.choose_victim(cx, Some(inserting)) } else { None }
    }

    /// Takes frames, unless the table or the filter will need them.
    fn take_unreserved(&self, cx: &Context, span: usize) -> Option<Frame> {
        let reserved = HashTable::frames_for(&cx.pool, self.resident_rows) + self.filter_frames;
        if cx.pool.free() >= span + reserved { cx.pool.take(span) } else { None }
    }

    fn choose_victim(&self, cx: &mut Context, inserting: Option<usize>) -> Option<usize> {
        let resident = self.partitions.iter().enumerate().filter(|(_, p)| !p.is_spilled() && p.rows > 0);
        let candidates: Vec<_> = resident
            .map(|(partition, p)| {
                let unused_bytes = p.frames.iter().map(|frame| frame.room() as u64).sum();
                PartitionSize { partition, bytes: p.bytes, rows: p.rows, unused_bytes }
            })
            .collect();
        if let Some(total) = self.known_bytes
            && cx.uses(Optimisation::BestMatch)
            && let Some(best) = best_match(&candidates, total - self.round.build_bytes)
        {
            cx.stats.best_matches += 1;
            return Some(best);
        }
        let spilled = self.round.partitions_spilled as usize;
        let shortage = Shortage { inserting, spilled, partitions: self.partitions.len() };
        cx.config.policies.victim.choose(&candidates, shortage, &mut cx.rng)
    }

    /// Moves a resident partition to disk.
    fn destage(&mut self, cx: &mut Context, index: usize) -> Result<(), Error> {
        if cx.is_indexed() {
            return Err(cx.index_too_large());
        }
        tracing::trace!(
            self.round.depth,
            partition = index,
            bytes = self.partitions[index].bytes,
            "spilling"
        );
        if let frames @ 1.. = std::mem::take(&mut self.filter_frames) {
            self.filter = Some(SpillFilter::new(cx, frames)?);
        }
        let partition = &mut self.partitions[index];
        if let Some(filter) = &self.filter {
            for frame in &partition.frames {
                filter.insert_all(&mut cx.pool, frame.filled());
            }
        }
        self.resident_rows -= partition.rows;
        self.round.partitions_spilled += 1;
        partition.spill(cx, &mut self.round.build_writes)
    }

    /// The frames that the round would need if its build input ended now: those in use, the table, a mark for each row,
    /// and an output buffer for each partition.
    pub fn frames_needed(&self, cx: &Context) -> usize {
        let used = cx.pool.budget() - cx.pool.free();
        // A table is only half full if there are frames to spare.
        let kept = used + HashTable::frames_for(&cx.pool, self.resident_rows + self.resident_rows / 3 + 1);
        let marks = cx.pool.frames_for(Marks::bytes_for(kept * cx.pool.frame_size()) as u64);
        let filter = self.filter_frames.min(SpillFilter::frames_among(kept));
        kept + marks + filter + self.partitions.len() + 1
    }

    /// The fewest frames that the round can go on with.
    pub fn least_frames(&self) -> usize {
        self.partitions.len() + MIN_FRAMES
    }

    pub fn has_spilled(&self) -> bool {
        self.round.partitions_spilled > 0
    }

    /// Sets the budget. Under a lower one, victims spill until the rest fits, and the rest then moves down.
    pub fn resize(&mut self, cx: &mut Context, frames: usize) -> Result<(), Error> {
        if self.filter_frames > 0 {
            self.filter_frames = SpillFilter::frames_among(frames).max(1);
        }
        if frames < cx.pool.budget() {
            while self.frames_taken(cx) > frames {
                if let Some(grown) = steal_from(cx.config.policies.growth, &self.partitions) {
                    self.partitions[grown].spill(cx, &mut self.round.build_writes)?;
                } else if let Some(victim) = self.choose_victim(cx, None) {
                    self.destage(cx, victim)?;
                } else if self.filter.take().is_none() && std::mem::take(&mut self.filter_frames) == 0 {
                    return Err(Error::NoFramesToLend { partitions: self.partitions.len() });
                }
            }
            self.compact(cx, frames)?;
        }
        cx.resize_pool(frames);
        Ok(())
    }

    /// The frames in use, and those that are kept free for the table, the filter and the partitions that have none.
    fn frames_taken(&self, cx: &Context) -> usize {
        let table = HashTable::frames_for(&cx.pool, self.resident_rows);
        let buffers = self.partitions.iter().filter(|partition| partition.frames.is_empty()).count();
        cx.pool.budget() - cx.pool.free() + table + self.filter_frames + buffers
    }

    /// Moves every frame below a limit. A partition whose long rows find no adjacent frames there spills.
    fn compact(&mut self, cx: &mut Context, limit: usize) -> Result<(), Error> {
        for index in 0..self.partitions.len() {
            if !self.partitions[index].compact(cx, limit) && !self.partitions[index].is_spilled() {
                self.destage(cx, index)?;
            }
        }
        let has_moved = self.partitions.iter_mut().all(|partition| partition.compact(cx, limit));
        self.filter.take_if(|filter| !filter.compact(&mut cx.pool, limit));
        if has_moved { Ok(()) } else { Err(Error::Budget) }
    }

    /// Ends the build input: spills until the table fits, reloads what fits beside it, and builds it.
    pub fn finish(mut self, cx: &mut Context) -> Result<Probe, Error> {
        while let Some(grown) = steal_from(cx.config.policies.growth, &self.partitions) {
            self.partitions[grown].spill(cx, &mut self.round.build_writes)?;
        }
        while cx.pool.free() < HashTable::frames_for(&cx.pool, self.resident_rows) {
            let victim = self.choose_victim(cx, None).ok_or(Error::Budget)?;
            self.destage(cx, victim)?;
        }
        let mut frames = Vec::new();
        let mut spilled = Vec::new();
        for partition in std::mem::take(&mut self.partitions) {
            if partition.is_spilled() {
                spilled.push(Some(partition.close(cx, &mut self.round.build_writes)?));
            } else {
                spilled.push(None);
                frames.extend(partition.frames);
            }
        }
        if cx.uses(Optimisation::Reload) && cx.config.policies.algorithm == Algorithm::DynamicHybrid {
            self.reload(cx, &mut spilled, &mut frames)?;
        }
        if self.round.depth == 0 {
            let filled: usize = frames.iter().map(|frame| frame.filled().len()).sum();
            let capacity = filled + frames.iter().map(Frame::room).sum::<usize>();
            cx.stats.resident_bytes = filled as u64;
            cx.stats.frame_fullness = filled as f64 / capacity.max(1) as f64;
        }
        // The probe side's output buffers come first, since the table may take all that is left.
        let buffer = |build: &Option<Spilled>| match build {
            Some(_) => cx.take_reserved(1).map(Partition::spilled),
            None => Ok(Partition::default()),
        };
        let partitions = spilled.iter().map(buffer).collect::<Result<_, _>>()?;
        let resident = self.index_resident_rows(cx, frames)?;
        Ok(Probe::new(cx.config.returns, self.split, resident, spilled, partitions, self.filter, self.round))
    }

    fn index_resident_rows(&mut self, cx: &mut Context, frames: Vec<Frame>) -> Result<Resident, Error> {
        let rows = self.resident_rows;
        if cx.is_indexed() {
            self.round.method = Method::IndexedNestedLoop;
            return Ok(Resident::Rows(Box::new(OrderedIndex::build(cx, frames, rows)?)));
        }
        if let Some(keys) = KeySet::build(cx, &frames, rows, self.round.build)? {
            cx.stats.key_sets += 1;
            return Ok(Resident::Keys(keys));
        }
        Ok(Resident::Rows(Box::new(HashTable::build(cx, frames, rows)?)))
    }

    /// Reads back spilled partitions, smallest first, while they and their share of the table fit.
    fn reload(
        &mut self,
        cx: &mut Context,
        spilled: &mut [Option<Spilled>],
        frames: &mut Vec<Frame>,
    ) -> Result<(), Error> {
        let mut waiting: Vec<_> = spilled.iter_mut().filter(|slot| slot.is_some()).collect();
        waiting.sort_by_key(|slot| std::cmp::Reverse(slot.as_ref().map(|build| build.bytes)));
        while let Some(slot) = waiting.pop() {
            let Some(build) = slot else { continue };
            // Each partition that stays on disk needs an output buffer for its probe rows.
            let reserved = waiting.len() + HashTable::frames_for(&cx.pool, self.resident_rows + build.rows);
            let Some(loaded) = load(cx, build, reserved)? else { break };
            frames.extend(loaded.frames);
            self.resident_rows += build.rows;
            self.round.reloads += 1;
            cx.spill.discard(std::mem::take(&mut build.run));
            *slot = None;
        }
        Ok(())
    }
}

/// Reads a spilled partition into frames, unless that would leave fewer than `reserved` free.
fn load(cx: &mut Context, build: &Spilled, reserved: usize) -> Result<Option<Partition>, Error> {
    if cx.pool.free() < reserved + cx.pool.frames_for(build.bytes) {
        return Ok(None);
    }
    let mut partition = Partition::default();
    let mut reader = build.run.reader();
    while let Some(rows) = reader.next(&mut cx.spill)? {
        for row in Rows::new(rows) {
            if !partition.try_insert(cx, row.bytes()) {
                let span = cx.pool.frames_for(row.bytes().len() as u64);
                let frame = if cx.pool.free() >= reserved + span { cx.pool.take(span) } else { None };
                let Some(frame) = frame else { return Ok(None) };
                partition.insert_into(cx, frame, row.bytes());
            }
        }
    }
    Ok(Some(partition))
}
