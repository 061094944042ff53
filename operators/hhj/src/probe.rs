//! The probe phase of a round: rows of resident partitions are matched, the others spilled.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use spilljoin_frames::row::Flag;
use spilljoin_frames::{FilterGauge, KeyHasher, Returns, Row, RowBuffer, Rows, Sides};

use crate::context::Context;
use crate::eviction::Eviction;
use crate::index::{Index, rows_with_key};
use crate::key_set::KeySet;
use crate::matching::{Duties, Marks, Matcher, SharedChains, emit_unmatched, indexed};
use crate::output::OUTPUT_BATCH;
use crate::partition::{Partition, steal_from};
use crate::partition_count::SplitFunction;
use crate::spill_filter::SpillFilter;
use crate::spilled::{Spilled, SpilledPair};
use crate::{Error, MIN_FRAMES, Output, RoundStats};

/// The build rows that stayed in memory.
pub(crate) enum Resident {
    Rows(Box<dyn Index>),
    Keys(KeySet),
    /// They have gone to disk since.
    Evicted,
}

pub(crate) struct Probe {
    split: SplitFunction,
    resident: Resident,
    matcher: Matcher,
    /// Present for as long as several threads may probe the resident rows.
    sharing: Option<Sharing>,
    /// For each partition, its build rows if they are on disk.
    builds: Vec<Option<Spilled>>,
    /// For each partition, the probe rows that follow them there.
    partitions: Vec<Partition>,
    filter: Option<SpillFilter>,
    gauge: FilterGauge,
    round: RoundStats,
}

/// What the threads that probe together leave for the owner of the rows.
struct Sharing {
    marks: Marks,
    probe_bytes: AtomicU64,
}

impl Probe {
    pub fn new(
        returns: Returns,
        split: SplitFunction,
        resident: Resident,
        builds: Vec<Option<Spilled>>,
        partitions: Vec<Partition>,
        filter: Option<SpillFilter>,
        round: RoundStats,
    ) -> Self {
        let matcher = Matcher::new(returns, round.build, Duties::ALL);
        Self {
            split,
            resident,
            matcher,
            sharing: None,
            builds,
            partitions,
            filter,
            gauge: FilterGauge::default(),
            round,
        }
    }

    pub fn probe(&mut self, cx: &mut Context, rows: &[u8], output: &mut dyn Output) -> Result<(), Error> {
        self.round.probe_bytes += rows.len() as u64;
        if self.is_all_resident() {
            return self.probe_resident(cx, Rows::new(rows), output);
        }
        if let Some(filter) = self.filter.as_ref().filter(|_| self.gauge.is_asking()) {
            filter.prefetch(&cx.pool, rows);
        }
        let mut resident = Vec::with_capacity(OUTPUT_BATCH);
        let mut filtered = Vec::new();
        for row in Rows::new(rows) {
            let index = self.split.partition_of(row.hash());
            if !self.partitions[index].is_spilled() {
                resident.push(row);
            } else if let Some(filter) = &self.filter
                && self.gauge.rejects(|| filter.may_contain(&cx.pool, row.hash()))
            {
                filtered.push(row);
            } else if !self.partitions[index].try_insert(cx, row.bytes()) {
                self.insert_into_new_frame(cx, index, row.bytes())?;
            }
        }
        cx.stats.rows_filtered += filtered.len() as u64;
        emit_unmatched(cx.config.returns, self.round.build.other(), filtered.into_iter(), output)?;
        self.probe_resident(cx, resident.into_iter(), output)
    }

    pub fn is_all_resident(&self) -> bool {
        self.round.partitions_spilled == self.round.reloads
    }

    pub fn least_frames(&self) -> usize {
        self.partitions.len() + MIN_FRAMES
    }

