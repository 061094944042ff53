//! One worker's join by order: of ranges, or as of a value. Every row has an [`OrderedKey`].
//!
//! The build rows are sorted. If they fit in memory, they become one `block`, which each probe row searches as it
//! arrives. Otherwise they are cut into blocks that each fit (`cutting`), and a probe row waits in the queue of a
//! block that may have its partners (`directory`). The blocks are then joined from the last to the first.
//!
//! A probe row of a range goes on from one block to the next that it overlaps. All but the first of those hold
//! a candidate for it, so the work is a sort and then about that of the result, however large one key is.

mod block;
mod cutting;
mod directory;
mod search;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spilljoin_frames::{OrderedKey, Rows};
use strum::{Display, EnumString};

use self::block::Block;
use self::cutting::{Cutter, StoredBlocks};
pub use self::directory::RangeDirectory;
use self::search::{Onward, Search};
use crate::matching::{Duties, Matcher, emit_unmatched};
use crate::sort::Sorter;
use crate::spill::{BLOCK_BYTES, BufferedRun, SpillFile, SpillRun};
use crate::{Config, Error, Method, Output, RoundStats, Stats};

/// The queues' buffers take one part in so many of the budget.
const QUEUE_PARTS: usize = 8;
/// What the queues of a join by order may hold under any budget.
const LEAST_QUEUE_BYTES: usize = 512 << 10;
/// A block numbers its rows in 32 bits.
const MOST_BLOCK_BYTES: usize = 128 << 30;

/// Which build rows with a probe row's join key are its candidates.
#[derive(Clone)]
pub enum OrderedRule {
    /// Those whose first value is at most its own first, and whose second is at least its own second.
    Range,
    /// One at most, by the first values. A build row's second value is its place in the input.
    AsOf(AsOf),
}

/// Which row an as-of join takes.
#[derive(Clone)]
pub struct AsOf {
    /// Where it looks.
    pub direction: Direction,
    /// Whether an equal value is passed over.
    pub is_strict: bool,
    /// The greatest distance.
    pub tolerance: Option<i128>,
    /// The distance from a value to one that is no less.
    pub distance: Arc<dyn Fn(i128, i128) -> i128 + Send + Sync>,
}

/// Where an as-of join looks for a left row's partner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Direction {
    /// The last row at or before it.
    #[default]
    Backward,
    /// The first row at or after it.
    Forward,
    /// The nearer of those two, or the first of them if they are equally near.
    Nearest,
}

/// A join by order that is receiving its build input.
pub struct OrderedBuilding {
    config: Config,
    rule: OrderedRule,
    sorter: Sorter,
    round: RoundStats,
}

impl OrderedBuilding {
    /// Starts a join. It holds as many bytes as the frames of `config` would, and has no use for its policies.
    pub fn new(config: Config, rule: OrderedRule) -> Self {
        let sorter = Sorter::new(config.frames * config.frame_size, config.spill.clone());
        Self { rule, sorter, round: RoundStats::new(0, Method::Sorted, config.build, false), config }
    }

    /// Takes build rows, laid end to end.
    pub fn insert(&mut self, rows: &[u8]) -> Result<(), Error> {
        self.round.build_bytes += rows.len() as u64;
        self.sorter.push(rows)
    }

    /// Lowers the budget to so many frames, for good.
    pub fn shrink(&mut self, frames: usize) -> Result<(), Error> {
        self.config.frames = self.config.frames.min(frames);
        self.sorter.shrink(frames * self.config.frame_size)
    }

    /// Ends the build input.
    pub fn finish(mut self, output: &mut dyn Output) -> Result<OrderedProbing, Error> {
        let mut file = SpillFile::new(self.config.spill.clone());
        let budget = budget(&self.config);
        let fits = |buffer: &&mut crate::sort::SortBuffer| {
            Block::bytes_for(&self.rule, buffer.row_bytes(), buffer.len()) <= budget
        };
        let build = match self.sorter.resident().filter(fits) {
            Some(buffer) => {
                let (rows, positions) = std::mem::take(buffer).into_sorted();
                Build::Resident(Block::new(&self.rule, rows, positions))
            }
            None => {
                let mut cutter = Cutter::new(&self.rule, block_bytes(&self.config));
                let output = std::cell::RefCell::new(output);
                let checkpoint = || Ok::<_, Error>(output.borrow_mut().checkpoint()?);
                self.sorter
                    .drain(checkpoint, |row| checkpoint().and_then(|()| cutter.push(&mut file, row)))?;
                Build::on_disk(cutter.finish(&mut file)?)
            }
        };
        let mut stats = Stats {
            frame_budget: self.config.frames as u64,
            sorted_runs: self.sorter.runs_written(),
            ..Stats::default()
        };
        stats.add_traffic(self.sorter.traffic());
        let Self { config, rule, sorter, round } = self;
        Ok(OrderedProbing { peak_bytes: sorter.peak_bytes(), config, rule, file, build, round, stats })
    }
}

fn budget(config: &Config) -> usize {
    (config.frames * config.frame_size).min(MOST_BLOCK_BYTES)
}

