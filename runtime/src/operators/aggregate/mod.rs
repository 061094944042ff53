//! `group by`. Each worker reduces its rows a little, and sends the groups to the owners of their keys, which merge them.

use std::sync::Arc;

use spilljoin_aggregate::{Grouping, Groups, PartialGroups};
use spilljoin_frames::{RowBuffer, Rows};
use spilljoin_rows::ENCODED_BYTES;
use spilljoin_scan::{Batches, EVALUATED_ROWS};
use spilljoin_types::batch::Arrays;

use super::{Operator, Planning};
use crate::control::Phase;
use crate::error::Error;
use crate::exchange::Consumer;
use crate::pipeline::{Held, Input, Output, Reservation, Shuffle, Spillable, StoredWriter, Task};
use crate::plan::{Exchange, Flow, RowProperties, RowSelection, Stage};

/// The table before the exchange has one part in so many of a worker's memory, within bounds that suit a processor's cache.
const PARTIAL_PARTS: u64 = 32;
const PARTIAL_BYTES: std::ops::RangeInclusive<u64> = ENCODED_BYTES as u64..=2 << 20;
/// The table before the exchange may take so many times its budget, while it grows.
const PARTIAL_COPIES: u64 = 3;

pub(super) struct Aggregate<'a> {
    pub grouping: &'a Arc<Grouping>,
    /// The grouping's columns that the result has.
    pub columns: &'a [usize],
}

impl Operator for Aggregate<'_> {
    fn plan(&self, planning: &Planning) -> Stage {
        let Grouping { keys, sets, .. } = &**self.grouping;
        let mut inputs = planning.inputs(Flow::Consumed);
        let key_columns: Vec<_> = keys.iter().map(|(key, _)| key.as_column()).collect();
        let are_together = sets.len() == 1 && planning.rows_of(&inputs[0]).keep_together(&key_columns);
        inputs[0].exchange = (!keys.is_empty() && !are_together).then_some(Exchange::Hash);
        let in_result = |key| self.columns.iter().position(|&column| column == key);
        let partitioned_by = (0..keys.len())
            .map(in_result)
            .collect::<Option<_>>()
            .filter(|_| sets.len() == 1 && !keys.is_empty());
        let rows = RowProperties { partitioned_by, is_ordered: false };
        Stage { name: "aggregate", inputs, rows, holders: (!keys.is_empty()).into(), ..Stage::default() }
    }

    fn run(&self, task: &Task) -> Result<(), Error> {
        let input = (!task.has_stored()).then(|| task.input(0));
        task.enter(Phase::Grouping);
        let new_groups = |budget: u64| {
            Groups::new(
                Arc::clone(self.grouping),
                budget as usize,
                task.most_budget() as usize,
                task.worker.spill_config(),
            )
        };
        if self.grouping.keys.is_empty() {
            let mut groups = new_groups(task.plan().terms.grants.least);
            match input {
                Some(input) => self.reduce_to_totals(task, input, &mut groups)?,
                None => merge_stored(task, |rows: &[u8], _| Ok(groups.add(rows)?))?,
            }
            return self.give(task, groups, None, Outlet::of(task)?);
        }
        let groups = Held::new(task, new_groups);
        match input {
            Some(input) => self.reduce_to_groups(task, input, &groups)?,
            None => merge_stored(task, merging(task, &groups))?,
        }
        let outlet = Outlet::of(task)?;
        groups.settle(task)?;
        let (memory, groups) = groups.into_parts(task)?;
        self.give(task, groups, Some(memory), outlet)
    }
}

/// Where the groups go: as results, or as states for a later step to merge.
enum Outlet<'a> {
    Results(Box<Output<'a>>),
    States(StoredWriter),
}

impl<'a> Outlet<'a> {
    fn of(task: &'a Task<'a>) -> Result<Self, Error> {
        task.storing()
            .map_or_else(|| Ok(Outlet::Results(task.output()?.into())), |file| Ok(Outlet::States(file)))
    }
}

fn merging(task: &Task, groups: &Held<Groups>) -> impl FnMut(&[u8], u64) -> Result<(), Error> {
    |rows, _| {
        let additions = groups.lock(task).divide(rows);
        let wanted = groups.lock(task).bytes_to_add(&additions);
        Ok(groups.with_budget(task, wanted as u64)?.add_divided(additions)?)
    }
}

/// The groups that this slice has of some, with the hashes of this run.
fn own_groups<'b>(task: &Task, groups: &[u8], own: &'b mut RowBuffer) -> &'b [u8] {
    let (hasher, selection) = (task.plan().hasher, task.stage().inputs[0].rows);
    own.clear(2 * ENCODED_BYTES);
    for group in Rows::new(groups).filter(|group| selection.has_key(group.key())) {
        // States are changed in place, so they must not share their bytes with a key that happens to be equal.
        let states = own.push_blank(hasher.hash(group.key()), group.key(), group.payload().len());
        own.bytes_mut()[states..].copy_from_slice(group.payload());
    }
    own.bytes()
}

