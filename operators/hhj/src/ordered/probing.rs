//! The second half of a join by order: probe rows search the build rows, at once or after a wait on disk.

use std::collections::BTreeSet;

use spilljoin_frames::{OrderedKey, Row, RowBuffer, Rows};
use spilljoin_spill::{BLOCK_BYTES, BufferedRun, Sorter, SpillFile, SpillRun, Stash};

use super::block::Block;
use super::choice::{Arrangement, Choice};
use super::cutting::{Cutter, StoredBlocks};
use super::partitions::Partitions;
use super::search::{Onward, Search};
use super::sweep::Sweep;
use super::{LEAST_QUEUE_BYTES, OrderedBuilding, OrderedRule, QUEUE_PARTS, block_bytes, budget};
use crate::matching::{Duties, Matcher, emit_unmatched};
use crate::{Config, Error, Output, RoundStats, Stats};

/// The most bytes of a partition's probe rows that are put in order together.
const MOST_SWEEP_BYTES: usize = 4 << 20;
/// They take at most one part in so many of the budget.
const SWEEP_PARTS: usize = 16;

pub(super) enum Build {
    Resident(Block),
    /// With the probe rows that wait for each block.
    OnDisk(StoredBlocks, Vec<BufferedRun>),
    Partitioned {
        build: Partitions,
        probe: Partitions,
    },
}

impl Build {
    pub fn on_disk(blocks: StoredBlocks) -> Self {
        let queues = empty_queues(&blocks);
        Build::OnDisk(blocks, queues)
    }
}

fn empty_queues(blocks: &StoredBlocks) -> Vec<BufferedRun> {
    blocks.blocks.iter().map(|_| BufferedRun::default()).collect()
}

/// A join by order that is receiving its probe input.
pub struct OrderedProbing {
    config: Config,
    rule: OrderedRule,
    file: SpillFile,
    build: Build,
    choice: Choice,
    sweep: Sweep,
    peak_bytes: usize,
    round: RoundStats,
    stats: Stats,
}

impl OrderedProbing {
    /// `sorter` is the one that has put the build rows in order.
    pub(super) fn new(
        config: Config,
        rule: OrderedRule,
        file: SpillFile,
        build: Build,
        choice: Choice,
        round: RoundStats,
        sorter: &Sorter,
    ) -> Self {
        let mut stats = Stats {
            frame_budget: config.frames as u64,
            sorted_runs: sorter.runs_written(),
            ..Stats::default()
        };
        stats.add_traffic(sorter.traffic());
        Self {
            config,
            rule,
            file,
            build,
            choice,
            sweep: Sweep::default(),
            peak_bytes: sorter.peak_bytes(),
            round,
            stats,
        }
    }

    /// The bytes in a frame.
    pub fn frame_size(&self) -> usize {
        self.config.frame_size
    }

    /// The frames that it may hold now.
    pub fn budget(&self) -> usize {
        self.config.frames
    }

    /// The frames that it has a use for. The rest of its budget may go to others.
    pub fn frames_needed(&self) -> usize {
        match &self.build {
            Build::Resident(block) => block.bytes().div_ceil(self.config.frame_size).min(self.config.frames),
            Build::OnDisk(..) | Build::Partitioned { .. } => self.config.frames,
        }
    }

    /// Whether [`OrderedProbing::probe`] returns all of its rows' part of the result at once, and keeps none.
    pub fn is_resident(&self) -> bool {
        matches!(self.build, Build::Resident(_))
    }

