//! The differential dataflow. Each side is arranged by key, and pairs are the join of the two.
//!
//! A side whose lone rows are wanted is also joined with the other's distinct keys, which gives its
//! matched rows; the unmatched are all its rows less those. So a row changes only when its key gains
//! its first partner or loses its last. Where each pair must pass a test, a row's own partners count instead.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use differential_dataflow::VecCollection;
use differential_dataflow::input::InputSession;
use differential_dataflow::operators::ThresholdTotal;
use differential_dataflow::operators::arrange::arrangement::arrange_core;
use differential_dataflow::operators::arrange::{Arranged, TraceAgent};
use differential_dataflow::operators::join::join_traces;
use differential_dataflow::trace::implementations::{KeyBatcher, KeySpine, ValBatcher, ValSpine};
use differential_dataflow::trace::{Cursor, ExertionLogic, Navigable, TraceReader};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use spilljoin_frames::hash::{HASH_BITS, Remix};
use spilljoin_frames::{JoinKind, KeyHasher, Preserved, Row, Side, Sides};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::ProbeHandle;
use timely::dataflow::channels::pact::{Exchange, Pipeline};
use timely::dataflow::operators::Probe;
use timely::progress::frontier::AntichainRef;
use timely::worker::Worker;

use super::delta::Delta;

/// A trace is merged into one batch once its later batches are this small a part of its first.
const COMPACT_AT: usize = 16;
/// Fewer updates than this are not worth a merge, nor a step of one.
const LEAST_EFFORT: usize = 1024;
/// A merge is done in about so many steps.
const MERGE_STEPS: usize = 128;

/// A key's hash comes first, since it settles nearly every comparison.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct Key {
    hash: u64,
    bytes: SmallVec<[u8; 16]>,
}

/// A payload's hash comes first too. The bytes are shared, so that merging batches copies no row.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Payload {
    hash: u64,
    pub bytes: Arc<[u8]>,
}

impl Payload {
    pub fn of(row: Row, hasher: KeyHasher) -> Self {
        Self { hash: hasher.hash(row.payload()), bytes: row.payload().into() }
    }
}

impl Key {
    /// A row with a null key gets one that nothing on the other side has.
    pub fn of(row: Row, has_key: bool, side: Side, hasher: KeyHasher) -> Self {
        if has_key {
            return Self { hash: row.hash(), bytes: SmallVec::from_slice(row.key()) };
        }
        let side_mark = (1 + side as u64) << HASH_BITS;
        Self { hash: hasher.hash(row.payload()) | side_mark, bytes: SmallVec::new() }
    }

    pub fn owner(&self, peers: usize) -> usize {
        Remix::WORKER.pick(self.hash, peers)
    }
}

type Spine = ValSpine<Key, Payload, u64, i64>;
type RowArrangement<'s> = Arranged<'s, TraceAgent<Spine>>;
type KeyedRows<'s> = VecCollection<'s, u64, (Key, Payload), i64>;
type KeyArrangement<'s> = Arranged<'s, TraceAgent<KeySpine<Key, u64, i64>>>;

pub(super) struct Dataflow {
    pub inputs: Sides<InputSession<u64, (Key, Payload), i64>>,
    traces: Sides<TraceAgent<Spine>>,
    probe: ProbeHandle<u64>,
}

/// Left to itself, a trace lets retractions wait until they are as many as its rows.
pub(super) fn config() -> timely::WorkerConfig {
    let effort = |levels: &[(usize, usize, usize)]| {
        let mut filled = levels.iter().filter(|(_, _, updates)| *updates > 0);
        let &(_, batches, largest) = filled.next()?;
        let later: usize = filled.map(|(_, _, updates)| updates).sum();
        let is_merging = batches > 1 && largest > LEAST_EFFORT;
        let is_due = later > LEAST_EFFORT.max(largest / COMPACT_AT);
        (is_merging || is_due).then_some(LEAST_EFFORT.max(largest / MERGE_STEPS))
    };
    let mut config = timely::WorkerConfig::default();
    config.set::<ExertionLogic>("differential/default_exert_logic".into(), Arc::new(effort));
    config
}

impl Dataflow {
    /// The result's changes go to `delta`.
    pub fn new(worker: &mut Worker, kind: JoinKind, delta: &Rc<RefCell<Delta>>) -> Self {
        let mut inputs = Sides::from_fn(|_| InputSession::new());
        let probe = ProbeHandle::new();
        let peers = worker.peers();
        let traces = worker.dataflow(|scope| {
            let tables: Sides<RowArrangement> = Sides::from_fn(|side| {
                let to_owner = Exchange::new(move |((key, _), _, _): &((Key, Payload), u64, i64)| {
                    key.owner(peers) as u64
                });
                arrange_core(inputs[side].to_collection(scope).inner, to_owner, "Arrange", ValBatcher::new)
            });
            if kind.has_pairs() {
                pairs(&tables, Rc::clone(delta), &probe);
            }
            for side in Side::BOTH.into_iter().filter(|&side| kind.preserved(side) != Preserved::Never) {
                let matched = if delta.borrow().tests_pairs() {
                    rows_with_partners(&tables, side, Rc::clone(delta))
                } else {
                    rows_with_present_keys(&tables, side)
                };
                let delta = Rc::clone(delta);
                lone_rows(tables[side].clone(), matched, kind.preserved(side))
                    .inspect(move |(row, _, diff)| {
                        delta.borrow_mut().push(Sides::oriented(side, Some(row), None), (*diff).into())
                    })
                    .probe_with(&probe);
            }
            Sides::from_fn(|side| tables[side].trace.clone())
        });
        Self { inputs, traces, probe }
    }

