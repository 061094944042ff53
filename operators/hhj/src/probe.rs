//! The probe phase of a round: rows of resident partitions are matched, the others spilled.

use spilljoin_frames::row::Flag;
use spilljoin_frames::{FilterGauge, KeyHasher, Row, RowBuffer, Rows, Side, Sides};

use crate::context::Context;
use crate::eviction::Eviction;
use crate::key_set::KeySet;
use crate::matcher::Matcher;
use crate::output::{OUTPUT_BATCH, return_alone};
use crate::partition::{Partition, steal_from};
use crate::partition_count::Split;
use crate::spill_filter::SpillFilter;
use crate::spilled::{Spilled, SpilledPair};
use crate::{Error, Output, RoundStats};

/// The build rows that stayed in memory.
pub(crate) enum Resident {
    Rows(Box<Matcher>),
    Keys(KeySet),
    /// They have gone to disk since.
    Evicted,
}

impl Resident {
    fn probe<'a>(
        &mut self,
        cx: &mut Context,
        probe: Side,
        rows: impl Iterator<Item = Row<'a>>,
        output: &mut dyn Output,
    ) -> Result<(), Error> {
        Ok(match self {
            Resident::Rows(matcher) => matcher.probe(&mut cx.pool, rows, output),
            Resident::Keys(keys) => keys.probe(&mut cx.pool, rows, output),
            // Only the rows of partitions without any build row come here.
            Resident::Evicted => return_alone(cx.config.returns, probe, rows.map(|row| (row, false)), output),
        }?)
    }
}

pub(crate) struct Probe {
    split: Split,
    resident: Resident,
    /// For each partition, its build rows if they are on disk.
    builds: Vec<Option<Spilled>>,
    /// For each partition, the probe rows that follow them there.
    partitions: Vec<Partition>,
    filter: Option<SpillFilter>,
    gauge: FilterGauge,
    round: RoundStats,
}

impl Probe {
    pub fn new(
        split: Split,
        resident: Resident,
        builds: Vec<Option<Spilled>>,
        partitions: Vec<Partition>,
        filter: Option<SpillFilter>,
        round: RoundStats,
    ) -> Self {
        Self { split, resident, builds, partitions, filter, gauge: FilterGauge::default(), round }
    }

    pub fn probe(&mut self, cx: &mut Context, rows: &[u8], output: &mut dyn Output) -> Result<(), Error> {
        self.round.probe_bytes += rows.len() as u64;
        if self.round.partitions_spilled == self.round.reloads {
            return self.resident.probe(cx, self.round.build.other(), Rows::new(rows), output);
        }
        let (mut resident, mut hopeless) = (Vec::with_capacity(OUTPUT_BATCH), Vec::new());
        for row in Rows::new(rows) {
            let index = self.split.partition_of(row.hash());
            if !self.partitions[index].is_spilled() {
                resident.push(row);
            } else if self
                .filter
                .as_ref()
                .is_some_and(|f| self.gauge.rejects(|| f.may_contain(&cx.pool, row.hash())))
            {
                hopeless.push((row, false));
            } else if !self.partitions[index].try_insert(cx, row.bytes()) {
                self.insert_into_new_frame(cx, index, row.bytes())?;
            }
        }
        cx.stats.rows_filtered += hopeless.len() as u64;
        return_alone(cx.config.returns, self.round.build.other(), hopeless.into_iter(), output)?;
        self.resident.probe(cx, self.round.build.other(), resident.into_iter(), output)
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
        if cx.pool.try_shrink(frames, self.partitions.len() + 1) {
            return Ok(());
        }
        if cx.is_indexed() {
            return Err(cx.index_too_large());
        }
        let mut eviction = Eviction { split: self.split, hasher, builds: &mut self.builds };
        match std::mem::replace(&mut self.resident, Resident::Evicted) {
            Resident::Rows(matcher) => eviction.of_table(cx, &matcher)?,
            Resident::Keys(mut keys) => {
                keys.count_queued(&mut cx.pool, output);
                eviction.of_keys(cx, &keys)?;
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

    /// Up to `most` build rows with the key of `row`, unless they take more than `limit` bytes.
    pub fn partners(
        &self,
        cx: &mut Context,
        row: Row,
        most: usize,
        limit: usize,
    ) -> Result<Option<RowBuffer>, Error> {
        let (mut found, mut count) = (RowBuffer::default(), 0);
        // False once the rows are known not to fit.
        let mut keep = |partner: Row| {
            let wanted = count < most && !partner.is(Flag::Witness);
            let fits = found.bytes().len() + partner.bytes().len() <= limit;
            if wanted && fits {
                found.push(row.hash(), partner.key(), partner.payload());
                count += 1;
            }
            fits || !wanted
        };
        let mut bare = RowBuffer::default();
        bare.push(row.hash(), row.key(), &[]);
        let mut fits = match &self.resident {
            Resident::Rows(matcher) => matcher.partners(cx.pool.memory(), &row).take(most).all(&mut keep),
            Resident::Keys(keys) => {
                bare.rows().filter(|row| keys.contains(cx.pool.memory(), row)).all(&mut keep)
            }
            Resident::Evicted => true,
        };
        if let Some(build) = &self.builds[self.split.partition_of(row.hash())] {
            let mut reader = build.run.reader();
            while fits && let Some(rows) = reader.next(&mut cx.spill)? {
                fits = Rows::new(rows).filter(|partner| partner.same_key(&row)).all(&mut keep);
            }
        }
        Ok(fits.then_some(found))
    }

    /// Ends the round without a probe input, and gives where a resident row with a repeated key lies,
    /// and the spilled partitions. The rows must have payloads.
    pub fn abandon(self) -> (Option<usize>, Vec<Spilled>) {
        (
            if let Resident::Rows(matcher) = self.resident { matcher.index.repeat() } else { None },
            self.builds.into_iter().flatten().collect(),
        )
    }

    /// Ends the round, frees its frames, and gives the pairs that it left on disk.
    pub fn finish(mut self, cx: &mut Context, output: &mut dyn Output) -> Result<Vec<SpilledPair>, Error> {
        match self.resident {
            Resident::Rows(matcher) => matcher.finish(&cx.pool, output)?,
            Resident::Keys(mut keys) => keys.count_queued(&mut cx.pool, output),
            Resident::Evicted => {}
        }
        let (depth, side) = (self.round.depth + 1, self.round.build);
        let parent_bytes = Sides::oriented(side, self.round.build_bytes, self.round.probe_bytes);
        let mut pairs = Vec::new();
        for (build, probe) in self.builds.into_iter().zip(self.partitions) {
            if let Some(build) = build {
                let inputs = Sides::oriented(side, build, probe.close(cx, &mut self.round.probe_writes)?);
                let expected_share = self.split.spilled_share();
                pairs.push(SpilledPair { inputs, depth, parent_build: side, parent_bytes, expected_share });
            }
        }
        cx.stats.record(self.round);
        Ok(pairs)
    }
}
