//! The join's own thread: rows in from two queues, copies of the result out through a third.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use spilljoin_frames::{RowBuffer, Side, Sides};
use spilljoin_hhj::{Building, Config, Halted, Output};
use spilljoin_rows::ENCODED_BYTES;
use spilljoin_spill::Stash;

use super::BUILD;

use crate::error::Error;
use crate::threads::describe;

pub(super) enum InputEvent {
    Rows(RowBuffer),
    /// The side has ended, but for this backlog.
    End(Option<Box<Stash>>),
}

/// Some rows of the result. Each side has a payload for all of them, or for none.
#[derive(Default)]
pub struct JoinedRecords(Sides<RowBuffer>);

impl JoinedRecords {
    /// Each row's payloads.
    pub fn iter(&self) -> impl Iterator<Item = Sides<Option<&[u8]>>> {
        let mut rows = Sides::from_fn(|side| self.0[side].rows());
        let next = move || Some(Sides::from_fn(|side| rows[side].next().map(|row| row.payload())));
        std::iter::from_fn(next).take_while(|row| row.left.or(row.right).is_some())
    }
}

pub(super) fn run(config: Config, queues: Sides<Receiver<InputEvent>>, mut sink: QueueSink) {
    // The queues close first, so that nobody waits to send while this waits to report.
    let result = catch_unwind(AssertUnwindSafe(|| join(config, queues, &mut sink)));
    let result = result.unwrap_or_else(|panic| Err(Error::Bug(describe(&*panic))));
    let _ = sink.send(result.map(|()| None));
}

fn join(config: Config, queues: Sides<Receiver<InputEvent>>, sink: &mut QueueSink) -> Result<(), Error> {
    let wake = Arc::clone(&sink.wake);
    let next = |side: Side| queues[side].recv().inspect(|_| wake()).map_err(|_| Error::Cancelled);
    let mut building = Building::new(config)?;
    while let InputEvent::Rows(rows) = next(BUILD)? {
        building.insert(rows.bytes())?;
    }
    let mut probing = building.finish()?;
    let backlog = loop {
        match next(BUILD.other())? {
            InputEvent::Rows(rows) => probing.probe(rows.bytes(), sink)?,
            InputEvent::End(backlog) => break backlog,
        }
    };
    if let Some(backlog) = backlog {
        backlog.drain(|rows| probing.probe(rows, sink))?;
    }
    probing.finish(sink)?;
    Ok(())
}

/// Copies the join's rows into the queue of results.
pub(super) struct QueueSink {
    /// `None` marks the end.
    pub sender: Sender<Result<Option<JoinedRecords>, Error>>,
    pub wake: Arc<dyn Fn() + Send + Sync>,
}

impl QueueSink {
    fn send(&self, results: Result<Option<JoinedRecords>, Error>) -> Result<(), Halted> {
        self.sender.send(results).map_err(|_| Halted)?;
        (self.wake)();
        Ok(())
    }

    fn copy(&self, payloads: Sides<&[&[u8]]>) -> Result<(), Halted> {
        let rows = payloads.left.len().max(payloads.right.len());
        let mut results = JoinedRecords::default();
        for row in 0..rows {
            for side in Side::BOTH {
                if let Some(payload) = payloads[side].get(row) {
                    results.0[side].push(0, &[], payload);
                }
            }
            if results.0.left.bytes().len() + results.0.right.bytes().len() >= ENCODED_BYTES
                || row + 1 == rows
            {
                self.send(Ok(Some(std::mem::take(&mut results))))?;
            }
        }
        Ok(())
    }
}

impl Output for QueueSink {
    fn pairs(&mut self, left: &[&[u8]], right: &[&[u8]]) -> Result<(), Halted> {
        self.copy(Sides { left, right })
    }

    fn preserved(&mut self, side: Side, rows: &[&[u8]]) -> Result<(), Halted> {
        self.copy(Sides::oriented(side, rows, &[]))
    }

    fn counter(&mut self) -> Option<&mut u64> {
        None
    }

    fn checkpoint(&mut self) -> Result<(), Halted> {
        Ok(())
    }
}