    /// Takes probe rows, laid end to end, and returns the part of the result that is known at once.
    pub fn probe(&mut self, rows: &[u8], output: &mut dyn Output) -> Result<(), Error> {
        self.round.probe_bytes += rows.len() as u64;
        if let Some(change) = self.choice.see_probe_rows(rows) {
            self.sort_again(&change, output)?;
        }
        let mut arranged = RowBuffer::default();
        let rows = self.choice.arrangement.as_ref().map_or(rows, |all| all.apply(rows, &mut arranged));
        let mut matcher = self.matcher();
        match &mut self.build {
            Build::Resident(block) => {
                let swept = self.sweep.order(block, rows);
                let search = &mut Search::new(block, &self.rule, None);
                Ok(match swept {
                    Some(swept) => matcher.probe(search, swept, output),
                    None => matcher.probe(search, Rows::new(rows), output),
                }?)
            }
            Build::OnDisk(blocks, queues) => {
                let unmatched = enqueue(&self.config, &mut self.file, blocks, queues, rows)?;
                Ok(emit_unmatched(
                    self.config.returns,
                    self.config.build.other(),
                    unmatched.into_iter(),
                    output,
                )?)
            }
            Build::Partitioned { probe, .. } => probe.push(&self.config, &mut self.file, rows),
        }
    }

    /// Gives a replica of each build row that has one of some hashes, which must be sorted.
    pub fn copy_build_rows(
        &mut self,
        hashes: &[u64],
        mut take: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let restore = self.choice.arrangement.as_ref().map(Arrangement::inverse);
        let (mut replica, mut restored) = (RowBuffer::default(), RowBuffer::default());
        let mut copy = |row: Row| {
            if hashes.binary_search(&row.hash()).is_err() {
                return Ok(());
            }
            replica.clear(BLOCK_BYTES);
            replica.push_replica(row);
            take(
                restore
                    .as_ref()
                    .map_or(replica.bytes(), |restore| restore.apply(replica.bytes(), &mut restored)),
            )
        };
        match &self.build {
            _ if hashes.is_empty() => Ok(()),
            Build::Resident(block) => block.rows().try_for_each(copy),
            Build::OnDisk(stored, _) => {
                stored.blocks.iter().try_for_each(|block| block.read(&mut self.file, |_, row| copy(row)))
            }
            Build::Partitioned { build, .. } => {
                let wanted: BTreeSet<_> =
                    hashes.iter().map(|&hash| Partitions::of_hash(hash, build.0.len())).collect();
                wanted.into_iter().try_for_each(|partition| {
                    build.0[partition].read(&mut self.file, |_, rows| Rows::new(rows).try_for_each(&mut copy))
                })
            }
        }
    }

    /// Gives new keys to the build rows and to the probe rows that wait. Rows that were resident stay so.
    fn sort_again(&mut self, change: &Arrangement, output: &mut dyn Output) -> Result<(), Error> {
        let spill = self.config.spill.clone();
        let mut changed = RowBuffer::default();
        match std::mem::replace(&mut self.build, Build::Resident(Block::default())) {
            Build::Resident(block) => {
                // The budget has no room for two copies of the rows.
                let mut stash = Stash::new(spill.clone());
                block.rows().try_for_each(|row| stash.push(row.bytes()))?;
                drop(block);
                spilljoin_platform::return_freed_memory();
                let mut sorter = Sorter::new(usize::MAX, spill);
                self.stats.add_traffic(stash.drain(|rows| sorter.push(change.apply(rows, &mut changed)))?);
                let (rows, positions) = std::mem::take(sorter.resident().ok_or(Error::Budget)?).into_sorted();
                self.build = Build::Resident(Block::new(&self.rule, rows, positions));
            }
            Build::OnDisk(blocks, waiting) => {
                let mut cutter = Cutter::new(&self.rule, blocks.limit);
                let mut sorter = Sorter::new(block_bytes(&self.config), spill);
                blocks.drain(&mut self.file, |_, row| {
                    output.checkpoint()?;
                    Ok(sorter.push(change.apply(row.bytes(), &mut changed))?)
                })?;
                let shared = std::cell::RefCell::new(&mut *output);
                let checkpoint = || Ok::<_, Error>(shared.borrow_mut().checkpoint()?);
                sorter
                    .drain(checkpoint, |row| checkpoint().and_then(|()| cutter.push(&mut self.file, row)))?;
                self.stats.sorted_runs += sorter.runs_written();
                self.stats.add_traffic(sorter.traffic());
                drop(sorter);
                let blocks = cutter.finish(&mut self.file)?;
                self.queue_again(blocks, waiting, Some(change))?;
            }
            partitioned => self.build = partitioned,
        }
        Ok(())
    }