    /// Lets several threads probe, if every build row is resident and their marks fit beside them.
    pub fn share(&mut self, cx: &Context, output: &mut dyn Output) {
        let is_preserved = cx.config.returns.preserves(self.round.build);
        let marked_bytes = if is_preserved { cx.pool.touched() * cx.pool.frame_size() } else { 0 };
        let marks_fit =
            cx.pool.touched() + cx.pool.frames_for(Marks::bytes_for(marked_bytes) as u64) <= cx.pool.budget();
        // Counting is faster through the set's queues, which only its owner can fill.
        let has_queues = matches!(&self.resident, Resident::Keys(keys) if keys.has_queues());
        let counts_by_queues = has_queues && self.matcher.only_counts(output);
        // Only the owner of the rows may change their links.
        let changes_links = self.matcher.reorders_chains() && self.resident_repeat().is_some();
        if self.is_all_resident() && marks_fit && !counts_by_queues && !changes_links {
            self.sharing = Some(Sharing { marks: Marks::new(marked_bytes), probe_bytes: 0.into() });
        }
    }

    pub fn is_shared(&self) -> bool {
        self.sharing.is_some()
    }

    /// Joins rows without changing the table. It must be shared, and `matcher` must serve no other.
    pub fn probe_shared(
        &self,
        cx: &Context,
        matcher: &mut Matcher,
        rows: &[u8],
        output: &mut dyn Output,
    ) -> Result<(), Error> {
        let Sharing { marks, probe_bytes } = self.sharing.as_ref().ok_or(Error::NotShared)?;
        probe_bytes.fetch_add(rows.len() as u64, Relaxed);
        let rows = Rows::new(rows);
        Ok(match &self.resident {
            Resident::Rows(index) => matcher.probe(
                &mut SharedChains { index: &**index, memory: cx.pool.memory(), marks },
                rows,
                output,
            ),
            Resident::Keys(keys) => matcher.probe(&mut keys.as_rows(&cx.pool), rows, output),
            Resident::Evicted => return Err(Error::NotShared),
        }?)
    }

    fn end_sharing(&mut self, cx: &mut Context) {
        let Some(Sharing { marks, probe_bytes }) = self.sharing.take() else { return };
        self.round.probe_bytes += probe_bytes.into_inner();
        if let Resident::Rows(index) = &self.resident {
            marks.write_to(index.frames(), cx.pool.memory_mut());
        }
    }

