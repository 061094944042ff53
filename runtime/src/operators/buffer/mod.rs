//! A result that several stages read. The first reader has it computed, and each worker keeps its own rows for the others.
//!
//! In a resumable query, an earlier step may have stored the rows. Each reader then gets them from there.

use spilljoin_frames::Rows;
use spilljoin_scan::Batches;
use spilljoin_spill::{RowStore, StoreCursor};

use super::{Operator, Planning};
use crate::control::Phase;
use crate::error::Error;
use crate::pipeline::{Held, Input, Reader, RowEncoder, RowWriter, Shuffle, Task};
use crate::plan::{Flow, RowProperties, Stage};

/// The input's columns that are kept.
pub(super) struct Buffer<'a>(pub &'a [usize]);

struct Kept {
    store: Held<RowStore>,
    rows: u64,
    readers_left: usize,
}

impl Operator for Buffer<'_> {
    fn plan(&self, planning: &Planning) -> Stage {
        let inputs = planning.inputs(Flow::Consumed);
        let sources: Vec<_> = self.0.iter().copied().map(Some).collect();
        let rows = RowProperties {
            partitioned_by: planning.rows_of(&inputs[0]).partitioning_as(&sources),
            is_ordered: false,
        };
        Stage { name: "buffer", inputs, rows, ..Stage::default() }
    }

    fn run(&self, task: &Task) -> Result<(), Error> {
        if let Some(mut file) = task.storing() {
            self.read_all(task, task.input(0), |rows| file.push(rows))?;
            return file.finish(&[]);
        }
        if task.has_stored() {
            return self.give_stored(task);
        }
        let slot = &task.worker.stages[task.id].kept;
        let mut kept = match slot.take() {
            Some(kept) => kept.downcast().map_err(|_| Error::plans_differ())?,
            None => Box::new(self.fill(task)?),
        };
        let mut writer = RowWriter::new(task, self.0)?;
        let mut cursor = StoreCursor::default();
        let mut next_block = || kept.store.lock(task).read(&mut cursor);
        while let Some(block) = next_block()?.filter(|_| task.is_wanted()) {
            writer.write(&Rows::new(&block).collect::<Vec<_>>())?;
            task.give_way();
        }
        writer.finish()?;
        task.outcome().report.rows_out = kept.rows;
        kept.readers_left -= 1;
        match kept.readers_left {
            0 => task.outcome().report.join.add_traffic(kept.store.borrow_mut().traffic()),
            _ => slot.set(Some(kept)),
        }
        Ok(())
    }
}

impl Buffer<'_> {
    fn read_all(
        &self,
        task: &Task,
        input: Input,
        mut keep: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        task.enter(Phase::Buffering);
        let mut encoder = RowEncoder::for_result(task, self.0, Vec::new())?;
        let mut shuffle = Shuffle::staying(task, |rows: &[u8], _| keep(rows));
        input.read(&mut ToTheEnd(|batches: &mut Batches| {
            shuffle.send(encoder.next(batches, |_, _| Ok(|_, _: &mut Vec<u8>| Some(0)))?)
        }))?;
        shuffle.close()
    }

    fn give_stored(&self, task: &Task) -> Result<(), Error> {
        let mut writer = RowWriter::new(task, self.0)?;
        task.while_wanted(|| {
            task.read_stored(|rows| {
                writer.write(&Rows::new(rows).collect::<Vec<_>>()).and_then(|()| task.checkpoint())
            })
        })?;
        writer.finish()
    }

    fn fill(&self, task: &Task) -> Result<Kept, Error> {
        let input = task.input(0);
        let store = Held::store(task);
        self.read_all(task, input, |rows| store.push(task, rows))?;
        let readers_left = task.plan().inputs().filter(|(_, input)| input.feeder() == Some(task.id)).count();
        Ok(Kept { store, rows: task.outcome().report.rows_in, readers_left })
    }
}

/// Reads every row, since a later reader may want those that the first does not.
struct ToTheEnd<R>(R);

impl<R: Reader> Reader for ToTheEnd<R> {
    fn step(&mut self, batches: &mut Batches) -> Result<(), Error> {
        self.0.step(batches)
    }

    fn wants_rows(&self, _: &Task) -> bool {
        true
    }
}
