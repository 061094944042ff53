//! `order by`: a sort whose workers each take one range of the keys.
//!
//! 1. The workers sample the keys, and cut them into even ranges.
//! 2. Each sends its rows to the workers of their ranges, which sort them.
//!
//! While the sample is taken, the rows wait in a store. A large columnar input is read twice instead: first only its keys.
//!
//! Under a limit, `top` drops the rows that are behind enough others, before they are stored.
//!
//! In a resumable query, one step may store the rows and their sample. Each slice of a later step then sorts a range.

mod top;

use std::sync::Arc;

use spilljoin_frames::{RowBuffer, Rows};
use spilljoin_query::{Origin, SortOperator};
use spilljoin_rows::{ENCODED_BYTES, SortKeys};
use spilljoin_scan::{Batches, EVALUATED_ROWS, Portion, Reading};
use spilljoin_sink::Destination;
use spilljoin_spill::{RowStore, Sorter};
use spilljoin_types::schema::ValueKind;

use self::top::TopN;
use super::{Operator, Planning};
use crate::control::Phase;
use crate::error::Error;
use crate::exchange::{Consumer, Destinations, KeySample};
use crate::pipeline::{Held, Input, RowEncoder, RowWriter, Shuffle, Sorting, StoredWriter, Task};
use crate::plan::{Flow, InputPlan, RowProperties, RowSelection, Stage};

/// Keys are read twice only if they are less than one part in so many of what is read.
const KEY_PARTS: u64 = 2;
/// A stored sample is large enough for so many ranges. Its size must not depend on the workers, or the slices of two runs
/// would not fit together.
const STORED_RANGES: usize = 64;

pub(super) struct Sort<'a>(pub &'a SortOperator);

impl Operator for Sort<'_> {
    fn plan(&self, planning: &Planning) -> Stage {
        let is_top_n = self.0.limit.is_some_and(|limit| limit.rows.is_some());
        let mut inputs = planning.inputs(Flow::Consumed);
        inputs.extend(
            self.pass_over_keys(planning).filter(|_| !is_top_n && !planning.stores && !planning.has_stored),
        );

        Stage {
            name: if is_top_n { "top-n" } else { "sort" },
            inputs,
            rows: RowProperties { partitioned_by: None, is_ordered: true },
            limit: self.0.limit,
            holders: 2,
            sorts: true,
            join: None,
        }
    }

    fn run(&self, task: &Task) -> Result<(), Error> {
        if task.has_stored() {
            return self.sort_stored(task);
        }
        let mut input = task.input(0);
        task.enter(Phase::Sorting);
        let top = TopN::new(task, self.0, &mut input)?;
        if let Some(file) = task.storing() {
            return self.store_for_later(task, input, top.as_ref(), file);
        }
        let sorter = Held::sorter(task);
        let sort = Sorting { task, sorter: &sorter };
        let mut sample = KeySample::new(task.endpoint().peers(), task.worker.seed());
        let has_pass_over_keys = task.stage().inputs.len() > 1;
        if has_pass_over_keys {
            self.sample_keys(task.input(1), &mut sample)?;
        }
        if has_pass_over_keys || task.endpoint().peers() == 1 && top.is_none() {
            let mut shuffle = Shuffle::new(task, destinations(task, sample)?, sort)?;
            self.encode(task, input, None, &mut shuffle)?;
            shuffle.close()?;
        } else {
            let store = self.store(task, input, top.as_ref(), &mut sample)?;
            let mut shuffle = Shuffle::new(task, destinations(task, sample)?, sort)?;
            store.drain(task, |rows| shuffle.send(rows))?;
            shuffle.close()?;
        }
        self.give(task, sorter)
    }
}

fn destinations(task: &Task, sample: KeySample) -> Result<Destinations, Error> {
    // Batches that are handed to a calling program cannot wait on disk for their turn.
    if task.endpoint().peers() == 1 || task.job().output == Some(Destination::Caller) {
        return Ok(Box::new(|_, to| to.push(0)));
    }
    Ok(sample.ranges(task.endpoint(), task)?.into_destinations())
}

