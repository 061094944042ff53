//! One worker: it loads its share of the files, then checks and applies the changes to the keys it owns.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use spilljoin_formats::Poll;
use spilljoin_frames::{Side, Sides};
use spilljoin_join::{Changes, EncodedRows, JoinEncoder, RuntimeFilter};
use spilljoin_scan::{Batches, Scan};
use timely::worker::Worker;

use super::dataflow::{Dataflow, Key, Payload};
use super::delta::Delta;
use super::protocol::{AbsentRow, WorkerRequest, WorkerResponse};
use super::setup::MaintainedJoin;
use crate::error::Error;

/// A change that waits for the end of its batch. Sorting puts each row's changes together, in line order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PendingChange {
    row: (Key, Payload),
    line: u64,
    diff: i64,
}

pub(super) fn run(
    join: &MaintainedJoin,
    timely: &mut Worker,
    requests: &Receiver<WorkerRequest>,
    responses: &Sender<Result<WorkerResponse, Error>>,
) -> Result<(), Error> {
    let delta = Rc::new(RefCell::new(Delta::new(join, responses.clone())?));
    let mut dataflow = Dataflow::new(timely, join.kind, &delta);
    for side in Side::BOTH {
        load(join, side, timely, &mut dataflow)?;
    }
    let _ = responses.send(Ok(WorkerResponse::default()));
    let mut pending = Sides::default();
    while let Some(request) = next_request(timely, requests) {
        match request {
            WorkerRequest::Buffer(changes) => buffer(join, timely, &changes, &mut pending),
            WorkerRequest::Commit => {
                let absent = apply(std::mem::take(&mut pending), &mut dataflow);
                dataflow.close_batch(timely);
                let lines = delta.borrow_mut().end_batch();
                let _ = responses.send(lines.map(|lines| WorkerResponse { absent, lines }));
            }
        }
    }
    Ok(())
}

/// Waits for a request, and meanwhile does whatever merging the traces have asked for.
fn next_request(timely: &mut Worker, requests: &Receiver<WorkerRequest>) -> Option<WorkerRequest> {
    while requests.is_empty() && timely.activations().borrow().empty_for() == Some(Duration::ZERO) {
        timely.step();
    }
    requests.recv().ok()
}

fn load(
    join: &MaintainedJoin,
    side: Side,
    timely: &mut Worker,
    dataflow: &mut Dataflow,
) -> Result<(), Error> {
    let splits = Arc::clone(&join.splits[side]);
    let mut batches = Batches::of_scan(Scan::new(splits), &join.join_plan.reading(side));
    let mut encoder = JoinEncoder::new(
        &mut batches,
        Arc::clone(&join.join_plan),
        side,
        join.hasher,
        RuntimeFilter::default(),
    )?;
    let mut scanned = EncodedRows::new(1);
    loop {
        if !encoder.next_copies(&mut scanned) {
            match batches.advance()? {
                Poll::Done => return Ok(()),
                Poll::Ready => encoder.next(&mut batches, None, &mut scanned)?,
                Poll::Pending | Poll::Needs(_) => {}
            }
        }
        for (rows, has_key) in [(&scanned.partitions[0].rows, true), (&scanned.unmatched, false)] {
            for row in rows.rows() {
                let key = Key::of(row, has_key, side, join.hasher);
                dataflow.inputs[side].update((key, Payload::of(row, join.hasher)), 1);
            }
        }
        timely.step();
    }
}

/// Rows are copied here and not by the reader, so that they take the memory that deleted ones left.
fn buffer(
    join: &MaintainedJoin,
    timely: &Worker,
    changes: &Changes,
    pending: &mut Sides<Vec<PendingChange>>,
) {
    for side in Side::BOTH {
        let (changes, rows) = &changes.sides[side];
        for (change, row) in changes.iter().zip(rows.rows()) {
            let key = Key::of(row, change.has_key, side, join.hasher);
            if key.owner(timely.peers()) == timely.index() {
                let row = (key, Payload::of(row, join.hasher));
                pending[side].push(PendingChange { row, line: change.line, diff: change.diff.into() });
            }
        }
    }
}

/// Applies a batch, unless it deletes a row that is not there. Then it gives the first such deletion.
fn apply(mut batch: Sides<Vec<PendingChange>>, dataflow: &mut Dataflow) -> Option<AbsentRow> {
    let absent = Side::BOTH.into_iter().filter_map(|side| first_absent(&mut batch[side], side, dataflow));
    if let Some(first) = absent.min_by_key(|absent| absent.line) {
        return Some(first);
    }
    for side in Side::BOTH {
        for change in std::mem::take(&mut batch[side]) {
            dataflow.inputs[side].update(change.row, change.diff);
        }
    }
    None
}

/// The first change that leaves fewer than no copies of its row, taking each row's changes in order.
fn first_absent(changes: &mut [PendingChange], side: Side, dataflow: &mut Dataflow) -> Option<AbsentRow> {
    changes.sort_unstable();
    let mut copies_of = dataflow.counter(side);
    let by_row = changes.chunk_by(|a, b| a.row == b.row);
    let with_deletions = by_row.filter(|changes| changes.iter().any(|change| change.diff < 0));
    let lines = with_deletions.filter_map(|changes| {
        let mut copies = copies_of(&changes[0].row);
        changes.iter().find_map(|change| {
            copies += change.diff;
            (copies < 0).then_some(change.line)
        })
    });
    lines.min().map(|line| AbsentRow { line, side })
}
