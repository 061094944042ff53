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
use spilljoin_runtime::{Operator, Results};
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
    /// An inner join that holds at most so many bytes on each worker, from 8 MiB up.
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
        let (settings, worker) = (self.clone(), left.scope().worker().clone());
        left.binary_frontier(
            right,
            Exchange::new(route),
            Exchange::new(route),
            "HashJoin",
            move |capability, info| {
                let waker = worker.sync_activator_for(info.address.to_vec());
                let wake = move || _ = waker.activate();
                let operator =
                    Operator::start(settings.how.kind(), settings.memory, settings.spill_dir, wake);
                let mut running = Some((capability, operator.map_err(Error::new)));
                move |(lefts, left_frontier), (rights, right_frontier), output| {
                    let Some((capability, state)) = &mut running else {
                        lefts.for_each(|_, _| ());
                        rights.for_each(|_, _| ());
                        return;
                    };
                    let mut session = output.session(capability);
                    let mut step = |operator: &mut Operator| {
                        let mut fed = Ok(());
                        rights.for_each(|_, records| {
                            fed = fed.clone().and_then(|()| feed(operator, Side::Right, records))
                        });
                        lefts.for_each(|_, records| {
                            fed = fed.clone().and_then(|()| feed(operator, Side::Left, records))
                        });
                        fed?;
                        let ended =
                            Sides { left: left_frontier.is_empty(), right: right_frontier.is_empty() };
                        let (results, is_done) = operator.step(ended).map_err(Error::new)?;
                        for row in results.iter().flat_map(Results::iter) {
                            session.give(Ok(decode(row)?));
                        }
                        Ok(is_done)
                    };
                    let is_done =
                        state.as_mut().map_err(|error| error.clone()).and_then(&mut step).unwrap_or_else(
                            |error| {
                                session.give(Err(error));
                                true
                            },
                        );
                    drop(session);
                    running.take_if(|_| is_done);
                }
            },
        )
    }
}

fn failed(error: bincode::Error) -> Error {
    Error::new(spilljoin_runtime::Error::Record(error.to_string()))
}

/// A key that cannot be serialised is an error at whichever worker gets it.
fn route<K: Serialize, V>((key, _): &(K, V)) -> u64 {
    bincode::serialize(key).map_or(0, |key| Operator::route(&key))
}

/// A payload is the whole record, and so starts with the key, which a row then stores only once.
fn feed<K: Serialize, V: Serialize>(
    operator: &mut Operator,
    side: Side,
    records: &mut Vec<(K, V)>,
) -> Result<(), Error> {
    let mut bytes = Vec::new();
    records.drain(..).try_for_each(|(key, value)| {
        bytes.clear();
        bincode::serialize_into(&mut bytes, &key).map_err(failed)?;
        let length = bytes.len();
        bincode::serialize_into(&mut bytes, &value).map_err(failed)?;
        operator.push(side, &bytes[..length], &bytes).map_err(Error::new)
    })
}

fn decode<K, L, R>(row: Sides<Option<&[u8]>>) -> Result<Joined<K, L, R>, Error>
where
    K: DeserializeOwned,
    L: DeserializeOwned,
    R: DeserializeOwned,
{
    let right = row.right.map(bincode::deserialize::<(K, R)>).transpose().map_err(failed)?;
    Ok(match (row.left, right) {
        (None, Some((key, right))) => (key, None, Some(right)),
        (left, right) => {
            let (key, left) = bincode::deserialize(left.unwrap_or_default()).map_err(failed)?;
            (key, Some(left), right.map(|(_, right)| right))
        }
    })
}
