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
use spilljoin_frames::{Row, Rows, row};
use spilljoin_spill::{BufferedRun, SpillConfig, SpillFile, SpillRun, SpillTraffic};

use crate::error::Error;
use crate::grouping::{Grouping, StateLayout};
use crate::table::{GroupTable, LOOKUP_BATCH};

/// A round has one partition for so many bytes of its budget, within these bounds.
const BYTES_PER_PARTITION: usize = 256 << 10;
const PARTITIONS: std::ops::RangeInclusive<usize> = 4..=64;

/// A table takes less than so many bytes for each byte of its rows. A later round has fewer partitions, the
/// likelier it is to fit.
const TABLE_BYTES_PER_ROW_BYTE: usize = 10;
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
    /// The spilled partitions that have had no round yet, each with its bytes and the depth of that round.
    waiting: Vec<(SpillRun, usize, u32)>,
    file: SpillFile,
    stats: GroupStats,
}

/// Some rows, each with its partition.
pub struct Additions<'r> {
    rows: Vec<(Row<'r>, usize)>,
    /// For each partition: its rows, and their bytes.
    sizes: Vec<(usize, usize)>,
}

enum Partition {
    Resident(GroupTable),
    /// With the bytes of its rows.
    Spilled(BufferedRun, usize),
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
        groups.start_round(0, usize::MAX / 2, Vec::new());
        groups
    }

    /// Starts a round of so many bytes of rows. `spare` has the emptied tables of the round before, if none of them spilled.
    fn start_round(&mut self, depth: u32, bytes: usize, mut spare: Vec<GroupTable>) {
        let most = (self.most_budget / BYTES_PER_PARTITION).clamp(*PARTITIONS.start(), *PARTITIONS.end());
        let count = (1 + bytes / (self.budget / TABLE_BYTES_PER_ROW_BYTE).max(1)).min(most);
        if spare.len() != count {
            spare =
                (0..count).map(|_| GroupTable::new(self.layout.clone(), self.most_budget / count)).collect();
        }
        self.partitions = spare.into_iter().map(Partition::Resident).collect();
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
        let mut sizes = vec![(0, 0); self.partitions.len()];
        let mut divided =
            Vec::with_capacity(rows.len() / row::length_of(size_of::<u64>(), self.layout.fixed_bytes));
        for row in Rows::new(rows) {
            let partition = remix.pick(row.hash(), sizes.len());
            sizes[partition].0 += 1;
            sizes[partition].1 += row.bytes().len();
            divided.push((row, partition));
        }
        Additions { rows: divided, sizes }
    }

    /// The budget that it needs to add some rows without a further victim.
    pub fn bytes_to_add(&self, additions: &Additions) -> usize {
        self.bytes_with(&additions.sizes)
    }

    /// The most that it takes while each partition's rows are added to it.
    fn bytes_with(&self, additions: &[(usize, usize)]) -> usize {
        let bytes = |(index, partition): (usize, &Partition)| {
            let (rows, bytes) = additions.get(index).copied().unwrap_or_default();
            match partition {
                Partition::Resident(table) => table.bytes_with(rows, bytes),
                Partition::Spilled(..) => self.buffer_bytes(),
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

    fn make_room(&mut self, additions: &[(usize, usize)]) -> Result<(), Error> {
        while self.bytes_with(additions) > self.budget && self.depth < MOST_DEPTH {
            let groups: usize =
                self.partitions.iter().filter_map(Partition::table).map(GroupTable::groups).sum();
            let size = |index: usize| Some((self.partitions[index].table()?.used_bytes(), index));
            let largest = (0..self.partitions.len()).filter_map(size).max();
            let Some((_, victim)) = largest.filter(|_| groups > 1) else { break };
            let (mut run, mut bytes) = (BufferedRun::default(), 0);
            if let Some(table) = self.partitions[victim].table() {
                table.for_each_block(|rows| {
                    bytes += rows.len();
                    run.push(&mut self.file, rows, 0)
                })?;
            }
            self.partitions[victim] = Partition::Spilled(run, bytes);
            self.stats.partitions_spilled += 1;
        }
        Ok(())
    }

    /// Merges rows, laid end to end, into their groups.
    pub fn add(&mut self, rows: &[u8]) -> Result<(), Error> {
        self.add_divided(self.divide(rows))
    }

    /// The same for rows that have been divided in the current round.
    pub fn add_divided(&mut self, Additions { rows, sizes }: Additions) -> Result<(), Error> {
        self.make_room(&sizes)?;
        let buffer_bytes = self.buffer_bytes();
        for (partition, &(rows, _)) in self.partitions.iter_mut().zip(&sizes).filter(|(_, size)| size.0 > 0) {
            if let Partition::Resident(table) = partition {
                table.reserve(rows)?;
            }
        }
        for rows in rows.chunks(LOOKUP_BATCH) {
            let resident = || {
                rows.iter().filter_map(|(row, index)| Some((self.partitions[*index].table()?, row.hash())))
            };
            resident().for_each(|(table, hash)| table.prefetch_slot(hash));
            resident().for_each(|(table, hash)| table.prefetch_group(hash));
            for &(row, index) in rows {
                match &mut self.partitions[index] {
                    Partition::Resident(table) => {
                        table.merge_row(row, (&self.grouping.reducers, &self.layout))?
                    }
                    Partition::Spilled(run, bytes) => {
                        *bytes += row.bytes().len();
                        run.push(&mut self.file, row.bytes(), buffer_bytes)?;
                    }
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
            let keeps_tables = !is_last_round && !self.has_spilled();
            let mut spare = Vec::new();
            while let Some(partition) = self.partitions.pop() {
                match partition {
                    Partition::Resident(mut table) => {
                        table.for_each_block(&mut visit)?;
                        if keeps_tables {
                            table.clear(true);
                            spare.push(table);
                        }
                    }
                    Partition::Spilled(run, bytes) => self.waiting.push((
                        run.finish(&mut self.file).map_err(Error::from)?,
                        bytes,
                        self.depth + 1,
                    )),
                }
                if is_last_round {
                    release(self.resident_bytes());
                }
            }
            let Some((run, bytes, depth)) = self.waiting.pop() else { return Ok(()) };
            self.start_round(depth, bytes, spare);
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
