//! Where a task's rows go: to the job's output, to the next task, or nowhere if they are only counted.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::Field;
use spilljoin_scan::EVALUATED_ROWS;
use spilljoin_sink::{ArrayCollector, ColumnBatch, FileSink, Sink};
use spilljoin_types::arrays::convert;
use spilljoin_types::batch::Arrays;
use spilljoin_types::schema::{is_binary, is_string, plain_type};

use super::pool::Reservation;
use super::task::Task;
use crate::error::Error;

/// Rows are added to the metrics in steps of so many, since all the workers share that counter's cache line.
const PUBLISHED_ROWS: u64 = 1 << 14;
/// The most rows in a batch without columns. Its reader may need a bit for each.
const MOST_COUNTED_ROWS: u64 = 1 << 20;

pub(crate) struct Output<'a> {
    task: &'a Task<'a>,
    target: Target<'a>,
    rows: u64,
    /// The rows that the metrics or the next task have been told of.
    announced: u64,
}

enum Target<'a> {
    File {
        sink: FileSink,
        _memory: Reservation,
    },
    NextTask(Handover<'a>),
    /// The rows have no columns.
    Counted,
}

/// Gathers rows into batches for the next task.
struct Handover<'a> {
    task: &'a Task<'a>,
    collector: ArrayCollector,
}

impl<'a> Task<'a> {
    /// Opens the stage's output, and waits until its reader is ready for rows. An operator does so once it has read all
    /// the inputs that it consumes, and before it opens a channel for one that it streams.
    pub fn output(&'a self) -> Result<Output<'a>, Error> {
        let logical = self.logical();
        let fields: Vec<_> = logical.output.schema.fields().iter().map(|field| Field::clone(field)).collect();
        let writer = self.worker.writer.borrow().clone();
        let target = match (&self.outlet, writer) {
            (Some(link), _) => {
                link.is_ready.set(true);
                self.wait_until(|| link.wants_batch.get());
                match fields.is_empty() {
                    true => Target::Counted,
                    false => {
                        Target::NextTask(Handover { task: self, collector: ArrayCollector::new(&fields)? })
                    }
                }
            }
            (None, Some(writer)) => {
                let grants = &self.plan().terms.grants;
                let memory = Reservation::for_buffer(self, grants.more_sink)?;
                let sink = FileSink::new(
                    logical.fields.to_vec(),
                    &logical.output,
                    writer,
                    grants.least_sink + memory.bytes(),
                )?;
                Target::File { sink, _memory: memory }
            }
            (None, None) => Target::Counted,
        };
        Ok(Output { task: self, target, rows: 0, announced: 0 })
    }

    /// Gives the next task a batch, and waits until it has been read.
    fn hand_over(&self, arrays: Arrays) {
        let Some(link) = self.outlet.as_ref().filter(|_| arrays.rows > 0 && self.is_wanted()) else { return };
        link.batch.set(Some(arrays));
        link.wants_batch.set(false);
        self.wait_until(|| link.wants_batch.get());
    }
}

impl Output<'_> {
    /// What takes rows that are given as payloads, unless only their number matters. They must also be [counted](Self::count).
    pub fn sink(&mut self) -> Option<&mut dyn Sink> {
        match &mut self.target {
            Target::File { sink, .. } => Some(sink),
            Target::NextTask(handover) => Some(handover),
            Target::Counted => None,
        }
    }

    /// Has the next rows go to a new file in a partition's folder. Only the last stage has such files.
    pub fn start_partition(&mut self, folder: &str) -> Result<(), Error> {
        let Target::File { sink, .. } = &mut self.target else { return Err(Error::plans_differ()) };
        Ok(sink.start_partition(folder)?)
    }

    /// The rows so far.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Counts rows that have gone to the [sink](Self::sink), or that have no columns.
    pub fn count(&mut self, rows: u64) {
        self.rows += rows;
        if self.rows - self.announced >= PUBLISHED_ROWS {
            self.announce();
        }
    }

    fn announce(&mut self) {
        let mut rows = self.rows - std::mem::replace(&mut self.announced, self.rows);
        if self.task.outlet.is_none() {
            return self.task.worker.resources.metrics.add_rows_written(rows);
        }
        while rows > 0 && matches!(self.target, Target::Counted) && self.task.is_wanted() {
            let some = rows.min(MOST_COUNTED_ROWS);
            self.task.hand_over(Arrays { rows: some as usize, columns: Vec::new() });
            rows -= some;
        }
    }

    /// Gives rows that are in arrays.
    pub fn give(&mut self, Arrays { rows, columns }: Arrays) -> Result<(), Error> {
        if rows == 0 {
            return Ok(());
        }
        let columns =
            columns.iter().zip(&*self.task.logical().fields).map(|(array, field)| conform(array, field));
        let arrays = Arrays { rows, columns: columns.collect::<Result<_, _>>()? };
        match &mut self.target {
            Target::File { sink, .. } => sink.write_arrays(arrays)?,
            Target::NextTask(_) => self.task.hand_over(arrays),
            Target::Counted => {}
        }
        self.count(rows as u64);
        Ok(())
    }

    /// Passes on the rows that it still holds, and enters their number in the report.
    pub fn finish(mut self) -> Result<(), Error> {
        match &mut self.target {
            Target::File { sink, .. } => sink.flush()?,
            Target::NextTask(handover) => self.task.hand_over(handover.collector.take()?),
            Target::Counted => {}
        }
        self.announce();
        self.task.outcome().report.rows_out = self.rows;
        Ok(())
    }
}

impl Sink for Handover<'_> {
    fn write_columns(&mut self, batch: &dyn ColumnBatch) -> Result<(), spilljoin_types::Error> {
        self.collector.write_columns(batch)?;
        if self.collector.is_full() || self.collector.rows() >= EVALUATED_ROWS {
            self.task.hand_over(self.collector.take()?);
        }
        Ok(())
    }
}

/// An array with its column's type. One branch of a union may have a narrower one. Text may have any of its layouts.
fn conform(array: &ArrayRef, field: &Field) -> Result<ArrayRef, spilljoin_types::Error> {
    let (own, wanted) = (array.data_type(), plain_type(field.data_type()));
    if *own == wanted || is_string(own) && is_string(&wanted) || is_binary(own) && is_binary(&wanted) {
        return Ok(Arc::clone(array));
    }
    convert(array, &wanted).map_err(spilljoin_types::Error::encode)
}