    fn probe_resident<'a>(
        &mut self,
        cx: &mut Context,
        rows: impl Iterator<Item = Row<'a>>,
        output: &mut dyn Output,
    ) -> Result<(), Error> {
        match &mut self.resident {
            Resident::Rows(index) => {
                self.matcher.probe(&mut indexed(&**index, &mut cx.pool), rows, output)?
            }
            Resident::Keys(keys) => keys.probe(&mut self.matcher, &mut cx.pool, rows, output)?,
            // Only the rows of partitions without any build row come here.
            Resident::Evicted => emit_unmatched(cx.config.returns, self.round.build.other(), rows, output)?,
        }
        Ok(())
    }

    #[cold]
    fn insert_into_new_frame(&mut self, cx: &mut Context, index: usize, row: &[u8]) -> Result<(), Error> {
        let growth = cx.config.policies.growth;
        if growth.grows() && row.len() <= cx.pool.frame_size() {
            if cx.pool.free() == 0
                && let Some(grown) = steal_from(growth, &self.partitions).filter(|&grown| grown != index)
            {
                self.partitions[grown].spill(cx, &mut self.round.probe_writes)?;
            }
            if let Some(frame) = cx.pool.take(1) {
                self.partitions[index].insert_into(cx, frame, row);
                return Ok(());
            }
        }
        self.partitions[index].spill_and_insert(cx, row, &mut self.round.probe_writes)
    }

    /// Lowers the budget. If the frames that go have been used, the resident rows are evicted first.
    pub fn shrink(
        &mut self,
        cx: &mut Context,
        frames: usize,
        hasher: KeyHasher,
        output: &mut dyn Output,
    ) -> Result<(), Error> {
        // Marks take the room of frames that were never used, and those may be the ones to go.
        if cx.config.returns.preserves(self.round.build) {
            self.end_sharing(cx);
        }
        // Each partition may come to need an output buffer, and a table needs a frame.
        if cx.pool.try_shrink(frames, self.partitions.len() + 1) {
            return Ok(());
        }
        self.end_sharing(cx);
        if cx.is_indexed() {
            return Err(cx.index_too_large());
        }
        let mut eviction = Eviction { split: self.split, hasher, builds: &mut self.builds };
        match std::mem::replace(&mut self.resident, Resident::Evicted) {
            Resident::Rows(index) => eviction.evict_rows(cx, index.frames())?,
            Resident::Keys(mut keys) => {
                keys.count_queued(&mut cx.pool, output);
                eviction.evict_keys(cx, &keys)?;
            }
            Resident::Evicted => {}
        }
        self.filter = None;
        for (build, partition) in self.builds.iter().zip(&mut self.partitions) {
            if build.is_some() && !partition.is_spilled() {
                partition.run = Some(Default::default());
                self.round.partitions_spilled += 1;
            }
        }
        Partition::shrink_pool(&mut self.partitions, cx, frames, &mut self.round.probe_writes)
    }

    /// Copies the build rows that a probe row with the key of `row` needs, unless they take more than
    /// `limit` bytes.
    pub fn partners(&self, cx: &mut Context, row: Row, limit: usize) -> Result<Option<RowBuffer>, Error> {
        let most = self.partners_needed(cx.config.returns);
        let mut found = RowBuffer::default();
        let mut count = 0;
        // Copies a row if it is wanted. Gives false once the rows are known not to fit.
        let mut keep = |partner: Row| {
            let wanted = count < most && !partner.is(Flag::KeyOnly);
            let fits = found.bytes().len() + partner.bytes().len() <= limit;
            if wanted && fits {
                found.push(row.hash(), partner.key(), partner.payload());
                count += 1;
            }
            fits || !wanted
        };
        let memory = cx.pool.memory();
        let mut fits = match &self.resident {
            Resident::Rows(index) => rows_with_key(&**index, memory, row).take(most).all(&mut keep),
            Resident::Keys(keys) if keys.contains(memory, &row) => {
                let mut bare = RowBuffer::default();
                bare.push(row.hash(), row.key(), &[]);
                bare.rows().all(&mut keep)
            }
            Resident::Keys(_) | Resident::Evicted => true,
        };
        if let Some(build) = &self.builds[self.split.partition_of(row.hash())] {
            let mut reader = build.run.reader();
            while fits && let Some(rows) = reader.next(&mut cx.spill)? {
                fits = Rows::new(rows).filter(|partner| partner.same_key(&row)).all(&mut keep);
            }
        }
        Ok(fits.then_some(found))
    }

    /// The most build rows of one key that a probe row has to meet.
    fn partners_needed(&self, returns: Returns) -> usize {
        if returns.has_pairs() || !returns.equal_keys_match() {
            usize::MAX
        } else if returns.preserves(self.round.build.other()) {
            // One is enough to show that the probe row has a match.
            1
        } else {
            0
        }
    }

    /// The position of a resident row whose key is repeated. The rows must have payloads, because a key
    /// set does not keep track of repeats.
    pub fn resident_repeat(&self) -> Option<usize> {
        match &self.resident {
            Resident::Rows(index) => index.repeat(),
            Resident::Keys(_) | Resident::Evicted => None,
        }
    }

    /// Ends the round without a probe input, frees its frames, and gives the spilled build partitions.
    pub fn into_spilled(self) -> Vec<Spilled> {
        self.builds.into_iter().flatten().collect()
    }

    /// Ends the round, frees its frames, and gives the pairs that it left on disk.
    pub fn finish(mut self, cx: &mut Context, output: &mut dyn Output) -> Result<Vec<SpilledPair>, Error> {
        self.end_sharing(cx);
        match self.resident {
            Resident::Rows(index) => self.matcher.finish(&*index, &cx.pool, output)?,
            Resident::Keys(mut keys) => keys.count_queued(&mut cx.pool, output),
            Resident::Evicted => {}
        }
        let depth = self.round.depth + 1;
        let side = self.round.build;
        let parent_bytes = Sides::oriented(side, self.round.build_bytes, self.round.probe_bytes);
        let mut pairs = Vec::new();
        for (build, probe) in self.builds.into_iter().zip(self.partitions) {
            if let Some(build) = build {
                let probe = probe.close(cx, &mut self.round.probe_writes)?;
                let inputs = Sides::oriented(side, build, probe);
                let expected_share = self.split.spilled_share();
                pairs.push(SpilledPair { inputs, depth, parent_build: side, parent_bytes, expected_share });
            }
        }
        cx.stats.record(self.round);
        Ok(pairs)
    }
}
