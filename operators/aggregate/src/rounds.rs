//! Merges the rows of each group, within a budget.
//!
//! A *round* divides its rows into partitions, each with a table. When the budget runs out, the largest partition is
//! the *victim*: its groups go to disk, and so do all later rows of that partition. The resident groups are final
//! once the rows have ended. Each spilled partition then gets a round of its own, which divides by other bits.
//!
//! The last resident group never spills, and each round divides the groups that it spills. So the aggregation ends on any
//! input.

use std::sync::Arc;

use spilljoin_frames::hash::Remix;
use spilljoin_frames::{Row, Rows};
use spilljoin_spill::{BufferedRun, SpillConfig, SpillFile, SpillRun, SpillTraffic};

use crate::error::Error;
use crate::grouping::{Grouping, StateLayout};
use crate::table::GroupTable;

/// A round has one partition for so many bytes of its budget, within these bounds.
const BYTES_PER_PARTITION: usize = 256 << 10;
const PARTITIONS: std::ops::RangeInclusive<usize> = 4..=64;

/// The output buffers of the spilled partitions take at most one part in so many of the budget.
const BUFFER_PARTS: usize = 8;
const MOST_BUFFER_BYTES: usize = 64 << 10;

/// The deepest round that still divides its groups. Only keys that share all bits of their hash get there.
const MOST_DEPTH: u32 = 24;

/// What an aggregation has done.
#[derive(Clone, Copy, Debug, Default)]
pub struct GroupStats {
    /// The first round, and one for each spilled partition.
    pub rounds: u64,
    /// The deepest round. The first has depth 0.
    pub max_depth: u32,
    /// Partitions that went to disk, in all rounds.
    pub partitions_spilled: u64,
    /// The bytes that went to disk, and those that came back.
    pub traffic: SpillTraffic,
}

/// One worker's groups.
pub struct Groups {
    grouping: Arc<Grouping>,
    layout: StateLayout,
    budget: usize,
    /// The highest budget that it can be given, which decides how many partitions a round has.
    most_budget: usize,
    depth: u32,
    partitions: Vec<Partition>,
    /// The spilled partitions that have had no round yet, each with the depth of that round.
    waiting: Vec<(SpillRun, u32)>,
    file: SpillFile,
    stats: GroupStats,
}

/// Some rows for each partition.
pub struct Additions<'r>(Vec<Vec<Row<'r>>>);

enum Partition {
    Resident(GroupTable),
    Spilled(BufferedRun),
}

impl Groups {
    /// Starts the first round with a budget, which may later be raised up to `most_budget`.
    pub fn new(grouping: Arc<Grouping>, budget: usize, most_budget: usize, spill: SpillConfig) -> Self {
        let mut groups = Self {
            layout: StateLayout::of(&grouping),
            grouping,
            budget,
            most_budget,
            depth: 0,
            partitions: Vec::new(),
            waiting: Vec::new(),
            file: SpillFile::new(spill),
            stats: GroupStats::default(),
        };
        groups.start_round(0);
        groups
    }

    fn start_round(&mut self, depth: u32) {
        let count = (self.most_budget / BYTES_PER_PARTITION).clamp(*PARTITIONS.start(), *PARTITIONS.end());
        let table = |_| Partition::Resident(GroupTable::new(self.layout.clone(), self.most_budget / count));
        self.partitions = (0..count).map(table).collect();
        self.depth = depth;
        self.stats.rounds += 1;
        self.stats.max_depth = self.stats.max_depth.max(depth);
    }

    /// The memory that it takes now.
    pub fn resident_bytes(&self) -> usize {
        self.bytes_with(&[])
    }