    /// Takes new blocks, for which the probe rows that waited for the old ones then wait.
    fn queue_again(
        &mut self,
        blocks: StoredBlocks,
        waiting: Vec<BufferedRun>,
        change: Option<&Arrangement>,
    ) -> Result<(), Error> {
        let mut queues = empty_queues(&blocks);
        let mut changed = RowBuffer::default();
        for queue in waiting {
            queue.drain(&mut self.file, |file, rows| {
                let rows = change.map_or(rows, |change| change.apply(rows, &mut changed));
                let buffer_bytes = queue_buffer_bytes(&self.config, queues.len());
                for row in enqueue(&self.config, file, &blocks, &mut queues, rows)? {
                    // No block has a partner for the row, and the search of any block finds that out again.
                    queues[0].push(file, row.bytes(), buffer_bytes)?;
                }
                Ok::<_, Error>(())
            })?;
        }
        self.build = Build::OnDisk(blocks, queues);
        Ok(())
    }

    fn matcher(&self) -> Matcher {
        Matcher::new(self.config.returns, self.config.build, Duties::ALL)
    }

    /// Lowers the budget. Blocks that are then too large are cut again.
    pub fn shrink(&mut self, frames: usize) -> Result<(), Error> {
        self.config.frames = self.config.frames.min(frames);
        // Half of what would fit leaves room for the next request, so that a few cuts do for all.
        let mut cutter = Cutter::new(&self.rule, block_bytes(&self.config) / 2);
        let waiting = match std::mem::replace(&mut self.build, Build::Resident(Block::default())) {
            Build::Resident(block) if block.bytes() > budget(&self.config) => {
                block.rows().try_for_each(|row| cutter.push(&mut self.file, row))?;
                Vec::new()
            }
            Build::OnDisk(blocks, queues) if blocks.limit > block_bytes(&self.config) => {
                blocks.drain(&mut self.file, |file, row| cutter.push(file, row))?;
                queues
            }
            fitting => {
                self.build = fitting;
                let Build::Partitioned { probe, .. } = &mut self.build else { return Ok(()) };
                return probe.flush(&mut self.file);
            }
        };
        let blocks = cutter.finish(&mut self.file)?;
        self.queue_again(blocks, waiting, None)
    }

    /// Ends the probe input, and joins the blocks that are on disk.
    pub fn finish(mut self, output: &mut dyn Output) -> Result<Stats, Error> {
        match std::mem::replace(&mut self.build, Build::Resident(Block::default())) {
            Build::Resident(block) => {
                if self.round.depth == 0 {
                    self.stats.resident_bytes = self.round.build_bytes;
                }
                self.finish_block(&block, output)?;
            }
            Build::OnDisk(blocks, queues) => self.join_blocks(blocks, queues, output)?,
            Build::Partitioned { build, probe } => self.join_partitions(build, probe, output)?,
        }
        self.stats.add_traffic(self.file.traffic());
        self.stats.record(self.round);

        let peak_frames = self.peak_bytes.div_ceil(self.config.frame_size) as u64;
        // A block may pass the budget by a few rows, for which the copies of a long row have the room.
        Ok(Stats {
            peak_frames: peak_frames.max(self.stats.peak_frames).min(self.stats.frame_budget),

            ..self.stats
        })
    }

