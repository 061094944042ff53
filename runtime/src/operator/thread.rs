//! The join's own thread: rows in from two queues, copies of the result out through a third.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use spilljoin_formats::SCAN_BYTES;
use spilljoin_frames::{RowBuffer, Side, Sides};
use spilljoin_hhj::{Building, Config, Halted, Output};

use super::BUILD;
use super::backlog::Backlog;
use crate::Error;
use crate::threads::describe;

pub(super) enum Feed {
    Rows(RowBuffer),
    /// The side has ended, but for this backlog.
    End(Option<Backlog>),
}

/// Some rows of the result. Each side has a payload for all of them, or for none.
#[derive(Default)]
pub struct Results(Sides<RowBuffer>);

impl Results {
    /// Each row's payloads.
    pub fn iter(&self) -> impl Iterator<Item = Sides<Option<&[u8]>>> {
        let mut rows = Sides::from_fn(|side| self.0[side].rows());
        let next = move || Some(Sides::from_fn(|side| rows[side].next().map(|row| row.payload())));
        std::iter::from_fn(next).take_while(|row| row.left.or(row.right).is_some())
    }
}

pub(super) fn run(config: Config, feeds: Sides<Receiver<Feed>>, mut outlet: Outlet) {
    // The feeds close first, so that nobody waits to send while this waits to report.
    let result = catch_unwind(AssertUnwindSafe(|| join(config, feeds, &mut outlet)));
    let _ = outlet.send(result.unwrap_or_else(|panic| Err(Error::Bug(describe(&*panic)))).map(|()| None));
}

fn join(config: Config, feeds: Sides<Receiver<Feed>>, outlet: &mut Outlet) -> Result<(), Error> {
    let wake = Arc::clone(&outlet.wake);
    let next = |side: Side| feeds[side].recv().inspect(|_| wake()).map_err(|_| Error::Cancelled);
    let mut building = Building::new(config)?;
    while let Feed::Rows(rows) = next(BUILD)? {
        building.insert(rows.bytes())?;
    }
    let mut probing = building.finish()?;
    let backlog = loop {
        match next(BUILD.other())? {
            Feed::Rows(rows) => probing.probe(rows.bytes(), outlet)?,
            Feed::End(backlog) => break backlog,
        }
    };
    backlog.map_or(Ok(()), |backlog| backlog.for_each(|rows| Ok(probing.probe(rows, outlet)?)))?;
    Ok(probing.finish(outlet).map(drop)?)
}

pub(super) struct Outlet {
    /// `None` marks the end.
    pub sender: Sender<Result<Option<Results>, Error>>,
    pub wake: Arc<dyn Fn() + Send + Sync>,
}

impl Outlet {
    fn send(&self, results: Result<Option<Results>, Error>) -> Result<(), Halted> {
        self.sender.send(results).map(|()| (self.wake)()).map_err(|_| Halted)
    }

    fn copy(&self, payloads: Sides<&[&[u8]]>) -> Result<(), Halted> {
        let (rows, mut results) = (payloads.left.len().max(payloads.right.len()), Results::default());
        for row in 0..rows {
            for side in Side::BOTH {
                payloads[side].get(row).into_iter().for_each(|payload| results.0[side].push(0, &[], payload));
            }
            if results.0.left.bytes().len() + results.0.right.bytes().len() >= SCAN_BYTES || row + 1 == rows {
                self.send(Ok(Some(std::mem::take(&mut results))))?;
            }
        }
        Ok(())
    }
}

impl Output for Outlet {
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