impl Sort<'_> {
    fn key_columns(&self) -> Vec<usize> {
        self.0.keys.iter().flat_map(|key| key.value.columns()).map(|column| column.index).collect()
    }

    /// A further reading of only the keys, if that costs less than storing the rows would.
    fn pass_over_keys(&self, planning: &Planning) -> Option<InputPlan> {
        let (feed, terms) = (&planning.logical.feeds[0], planning.terms);
        let table = &feed.reading.request.table;
        let reading = Reading::new(Arc::clone(table), feed.reading.filter.clone(), self.key_columns());
        let is_columnar = matches!(feed.origin, Origin::Input(_)) && table.holds(ValueKind::Typed);
        let would_spill = feed.bytes? / terms.peers() as u64 > terms.lowest.pool / 2;
        let are_keys_small = table.bytes_of(&reading.request.columns)? * KEY_PARTS
            < table.bytes_of(&feed.reading.request.columns)?;
        (terms.peers() > 1 && is_columnar && would_spill && are_keys_small)
            .then(|| InputPlan { reading, ..InputPlan::new(feed, Flow::Consumed) })
    }

    fn sample_keys(&self, input: Input, sample: &mut KeySample) -> Result<(), Error> {
        let key_columns = self.key_columns();
        let mut step = |batches: &mut Batches| {
            Ok(batches.read(EVALUATED_ROWS, |window| {
                let window = window.within(&key_columns, 2 * ENCODED_BYTES);
                let selected = window.selected();
                let keys = SortKeys::evaluate(&self.0.keys, &window.columns(), &selected)?;
                selected.set_indices().for_each(|row| sample.offer(|| keys.get(row)));
                Ok(window.rows.end)
            })?)
        };
        input.read_uncounted(&mut step).map(drop)
    }

    fn encode(
        &self,
        task: &Task,
        input: Input,
        top: Option<&TopN>,
        shuffle: &mut Shuffle<impl Consumer>,
    ) -> Result<(), Error> {
        let mut encoder = RowEncoder::for_result(task, &self.0.columns, self.key_columns())?;
        shuffle.read(input, |batches, shuffle| {
            let threshold = top.and_then(TopN::threshold);
            shuffle.send(encoder.next(batches, |window, selected| {
                let keys = SortKeys::evaluate(&self.0.keys, &window.columns(), selected)?;
                Ok(move |row, key: &mut Vec<u8>| {
                    let is_kept = threshold.as_deref().is_none_or(|threshold| keys.get(row) < threshold);
                    is_kept.then(|| key.extend_from_slice(keys.get(row))).map(|()| 0)
                })
            })?)
        })
    }

    fn store(
        &self,
        task: &Task,
        input: Input,
        top: Option<&TopN>,
        sample: &mut KeySample,
    ) -> Result<Held<RowStore>, Error> {
        let store = Held::store(task);
        let keep = |rows: &[u8], count| {
            Rows::new(rows).for_each(|row| sample.offer(|| row.key()));
            store.push(task, rows)?;
            top.map_or(Ok(()), |top| top.prune_if_due(task, &store, count))
        };
        self.encode(task, input, top, &mut Shuffle::staying(task, keep))?;
        top.map_or(Ok(()), |top| top.prune(task, &store))?;
        Ok(store)
    }

    fn store_for_later(
        &self,
        task: &Task,
        input: Input,
        top: Option<&TopN>,
        mut file: StoredWriter,
    ) -> Result<(), Error> {
        // Two slices must not draw the same lots, even under one seed.
        let slice = task.plan().terms.slice.map_or(0, |slice| slice.number as u64);
        let mut sample = KeySample::new(STORED_RANGES, task.worker.seed() ^ slice << 32);
        if top.is_some() {
            self.store(task, input, top, &mut sample)?.drain(task, |rows| file.push(rows))?;
        } else {
            let keep = |rows: &[u8], _| {
                Rows::new(rows).for_each(|row| sample.offer(|| row.key()));
                file.push(rows)
            };
            self.encode(task, input, None, &mut Shuffle::staying(task, keep))?;
        }
        file.finish(&sample.into_bytes()?)
    }

    fn sort_stored(&self, task: &Task) -> Result<(), Error> {
        task.enter(Phase::Sorting);
        let mut sample = KeySample::new(STORED_RANGES, task.worker.seed());
        task.read_summaries(|stored| sample.add_bytes(stored))?;
        let slice = if let RowSelection::Keys(keys) = task.stage().inputs[0].rows {
            keys.portion
        } else {
            Portion::ALL
        };
        let ranges = sample.ranges_in(slice, task.endpoint(), task)?;
        let sorter = Held::sorter(task);
        let mut shuffle =
            Shuffle::new(task, ranges.clone().into_destinations(), Sorting { task, sorter: &sorter })?;
        let mut own = RowBuffer::default();
        task.read_stored(|rows| {
            own.clear(2 * ENCODED_BYTES);
            Rows::new(rows).filter(|row| ranges.has(row.key())).for_each(|row| own.push_row(row));
            shuffle.send(own.bytes())
        })?;
        shuffle.close()?;
        self.give(task, sorter)
    }

    /// Gives those of this worker's rows that the limit keeps.
    fn give(&self, task: &Task, sorter: Held<Sorter>) -> Result<(), Error> {
        let rows = task.outcome().report.rows_sorted;
        let mut position = 0;
        if self.0.limit.is_some() {
            let me = task.endpoint().index();
            let counts = task.endpoint().combine(task, &vec![(me, rows)], |all, more| all.extend(more))?;
            position = counts.iter().filter(|&&(worker, _)| worker < me).map(|(_, rows)| rows).sum();
        }

        sorter.end_rows(task)?;
        let mut writer = RowWriter::new(task, &self.0.columns)?;
        task.enter(Phase::Finishing);
        sorter.drain(task, |rows| {
            let positions = position..position + rows.len() as u64;
            position = positions.end;
            writer.write(self.0.limit.map_or(rows, |limit| &rows[limit.kept_of(positions)]))
        })?;
        writer.finish()
    }
}