fn merge_stored(task: &Task, merge: impl Consumer) -> Result<(), Error> {
    let (mut shuffle, mut own) = (Shuffle::by_hash(task, merge)?, RowBuffer::default());
    task.read_stored(|groups| shuffle.send(own_groups(task, groups, &mut own)))?;
    shuffle.close()
}

impl Aggregate<'_> {
    fn partial_groups(&self, task: &Task, budget: u64) -> Result<PartialGroups, Error> {
        let mut partial = PartialGroups::new(Arc::clone(self.grouping), task.plan().hasher, budget as usize)?;
        if task.endpoint().index() == 0 {
            partial.add_groups_of_no_rows()?;
        }
        Ok(partial)
    }

    /// Without keys, a worker has only one group to send, once its input has ended.
    fn reduce_to_totals(&self, task: &Task, input: Input, groups: &mut Groups) -> Result<(), Error> {
        let mut partial = self.partial_groups(task, *PARTIAL_BYTES.start())?;
        let columns = self.grouping.columns();
        input.read(&mut |batches: &mut Batches| add_next(batches, &columns, &mut partial))?;
        let mut shuffle = Shuffle::by_hash(task, |rows: &[u8], _| Ok(groups.add(rows)?))?;
        partial.drain(|rows| shuffle.send(rows))?;
        shuffle.close()
    }

    fn reduce_to_groups(&self, task: &Task, input: Input, groups: &Held<Groups>) -> Result<(), Error> {
        let (least, most) = PARTIAL_BYTES.into_inner();
        let wanted = (task.most_budget() / PARTIAL_PARTS).clamp(least, most);
        let memory = Reservation::for_buffer(task, (wanted - least) * PARTIAL_COPIES)?;
        let mut partial = self.partial_groups(task, least + memory.bytes() / PARTIAL_COPIES)?;
        let mut shuffle = Shuffle::as_planned(task, merging(task, groups))?;
        let (is_cut, mut own) =
            (matches!(task.stage().inputs[0].rows, RowSelection::Keys(_)), RowBuffer::default());
        let mut send = |shuffle: &mut Shuffle<_>, rows: &[u8]| {
            shuffle.send(if is_cut { own_groups(task, rows, &mut own) } else { rows })
        };
        let columns = self.grouping.columns();
        shuffle.read(input, |batches, shuffle| {
            add_next(batches, &columns, &mut partial)?;
            if partial.is_full() { partial.drain(|rows| send(shuffle, rows)) } else { Ok(()) }
        })?;
        partial.drain(|rows| send(&mut shuffle, rows))?;
        task.outcome().report.rows_not_reduced = partial.rows_bypassed();
        drop((partial, memory));
        shuffle.close()
    }

    fn give(
        &self,
        task: &Task,
        mut groups: Groups,
        memory: Option<Reservation>,
        mut outlet: Outlet,
    ) -> Result<(), Error> {
        task.enter(Phase::Finishing);
        let give_block = |rows: &[u8]| {
            let output = match &mut outlet {
                Outlet::Results(output) => output,
                Outlet::States(file) => return file.push(rows).and_then(|()| task.checkpoint()),
            };
            let rows: Vec<_> = Rows::new(rows).collect();
            let all = self.grouping.finish(&rows)?;
            let columns = self.columns.iter().map(|&column| Arc::clone(&all[column])).collect();
            output.give(Arrays { rows: rows.len(), columns })?;
            task.checkpoint()
        };
        let release = |needed: usize| memory.iter().for_each(|memory| memory.shrink_to(needed as u64));
        task.while_wanted(|| groups.finish(|| task.checkpoint(), release, give_block))?;
        let done = groups.stats();
        drop(groups);
        match outlet {
            Outlet::Results(output) => output.finish()?,
            Outlet::States(file) => file.finish(&[])?,
        }
        let stats = &mut task.outcome().report.join;
        (stats.rounds, stats.max_depth, stats.partitions_spilled) =
            (done.rounds, done.max_depth.into(), done.partitions_spilled);
        stats.add_traffic(done.traffic);
        Ok(())
    }
}

/// Adds the next rows of the current batch, of which the grouping reads some `columns`.
fn add_next(batches: &mut Batches, columns: &[usize], partial: &mut PartialGroups) -> Result<(), Error> {
    let mut added = Ok(());
    let only_counts = partial.only_counts_rows();
    let most_rows = if only_counts {
        usize::MAX
    } else {
        (4 * ENCODED_BYTES / partial.row_bytes()).clamp(1, EVALUATED_ROWS)
    };
    batches.read(most_rows, |window| {
        if only_counts {
            added =
                partial.add_count(window.selection().map_or(window.rows.len(), |rows| rows.count_set_bits()));
            return Ok(window.rows.end);
        }
        let window = window.within(columns, 2 * ENCODED_BYTES / partial.sets());
        added = partial.add(&window.columns(), &window.selected())?;
        Ok(window.rows.end)
    })?;
    Ok(added?)
}

impl Spillable for Groups {
    fn needed_bytes(&self) -> u64 {
        self.resident_bytes() as u64
    }

    fn has_spilled(&self) -> bool {
        self.has_spilled()
    }

    fn set_budget(&mut self, _: &Task, bytes: u64) -> Result<(), Error> {
        Ok(self.resize(bytes as usize)?)
    }
}
