//! Sends rows that were set aside through an exchange of their own.

use spilljoin_formats::Allowance;
use spilljoin_hhj::{Sorter, Stash, Stats};

use super::context::WorkerContext;
use super::row_number::reader_of;
use crate::error::Error;
use crate::exchange::{Consumer, Content, Destinations, Endpoint, Router};
use crate::plan::StageId;

/// Every worker must call this, and then consumes what the others send it.
pub(super) fn forward(
    stash: Stash,
    destinations: Destinations,
    endpoint: &Endpoint,
    consumer: &mut impl Consumer,
    stats: &mut Stats,
) -> Result<(), Error> {
    let mut router = Router::to_destinations(endpoint, destinations);
    let mut channel = endpoint.open(None);
    stats.add_traffic(stash.drain(|rows| {
        router.route_rows(rows, &mut channel, consumer)?;
        channel.tick(consumer)
    })?);
    router.flush(&mut channel, consumer)?;
    channel.close(consumer).map(drop)
}

/// Sends rows whose keys start with a row's number back to the worker that read that row, to be sorted there.
/// The sorter has the memory of the stage's join, which must have ended. `serve` is for the stages after that.
pub(super) fn gather_by_number(
    stash: Stash,
    (stage, level): (StageId, usize),
    context: &WorkerContext,
    serve: impl FnMut() -> Result<bool, Error>,
    stats: &mut Stats,
) -> Result<Sorter, Error> {
    spilljoin_platform::return_freed_memory();
    let endpoint = &context.endpoints[level];
    let peers = endpoint.peers();
    let budget = context.frames_of(stage) * context.plan.operator.frame_size as usize;
    let mut gatherer = Gatherer { sorter: Sorter::new(budget, context.spill_config()), serve };
    forward(
        stash,
        Box::new(move |row, to| to.push(reader_of(row.key(), peers))),
        endpoint,
        &mut gatherer,
        stats,
    )?;
    Ok(gatherer.sorter)
}

/// Adds what a sorter did, once it has been drained.
pub(super) fn count_sort(sorter: &Sorter, stats: &mut Stats) {
    stats.sorted_runs += sorter.runs_written();
    stats.add_traffic(sorter.traffic());
}

struct Gatherer<F> {
    sorter: Sorter,
    serve: F,
}

impl<F: FnMut() -> Result<bool, Error>> Consumer for Gatherer<F> {
    fn take(&mut self, _: Content, rows: &[u8], _: u64) -> Result<(), Error> {
        Ok(self.sorter.push(rows)?)
    }

    fn serve_later_stages(&mut self) -> Result<bool, Error> {
        (self.serve)()
    }

    /// Every long row has been announced by the time that rows are forwarded.
    fn make_room(&mut self, _: Allowance) -> Result<(), Error> {
        Err(Content::LongRow.unexpected())
    }
}
