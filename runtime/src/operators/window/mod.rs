//! Window functions. The rows of each partition go to one worker, which sorts them and then passes over them once.
//!
//! A row carries the state that it gives each function (`keys`). A result may be known only long after its row, so rows
//! and results wait in `queues` until every function has caught up. Those spill, so a partition may have any size.

mod keys;
mod queues;

use std::sync::Arc;

use spilljoin_aggregate::{Boundary, FrameState};
use spilljoin_frames::{ByteSize, Row, Rows};
use spilljoin_query::WindowOperator;
use spilljoin_rows::{ENCODED_BYTES, RowDecoder, Values};
use spilljoin_sink::ArrayCollector;
use spilljoin_types::batch::Arrays;

use self::keys::{KeyEncoder, WindowKey};
use self::queues::{Queue, Results};
use super::{Operator, Planning};
use crate::control::Phase;
use crate::error::Error;
use crate::pipeline::{Held, Output, Reservation, RowEncoder, Shuffle, Sorting, Task, layout_of};
use crate::plan::{Exchange, Flow, RowProperties, Stage};

pub(super) struct Window<'a>(pub &'a WindowOperator);

impl Operator for Window<'_> {
    fn plan(&self, planning: &Planning) -> Stage {
        let WindowOperator { partition, carried, functions, columns, .. } = self.0;
        let mut inputs = planning.inputs(Flow::Consumed);
        let keys: Vec<_> = partition.iter().map(|(key, _)| key.as_column()).collect();
        let mut rows = planning.rows_of(&inputs[0]);
        if !rows.keep_together(&keys) {
            inputs[0].exchange = Some(Exchange::Hash);
            rows.partitioned_by = keys.into_iter().collect();
        }
        let sources: Vec<_> = columns.iter().map(|&column| carried.get(column).copied()).collect();
        let rows = RowProperties { partitioned_by: rows.partitioning_as(&sources), is_ordered: false };
        Stage {
            name: "window",
            inputs,
            rows,
            holders: 2 + functions.len() as u64,
            sorts: true,
            ..Stage::default()
        }
    }

    fn run(&self, task: &Task) -> Result<(), Error> {
        let input = task.input(0);
        task.enter(Phase::Sorting);
        let layout = layout_of(task, &self.0.carried);
        let keys = KeyEncoder::new(self.0, task.plan().hasher, task.stage().inputs[0].rows)?;
        let mut encoder = RowEncoder::new(task, &layout, keys.columns())?;
        let sorter = Held::sorter(task);
        let mut shuffle = Shuffle::as_planned(task, Sorting { task, sorter: &sorter })?;
        shuffle.read(input, |batches, shuffle| {
            shuffle.send(encoder.next(batches, |window, selected| Ok(keys.of(window, selected)?))?)
        })?;
        shuffle.close()?;
        drop(encoder);
        sorter.end_rows(task)?;

        let fields: Vec<_> = layout.parts[0].stored.iter().map(|stored| stored.field.clone()).collect();
        let mut pass = Pass {
            task,
            window: self.0,
            output: task.output()?,
            decoder: RowDecoder::new(&layout)?,
            collector: ArrayCollector::new(&fields)?,
            rows: Queue::new(task),
            functions: self
                .0
                .functions
                .iter()
                .map(|(reducer, frame)| (FrameState::new(reducer, *frame), Queue::new(task)))
                .collect(),
            frames: Reservation::empty(task),
            last_key: None,
        };
        task.enter(Phase::Finishing);
        sorter.drain(task, |rows| rows.iter().try_for_each(|&row| pass.add(row)))?;
        pass.finish()
    }
}

/// One worker's pass over its sorted rows.
struct Pass<'a> {
    task: &'a Task<'a>,
    window: &'a WindowOperator,
    output: Output<'a>,
    decoder: RowDecoder,
    collector: ArrayCollector,
    /// The payloads of the rows that have not been given yet.
    rows: Queue<'a>,
    /// Each with its results for those rows.
    functions: Vec<(FrameState<'a>, Queue<'a>)>,
    /// For the rows in sliding frames.
    frames: Reservation,
    /// The last row's partition and order, and the length of the first.
    last_key: Option<(Vec<u8>, usize)>,
}

impl Pass<'_> {
    fn add(&mut self, row: Row) -> Result<(), Error> {
        let mut key = WindowKey::read(row.key());
        let boundary = match &self.last_key {
            Some((last, _)) if last == key.position => Boundary::None,
            Some((last, partition)) if last[..*partition] == *key.partition => Boundary::Peers,
            _ => Boundary::Partition,
        };
        if boundary != Boundary::None {
            let (last, partition) = self.last_key.get_or_insert_default();
            key.position.clone_into(last);
            *partition = key.partition.len();
            self.cross(boundary)?;
        }
        let has_batch = self.rows.bytes()
            + self.functions.iter().map(|(_, results)| results.bytes()).sum::<usize>()
            >= ENCODED_BYTES / 2;
        if has_batch && self.functions.iter().all(|(state, _)| state.is_up_to_date()) {
            self.give()?;
        }
        self.rows.push(1, row.payload())?;
        let mut frame_bytes = 0;
        for (state, results) in &mut self.functions {
            state.push(boundary, key.next_state(), |rows, result| results.push(rows, result))?;
            frame_bytes += state.bytes();
        }
        self.reserve_frames(frame_bytes.saturating_sub(ENCODED_BYTES) as u64)
    }

    fn cross(&mut self, boundary: Boundary) -> Result<(), Error> {
        self.functions
            .iter_mut()
            .try_for_each(|(state, results)| state.cross(boundary, |rows, result| results.push(rows, result)))
    }

    /// A queue's buffer may be twice as long as the queue.
    fn reserve_frames(&self, bytes: u64) -> Result<(), Error> {
        if 2 * bytes <= self.frames.bytes() || self.frames.require(self.task, 2 * bytes + bytes / 4)? {
            return Ok(());
        }
        Err(Error::FrameTooLarge(ByteSize(self.frames.bytes())))
    }

    /// Gives all the rows that wait, each of which has its results.
    fn give(&mut self) -> Result<(), Error> {
        let mut results: Vec<_> = self.functions.iter_mut().map(|(_, queue)| Results::of(queue)).collect();
        while let Some(block) = self.rows.next_block()? {
            let payloads: Vec<_> = Rows::new(&block).map(|row| row.payload()).collect();
            let mut rest = &payloads[..];
            while !rest.is_empty() {
                let rows = results
                    .iter_mut()
                    .try_fold(rest.len(), |rows, results| results.at_hand().map(|own| own.min(rows)))?;
                let some = rest.split_off(..rows).unwrap_or_default();
                self.decoder.write(&mut self.collector, &[Values::Payloads(some)], rows, None)?;
                let mut all = self.collector.take()?.columns;
                for (results, (reducer, _)) in results.iter_mut().zip(&self.window.functions) {
                    all.push(results.take(reducer, rows)?);
                }
                let columns = self.window.columns.iter().map(|&column| Arc::clone(&all[column])).collect();
                self.output.give(Arrays { rows, columns })?;
                self.task.checkpoint()?;
            }
        }
        self.functions.iter_mut().for_each(|(_, queue)| queue.clear());
        self.rows.clear();
        Ok(())
    }

    fn finish(mut self) -> Result<(), Error> {
        self.task.while_wanted(|| self.cross(Boundary::Partition).and_then(|()| self.give()))?;
        for queue in self.functions.iter().map(|(_, queue)| queue).chain([&self.rows]) {
            self.task.outcome().report.join.add_traffic(queue.traffic());
        }
        self.output.finish()
    }
}