    fn join_partitions(
        &mut self,
        build: Partitions,
        mut probe: Partitions,
        output: &mut dyn Output,
    ) -> Result<(), Error> {
        probe.flush(&mut self.file)?;
        self.round.partitions = build.0.len() as u64;
        self.round.partitions_spilled = build.0.len() as u64;
        // Some of the budget is for the probe rows that are swept together, and as much again for their order.
        let sweep_frames = (self.config.frames / SWEEP_PARTS).min(MOST_SWEEP_BYTES / self.config.frame_size);
        let config = Config { frames: self.config.frames - 2 * sweep_frames, ..self.config.clone() };
        let sweep_bytes = sweep_frames * config.frame_size;
        let mut gathered = Vec::with_capacity(sweep_bytes);
        for (build, probe) in build.0.into_iter().zip(probe.0) {
            let mut building = OrderedBuilding::new(config.clone(), self.rule.clone(), true);
            building.round.depth = 1;
            build.drain(&mut self.file, |_, rows| {
                output.checkpoint()?;
                building.insert(rows)
            })?;
            let mut probing = building.finish(output)?;
            probe.drain(&mut self.file, |_, rows| {
                output.checkpoint()?;
                if gathered.len() + rows.len() > sweep_bytes {
                    probing.probe(&gathered, output)?;
                    gathered.clear();
                }
                if rows.len() > sweep_bytes {
                    return probing.probe(rows, output);
                }
                gathered.extend_from_slice(rows);
                Ok(())
            })?;
            probing.probe(&gathered, output)?;
            gathered.clear();
            self.stats.add(probing.finish(output)?);
        }
        Ok(())
    }

    fn join_blocks(
        &mut self,
        stored: StoredBlocks,
        mut queues: Vec<BufferedRun>,
        output: &mut dyn Output,
    ) -> Result<(), Error> {
        let StoredBlocks { mut blocks, directory, .. } = stored;
        self.round.partitions = blocks.len() as u64;
        self.round.partitions_spilled = blocks.len() as u64;
        let buffer_bytes = queue_buffer_bytes(&self.config, queues.len());
        while let Some((stored, queue)) = blocks.pop().zip(queues.pop()) {
            let mut block = load(&self.rule, &mut self.file, stored.run, stored.row_bytes, stored.rows)?;
            let mut matcher = self.matcher();
            let mut onward = directory.ranges().map(|directory| Onward::new(directory, blocks.len()));
            queue.drain(&mut self.file, |file, rows| {
                output.checkpoint()?;
                matcher.probe(
                    &mut Search::new(&mut block, &self.rule, onward.as_mut()),
                    Rows::new(rows),
                    output,
                )?;
                let Some(onward) = &mut onward else { return Ok(()) };
                onward.drain(|next, row| {
                    queues[next].push(file, row.bytes(), buffer_bytes).map_err(Error::from)
                })
            })?;
            self.finish_block(&block, output)?;
        }
        Ok(())
    }

    fn finish_block(&mut self, block: &Block, output: &mut dyn Output) -> Result<(), Error> {
        self.peak_bytes = self.peak_bytes.max(block.bytes());
        Ok(self.matcher().finish_rows(block.rows(), output)?)
    }
}

fn queue_buffer_bytes(config: &Config, queues: usize) -> usize {
    // A buffer may come to hold twice its size.
    ((budget(config) / QUEUE_PARTS).max(LEAST_QUEUE_BYTES) / (2 * queues.max(1))).min(BLOCK_BYTES)
}

/// Puts each probe row in the queue of the last block that may have a partner for it. Gives the rows that have none.
fn enqueue<'r>(
    config: &Config,
    file: &mut SpillFile,
    blocks: &StoredBlocks,
    queues: &mut [BufferedRun],
    rows: &'r [u8],
) -> Result<Vec<Row<'r>>, Error> {
    let buffer_bytes = queue_buffer_bytes(config, queues.len());
    let mut unmatched = Vec::new();
    for row in Rows::new(rows) {
        match blocks.directory.last_block(OrderedKey::read(row.key()), queues.len()) {
            Some(block) => queues[block].push(file, row.bytes(), buffer_bytes)?,
            None => unmatched.push(row),
        }
    }
    Ok(unmatched)
}

fn load(
    rule: &OrderedRule,
    file: &mut SpillFile,
    run: SpillRun,
    row_bytes: usize,
    count: usize,
) -> Result<Block, Error> {
    let mut rows = Vec::with_capacity(row_bytes);
    let mut positions = Vec::with_capacity(count);
    let mut reader = run.reader();
    while let Some(some) = reader.next(file)? {
        let mut position = rows.len();
        for row in Rows::new(some) {
            positions.push(position);
            position += row.bytes().len();
        }
        rows.extend_from_slice(some);
    }
    drop(reader);
    file.discard(run);
    Ok(Block::new(rule, rows, positions))
}
