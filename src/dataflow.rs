//! The join as an operator in a timely dataflow of your own.
//!
//! ```
//! use spilljoin::How;
//! use spilljoin::dataflow::HashJoin;
//! use spilljoin::timely::dataflow::operators::capture::Extract;
//! use spilljoin::timely::dataflow::operators::vec::Map;
//! use spilljoin::timely::dataflow::operators::{Capture, ToStream};
//!
//! let rows = spilljoin::timely::example(|scope| {
//!     let orders = [(1, 'a'), (2, 'b')].to_stream(scope);
//!     let prices = [(1, 10.5)].to_stream(scope);
//!     let joined = HashJoin::new(16 << 20).how(How::Left).join(orders, prices);
//!     joined.map(|row| row.map(|(key, item, price)| format!("{key} {item:?} {price:?}")).ok()).capture()
//! });
//! assert_eq!(rows.extract()[0].1, [Some("1 Some('a') Some(10.5)".into()), Some("2 Some('b') None".into())]);
//! ```

use std::path::PathBuf;

use serde::Serialize;
use serde::de::DeserializeOwned;
use spilljoin_frames::{Side, Sides};
use spilljoin_runtime::{JoinedRecords, Operator};
use timely::ExchangeData;
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::Operator as _;
use timely::progress::Timestamp;

use crate::{Error, How};

/// A row of the result: its key, and the value of each side that it has.
pub type Joined<K, L, R> = (K, Option<L>, Option<R>);

/// A dynamic hybrid hash join of two streams of `(key, value)` records, inside a budget on each worker.
///
/// It joins all that the two streams ever carry, whatever the timestamps, so both must end. The result has
/// the earliest timestamp. Keys are equal if they serialise to the same bytes; `None` is a key like any other.
///
/// The hash table is built on the right stream. Left records that come before that has ended wait on disk.
/// Timely's own queues are outside the budget, so feed the streams a little at a time, between steps.
#[derive(Clone, Debug)]
#[must_use]
pub struct HashJoin {
    memory: u64,
    how: How,
    spill_dir: Option<PathBuf>,
}

impl HashJoin {
    /// An inner join that holds at most this many bytes on each worker, from 8 MiB up.
    pub fn new(memory: u64) -> Self {
        Self { memory, how: How::Inner, spill_dir: None }
    }

    /// Sets which rows are returned.
    pub fn how(self, how: How) -> Self {
        Self { how, ..self }
    }

    /// Sets the directory to spill to, in place of a temporary one.
    pub fn spill_dir(self, dir: impl Into<PathBuf>) -> Self {
        Self { spill_dir: Some(dir.into()), ..self }
    }

    /// Adds the operator to the streams' dataflow. Records are exchanged by key.
    ///
    /// If a worker's join fails, its last record is the error, and the result is incomplete.
    pub fn join<'scope, T, K, L, R>(
        &self,
        left: StreamVec<'scope, T, (K, L)>,
        right: StreamVec<'scope, T, (K, R)>,
    ) -> StreamVec<'scope, T, Result<Joined<K, L, R>, Error>>
    where
        T: Timestamp,
        K: ExchangeData + Clone,
        L: ExchangeData + Clone,
        R: ExchangeData + Clone,
    {
        let settings = self.clone();
        let worker = left.scope().worker().clone();
        left.binary_frontier(
            right,
            Exchange::new(route),
            Exchange::new(route),
            "HashJoin",
            move |capability, info| {
                let activator = worker.sync_activator_for(info.address.to_vec());
                let wake = move || _ = activator.activate();
                let mut join = Some(
                    Operator::start(settings.how.inner(), settings.memory, settings.spill_dir, wake)
                        .map_err(Error::new),
                );
                // Dropping the capability tells timely that the result is complete.
                let mut capability = Some(capability);
                move |(lefts, left_frontier), (rights, right_frontier), output| {
                    // Timely calls again until the inputs are drained, even after the join has ended.
                    rights.for_each(|_, records| feed(&mut join, Side::Right, records));
                    lefts.for_each(|_, records| feed(&mut join, Side::Left, records));
                    let (Some(state), Some(held)) = (&mut join, &capability) else { return };

                    let ended = Sides { left: left_frontier.is_empty(), right: right_frontier.is_empty() };
                    let mut session = output.session(held);
                    let stepped = match state {
                        Ok(operator) => step(operator, ended, |row| session.give(Ok(row))),
                        Err(error) => Err(error.clone()),
                    };
                    let is_done = stepped.unwrap_or_else(|error| {
                        session.give(Err(error));
                        true
                    });
                    drop(session);
                    if is_done {
                        capability = None;
                        join = None;
                    }
                }
            },
        )
    }
}

/// Passes on the rows that are ready, and tells whether they were the last.
fn step<K, L, R>(
    operator: &mut Operator,
    ended: Sides<bool>,
    mut give: impl FnMut(Joined<K, L, R>),
) -> Result<bool, Error>
where
    K: DeserializeOwned,
    L: DeserializeOwned,
    R: DeserializeOwned,
{
    let (results, is_done) = operator.step(ended).map_err(Error::new)?;
    for row in results.iter().flat_map(JoinedRecords::iter) {
        give(decode(row)?);
    }
    Ok(is_done)
}

fn bad_record(error: bincode::Error) -> Error {
    Error::new(spilljoin_runtime::Error::Record(error.to_string()))
}

/// Chooses a record's worker. A key that cannot be serialised goes to the first, which reports the error.
fn route<K: Serialize, V>((key, _): &(K, V)) -> u64 {
    bincode::serialize(key).map_or(0, |key| Operator::route(&key))
}

/// Gives records to a join that is still running. If that fails, the error takes the join's place.
fn feed<K: Serialize, V: Serialize>(
    join: &mut Option<Result<Operator, Error>>,
    side: Side,
    records: &mut Vec<(K, V)>,
) {
    if let Some(Ok(operator)) = join
        && let Err(error) = push(operator, side, records)
    {
        *join = Some(Err(error));
    }
}

/// A row's payload is the whole record. It starts with the key, so the row stores the key only once.
fn push<K: Serialize, V: Serialize>(
    operator: &mut Operator,
    side: Side,
    records: &mut Vec<(K, V)>,
) -> Result<(), Error> {
    let mut payload = Vec::new();
    for (key, value) in records.drain(..) {
        payload.clear();
        bincode::serialize_into(&mut payload, &key).map_err(bad_record)?;
        let key_length = payload.len();
        bincode::serialize_into(&mut payload, &value).map_err(bad_record)?;
        operator.push(side, &payload[..key_length], &payload).map_err(Error::new)?;
    }
    Ok(())
}

fn decode<K, L, R>(row: Sides<Option<&[u8]>>) -> Result<Joined<K, L, R>, Error>
where
    K: DeserializeOwned,
    L: DeserializeOwned,
    R: DeserializeOwned,
{
    let right = row.right.map(bincode::deserialize::<(K, R)>).transpose().map_err(bad_record)?;
    Ok(match (row.left, right) {
        (None, Some((key, right))) => (key, None, Some(right)),
        (left, right) => {
            let (key, left) = bincode::deserialize(left.unwrap_or_default()).map_err(bad_record)?;
            (key, Some(left), right.map(|(_, right)| right))
        }
    })
}
