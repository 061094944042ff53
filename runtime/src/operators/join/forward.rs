//! Sends rows that were set aside through an exchange of their own.

use spilljoin_spill::{Sorter, Stash};

use super::row_number::reader_of;
use crate::error::Error;
use crate::exchange::{Consumer, Destinations};
use crate::pipeline::{Held, Shuffle, Task};

/// Every worker must call this, and then consumes what the others send it.
pub(super) fn forward(
    task: &Task,
    stash: Stash,
    destinations: Destinations,
    consumer: impl Consumer,
) -> Result<(), Error> {
    let mut shuffle = Shuffle::new(task, destinations, consumer)?;
    let traffic = stash.drain(|rows| shuffle.send(rows).map(|()| task.give_way()))?;
    task.outcome().report.join.add_traffic(traffic);
    shuffle.close()
}

/// Sends rows whose keys start with a row's number back to the worker that read that row, to be sorted there. The
/// join must have given up its memory.
pub(super) fn gather_by_number(task: &Task, stash: Stash) -> Result<Held<Sorter>, Error> {
    let peers = task.endpoint().peers();
    let sorter = Held::sorter(task);
    forward(task, stash, Box::new(move |row, to| to.push(reader_of(row.key(), peers))), |rows: &[u8], _| {
        sorter.push(task, rows)
    })?;
    Ok(sorter)
}