    /// Ends this worker's input at the current time, and works until all of its effects are out.
    pub fn close_batch(&mut self, worker: &mut Worker) {
        let next = self.inputs.left.time() + 1;
        for side in Side::BOTH {
            self.inputs[side].advance_to(next);
            self.inputs[side].flush();
        }
        worker.step_or_park_while(None, || self.probe.less_than(&next));
        for side in Side::BOTH {
            self.traces[side].set_logical_compaction(AntichainRef::new(&[next]));
            self.traces[side].set_physical_compaction(AntichainRef::new(&[next]));
        }
    }

    /// Tells how many copies of a row a side has. Rows must be asked for in order.
    pub fn counter(&mut self, side: Side) -> impl FnMut(&(Key, Payload)) -> i64 + use<> {
        // A cursor for each batch, since a `CursorList` cannot seek a value that only some of them may have.
        let mut batches = Vec::new();
        self.traces[side].map_spans(|span| {
            batches.extend(span.inner.iter().map(|batch| (batch.cursor(), Rc::clone(batch))))
        });
        move |(key, payload)| {
            let mut copies = 0;
            for (cursor, batch) in &mut batches {
                cursor.seek_key(batch, key);
                if cursor.get_key(batch) == Some(key) {
                    cursor.seek_val(batch, payload);
                    if cursor.get_val(batch) == Some(payload) {
                        cursor.map_times(batch, |_, diff| copies += diff);
                    }
                }
            }
            copies
        }
    }
}

/// Pairs go to `delta` as they are found. The operator would otherwise hold all of a hot key's at once.
fn pairs(tables: &Sides<RowArrangement>, delta: Rc<RefCell<Delta>>, probe: &ProbeHandle<u64>) {
    let found = move |_: &Key,
                      left: &Payload,
                      right: &Payload,
                      _,
                      a: &i64,
                      b: &i64,
                      _: &mut CapacityContainerBuilder<Vec<()>>| {
        let mut delta = delta.borrow_mut();
        if delta.is_match(Sides { left, right }) {
            delta.push(Sides { left: Some(left), right: Some(right) }, i128::from(*a) * i128::from(*b));
        }
    };
    join_traces(tables.left.clone(), tables.right.clone(), "Pairs", found).probe_with(probe);
}

fn rows_with_present_keys<'s>(tables: &Sides<RowArrangement<'s>>, side: Side) -> KeyedRows<'s> {
    let counts = arrange_keys(tables[side.other()].clone().as_collection(|key, _| key.clone()));
    let present = arrange_keys(counts.distinct_total_core::<i64>());
    tables[side].clone().join_core(present, |key, row, ()| Some((key.clone(), row.clone())))
}

type WholeRowArrangement<'s> = Arranged<'s, TraceAgent<KeySpine<(Key, Payload), u64, i64>>>;

fn rows_with_partners<'s>(
    tables: &Sides<RowArrangement<'s>>,
    side: Side,
    delta: Rc<RefCell<Delta>>,
) -> KeyedRows<'s> {
    let by_row = |rows: KeyedRows<'s>| -> WholeRowArrangement<'s> {
        arrange_core(rows.map(|row| (row, ())).inner, Pipeline, "Rows", KeyBatcher::new)
    };
    let once_for_each_partner =
        tables[side].clone().join_core(tables[side.other()].clone(), move |key, own, other| {
            delta.borrow_mut().is_match(Sides::oriented(side, own, other)).then(|| (key.clone(), own.clone()))
        });
    let distinct = by_row(by_row(once_for_each_partner).distinct_total_core::<i64>());
    // This gives each of those rows as many copies as its side has.
    let all = by_row(tables[side].clone().as_collection(|key, row| (key.clone(), row.clone())));
    all.join_core(distinct, |row, (), ()| Some(row.clone()))
}

fn lone_rows<'s>(
    own: RowArrangement<'s>,
    matched: KeyedRows<'s>,
    alone: Preserved,
) -> VecCollection<'s, u64, Payload, i64> {
    let rows = match alone {
        Preserved::Matched => matched,
        _ => own.as_collection(|key, row| (key.clone(), row.clone())).concat(matched.negate()),
    };
    // An arrangement whose trace is dropped cancels a row against its own retraction, and keeps nothing.
    let net: RowArrangement = arrange_core(rows.inner, Pipeline, "Consolidate", ValBatcher::new);
    net.as_collection(|_, row| row.clone())
}

/// The keys are at their owners already.
fn arrange_keys(keys: VecCollection<'_, u64, Key, i64>) -> KeyArrangement<'_> {
    arrange_core(keys.map(|key| (key, ())).inner, Pipeline, "Keys", KeyBatcher::new)
}