    /// Divides rows, laid end to end, among the current round's partitions.
    pub fn divide<'r>(&self, rows: &'r [u8]) -> Additions<'r> {
        let remix = Remix::partition(self.depth);
        let mut additions = vec![Vec::new(); self.partitions.len()];
        Rows::new(rows).for_each(|row| additions[remix.pick(row.hash(), self.partitions.len())].push(row));
        Additions(additions)
    }

    /// The budget that it needs to add some rows without a further victim.
    pub fn bytes_to_add(&self, additions: &Additions) -> usize {
        self.bytes_with(&additions.0)
    }

    /// The most that it takes while each partition's rows are added to it.
    fn bytes_with(&self, additions: &[Vec<Row>]) -> usize {
        let bytes = |(index, partition): (usize, &Partition)| {
            let rows = additions.get(index).map_or(&[][..], Vec::as_slice);
            match partition {
                Partition::Resident(table) => {
                    table.bytes_with(rows.len(), rows.iter().map(|row| row.bytes().len()).sum())
                }
                Partition::Spilled(_) => self.buffer_bytes(),
            }
        };
        self.partitions.iter().enumerate().map(bytes).sum()
    }

    fn buffer_bytes(&self) -> usize {
        (self.budget / BUFFER_PARTS / self.partitions.len().max(1)).min(MOST_BUFFER_BYTES)
    }

    /// Sets the budget, and spills victims until the rest fits.
    pub fn resize(&mut self, budget: usize) -> Result<(), Error> {
        self.budget = budget;
        self.make_room(&[])
    }

    fn make_room(&mut self, additions: &[Vec<Row>]) -> Result<(), Error> {
        while self.bytes_with(additions) > self.budget && self.depth < MOST_DEPTH {
            let groups: usize =
                self.partitions.iter().filter_map(Partition::table).map(GroupTable::groups).sum();
            let size = |index: usize| Some((self.partitions[index].table()?.used_bytes(), index));
            let largest = (0..self.partitions.len()).filter_map(size).max();
            let Some((_, victim)) = largest.filter(|_| groups > 1) else { break };
            let mut run = BufferedRun::default();
            if let Some(table) = self.partitions[victim].table() {
                table.for_each_block(|rows| run.push(&mut self.file, rows, 0))?;
            }
            self.partitions[victim] = Partition::Spilled(run);
            self.stats.partitions_spilled += 1;
        }
        Ok(())
    }

    /// Merges rows, laid end to end, into their groups.
    pub fn add(&mut self, rows: &[u8]) -> Result<(), Error> {
        self.add_divided(self.divide(rows))
    }

    /// The same for rows that have been divided in the current round.
    pub fn add_divided(&mut self, Additions(additions): Additions) -> Result<(), Error> {
        self.make_room(&additions)?;
        let buffer_bytes = self.buffer_bytes();
        for (partition, rows) in
            self.partitions.iter_mut().zip(additions).filter(|(_, rows)| !rows.is_empty())
        {
            let table = match partition {
                Partition::Resident(table) => table,
                Partition::Spilled(run) => {
                    rows.iter().try_for_each(|row| run.push(&mut self.file, row.bytes(), buffer_bytes))?;
                    continue;
                }
            };
            table.reserve(rows.len())?;
            rows.iter().for_each(|row| table.prefetch(row.hash()));
            for row in rows {
                let group = table.group(row.hash(), row.key())?;
                let mut rest = &row.payload()[self.layout.fixed_bytes..];
                for (reducer, place) in self.grouping.reducers.iter().zip(&self.layout.places) {
                    table.merge_state(group, (reducer, place), place.state(row.payload(), &mut rest))?;
                }
            }
        }
        Ok(())
    }

    /// Whether a partition of the current round has gone to disk.
    pub fn has_spilled(&self) -> bool {
        self.partitions.iter().any(|partition| partition.table().is_none())
    }

    /// Ends the rows, and gives all groups, some at a time. `checkpoint` may stop it while no groups come.
    /// `release` is told whenever the budget that it will still need has fallen.
    pub fn finish<E: From<Error>>(
        &mut self,
        mut checkpoint: impl FnMut() -> Result<(), E>,
        mut release: impl FnMut(usize),
        mut visit: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        loop {
            let is_last_round = self.waiting.is_empty() && !self.has_spilled();
            while let Some(partition) = self.partitions.pop() {
                match partition {
                    Partition::Resident(table) => table.for_each_block(&mut visit)?,
                    Partition::Spilled(run) => {
                        self.waiting.push((run.finish(&mut self.file).map_err(Error::from)?, self.depth + 1))
                    }
                }
                if is_last_round {
                    release(self.resident_bytes());
                }
            }
            let Some((run, depth)) = self.waiting.pop() else { return Ok(()) };
            self.start_round(depth);
            let mut reader = run.reader();
            while let Some(rows) = reader.next(&mut self.file).map_err(Error::from)? {
                checkpoint()?;
                self.add(rows)?;
            }
            self.file.discard(run);
        }
    }

    /// What it has done so far.
    pub fn stats(&self) -> GroupStats {
        GroupStats { traffic: self.file.traffic(), ..self.stats }
    }
}

impl Partition {
    fn table(&self) -> Option<&GroupTable> {
        if let Partition::Resident(table) = self { Some(table) } else { None }
    }
}