fn block_bytes(config: &Config) -> usize {
    budget(config) - budget(config) / QUEUE_PARTS
}

enum Build {
    Resident(Block),
    /// With the probe rows that wait for each block.
    OnDisk(StoredBlocks, Vec<BufferedRun>),
}

impl Build {
    fn on_disk(blocks: StoredBlocks) -> Self {
        let queues = blocks.blocks.iter().map(|_| BufferedRun::default()).collect();
        Build::OnDisk(blocks, queues)
    }
}

/// A join by order that is receiving its probe input.
pub struct OrderedProbing {
    config: Config,
    rule: OrderedRule,
    file: SpillFile,
    build: Build,
    peak_bytes: usize,
    round: RoundStats,
    stats: Stats,
}

impl OrderedProbing {
    /// Whether [`OrderedProbing::probe`] returns all of its rows' part of the result at once, and keeps none.
    pub fn is_resident(&self) -> bool {
        matches!(self.build, Build::Resident(_))
    }

    /// Takes probe rows, laid end to end, and returns the part of the result that is known at once.
    pub fn probe(&mut self, rows: &[u8], output: &mut dyn Output) -> Result<(), Error> {
        self.round.probe_bytes += rows.len() as u64;
        let mut matcher = self.matcher();
        match &mut self.build {
            Build::Resident(block) => {
                Ok(matcher.probe(&mut Search::new(block, &self.rule, None), Rows::new(rows), output)?)
            }
            Build::OnDisk(blocks, queues) => {
                enqueue(&self.config, &mut self.file, blocks, queues, rows, output)
            }
        }
    }

    fn matcher(&self) -> Matcher {
        Matcher::new(self.config.returns, self.config.build, Duties::ALL)
    }

    /// Lowers the budget to so many frames, for good. Blocks that are then too large are cut again.
    pub fn shrink(&mut self, frames: usize, output: &mut dyn Output) -> Result<(), Error> {
        self.config.frames = self.config.frames.min(frames);
        let fits = match &self.build {
            Build::Resident(block) => block.bytes() <= budget(&self.config),
            Build::OnDisk(blocks, _) => blocks.limit <= block_bytes(&self.config),
        };
        if fits {
            return Ok(());
        }
        // Half of what would fit leaves room for the next loan, so that a few cuts do for all.
        let mut cutter = Cutter::new(&self.rule, block_bytes(&self.config) / 2);
        let waiting = match std::mem::replace(&mut self.build, Build::Resident(Block::default())) {
            Build::Resident(block) => {
                block.rows().try_for_each(|row| cutter.push(&mut self.file, row))?;
                Vec::new()
            }
            Build::OnDisk(blocks, queues) => {
                blocks.drain(&mut self.file, |file, row| cutter.push(file, row))?;
                queues
            }
        };
        let blocks = cutter.finish(&mut self.file)?;
        let mut queues: Vec<_> = blocks.blocks.iter().map(|_| BufferedRun::default()).collect();
        for queue in waiting {
            queue.drain(&mut self.file, |file, rows| {
                enqueue(&self.config, file, &blocks, &mut queues, rows, output)
            })?;
        }
        self.build = Build::OnDisk(blocks, queues);
        Ok(())
    }

    /// Ends the probe input, and joins the blocks that are on disk.
    pub fn finish(mut self, output: &mut dyn Output) -> Result<Stats, Error> {
        match std::mem::replace(&mut self.build, Build::Resident(Block::default())) {
            Build::Resident(block) => {
                self.stats.resident_bytes = self.round.build_bytes;
                self.finish_block(&block, output)?;
            }
            Build::OnDisk(blocks, queues) => self.join_blocks(blocks, queues, output)?,
        }
        self.stats.add_traffic(self.file.traffic());
        self.stats.record(self.round);
        let frames = self.config.frames as u64;
        let peak_frames = self.peak_bytes.div_ceil(self.config.frame_size) as u64;
        // A block may pass the budget by a few rows, for which the copies of a long row have the room.
        Ok(Stats {
            peak_frames: peak_frames.min(self.stats.frame_budget),
            frames_lent: self.stats.frame_budget - frames,
            ..self.stats
        })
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
                onward.drain(|next, row| queues[next].push(file, row.bytes(), buffer_bytes))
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

/// Puts each probe row in the queue of the last block that may have a partner for it.
fn enqueue(
    config: &Config,
    file: &mut SpillFile,
    blocks: &StoredBlocks,
    queues: &mut [BufferedRun],
    rows: &[u8],
    output: &mut dyn Output,
) -> Result<(), Error> {
    let buffer_bytes = queue_buffer_bytes(config, queues.len());
    let mut unmatched = Vec::new();
    for row in Rows::new(rows) {
        match blocks.directory.last_block(OrderedKey::read(row.key()), queues.len()) {
            Some(block) => queues[block].push(file, row.bytes(), buffer_bytes)?,
            None => unmatched.push(row),
        }
    }
    Ok(emit_unmatched(config.returns, config.build.other(), unmatched.into_iter(), output)?)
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
