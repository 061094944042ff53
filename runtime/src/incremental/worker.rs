//! One worker: it loads its share of the files, then checks and applies the changes to the keys it owns.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use spilljoin_formats::{Changes, Partners, Poll, Scan, Scanned};
use spilljoin_frames::{Side, Sides};
use timely::worker::Worker;

use super::Shared;
use super::dataflow::{Dataflow, Key, Payload};
use super::delta::{Delta, Lines};
use crate::Error;

pub(super) enum Order {
    /// Part of the next batch.
    Stage(Arc<Changes>),
    Commit,
}

/// The answer to a commit, and the sign that the files have been read.
#[derive(Default)]
pub(super) struct Answer {
    /// The first line that deletes a row which is not there.
    pub absent: Option<(u64, Side)>,
    pub lines: Lines,
}

/// A change that waits for the end of its batch: its row, its line and its diff.
type Staged = ((Key, Payload), u64, i64);

pub(super) fn run(
    shared: &Shared,
    timely: &mut Worker,
    orders: &Receiver<Order>,
    answers: &Sender<Result<Answer, Error>>,
) -> Result<(), Error> {
    let delta = Rc::new(RefCell::new(Delta::new(shared, answers.clone())?));
    let mut dataflow = Dataflow::new(timely, shared.kind, &delta);
    Side::BOTH.into_iter().try_for_each(|side| load(shared, side, timely, &mut dataflow))?;
    let _ = answers.send(Ok(Answer::default()));
    let mut staged = Sides::<Vec<Staged>>::default();
    while let Some(order) = next_order(timely, orders) {
        match order {
            Order::Stage(changes) => stage(shared, timely, &changes, &mut staged),
            Order::Commit => {
                let absent = Side::BOTH
                    .into_iter()
                    .filter_map(|side| Some((first_absent(&mut staged[side], side, &mut dataflow)?, side)));
                let absent = absent.min_by_key(|(line, _)| *line);
                for side in Side::BOTH {
                    let valid = std::mem::take(&mut staged[side]).into_iter().filter(|_| absent.is_none());
                    valid.for_each(|(row, _, diff)| dataflow.inputs[side].update(row, diff));
                }
                dataflow.close_batch(timely);
                let _ = answers.send(delta.borrow_mut().end_batch().map(|lines| Answer { absent, lines }));
            }
        }
    }
    Ok(())
}

/// Waits for an order, and meanwhile does whatever merging the traces have asked for.
fn next_order(timely: &mut Worker, orders: &Receiver<Order>) -> Option<Order> {
    while orders.is_empty() && timely.activations().borrow().empty_for() == Some(Duration::ZERO) {
        timely.step();
    }
    orders.recv().ok()
}

fn load(shared: &Shared, side: Side, timely: &mut Worker, dataflow: &mut Dataflow) -> Result<(), Error> {
    let (splits, layout) = (Arc::clone(&shared.splits[side]), Arc::clone(&shared.layout));
    let (mut scan, mut scanned) =
        (Scan::new(splits, layout, side, shared.hasher, Partners::default())?, Scanned::new(1));
    while scan.next(&mut scanned)? != Poll::Done {
        for (rows, has_key) in [(&scanned.lanes[0].rows, true), (&scanned.unmatched, false)] {
            for row in rows.rows() {
                dataflow.inputs[side]
                    .update((Key::of(row, has_key, side, shared.hasher), Payload::of(row, shared.hasher)), 1);
            }
        }
        timely.step();
    }
    Ok(())
}

/// Rows are copied here and not by the reader, so that they take the memory that deleted ones left.
fn stage(shared: &Shared, timely: &Worker, changes: &Changes, staged: &mut Sides<Vec<Staged>>) {
    for side in Side::BOTH {
        let (changes, rows) = &changes.sides[side];
        for (change, row) in changes.iter().zip(rows.rows()) {
            let key = Key::of(row, change.has_key, side, shared.hasher);
            if key.owner(timely.peers()) == timely.index() {
                staged[side].push(((key, Payload::of(row, shared.hasher)), change.line, change.diff.into()));
            }
        }
    }
}

/// The first line that leaves fewer than no copies of its row, taking each row's changes in order.
fn first_absent(staged: &mut [Staged], side: Side, dataflow: &mut Dataflow) -> Option<u64> {
    staged.sort_unstable();
    let mut copies_of = dataflow.counter(side);
    let deleted =
        staged.chunk_by(|a, b| a.0 == b.0).filter(|changes| changes.iter().any(|change| change.2 < 0));
    let absent = deleted.filter_map(|changes| {
        let mut copies = copies_of(&changes[0].0);
        changes.iter().find_map(|&(_, line, diff)| {
            copies += diff;
            (copies < 0).then_some(line)
        })
    });
    absent.min()
}
