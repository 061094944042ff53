//! Divides a join by order that has no key among the workers, by ranges of the build side's values.
//!
//! - **Ranges.** A build row goes to one worker, by its first value. A probe row goes to every worker whose rows
//!   may overlap it. Each of those but one has a candidate for it.
//! - **As of.** A probe row goes to one worker. The workers' ranges of build rows overlap by two values that are
//!   known to exist, so that worker has the probe row's neighbours on both sides.

use super::sample::Sample;
use serde::{Deserialize, Serialize};
use spilljoin_frames::{Group, OrderedKey, OrderedValue, OwnedValue, Row};
use spilljoin_hhj::RangeDirectory;

use super::router::Destinations;

/// A sample of the build rows' first values.
pub(crate) type ValueSample = Sample<OwnedValue>;

impl ValueSample {
    #[inline]
    pub fn offer_row(&mut self, lot: u64, row: Row) {
        self.offer(lot, || first_value(row).into());
    }

    pub fn splitters(&self, peers: usize) -> Splitters {
        let mut values: Vec<_> = self.values().map(OwnedValue::view).collect();
        values.sort_unstable();
        let splitter = |worker: usize| {
            let at = *values.get(worker * values.len() / peers)?;
            let below = values[values.partition_point(|&value| value < at).checked_sub(1)?];
            Some(Splitter { below: below.into(), at: at.into() })
        };
        let mut splitters: Vec<_> = (1..peers).filter_map(splitter).collect();
        splitters.dedup();
        Splitters(splitters)
    }
}

/// Where each worker but the first takes over from the one before it. There may be too few for all workers.
#[derive(Clone)]
pub(crate) struct Splitters(Vec<Splitter>);

/// Two values that build rows have.
#[derive(Clone, PartialEq)]
struct Splitter {
    below: OwnedValue,
    at: OwnedValue,
}

fn first_value(row: Row<'_>) -> OrderedValue<'_> {
    OrderedKey::read(row.key()).first
}

impl Splitters {
    /// Each row to the one worker that has its first value.
    pub fn by_value(self) -> Destinations {
        Box::new(move |row, to| {
            let value = first_value(row);
            to.push(self.0.partition_point(|splitter| splitter.at.view() <= value));
        })
    }

    /// Each build row of an as-of join to all the workers that may need it.
    pub fn with_overlap(self) -> Destinations {
        Box::new(move |row, to| {
            let value = first_value(row);
            let first = self.0.partition_point(|splitter| splitter.at.view() < value);
            to.extend(first..=self.0.partition_point(|splitter| splitter.below.view() <= value));
        })
    }
}

/// The least first value and the greatest second value of one worker's ranges.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Extent {
    worker: usize,
    start: OwnedValue,
    reach: OwnedValue,
}

impl Extent {
    /// The extent of a worker that has no rows yet.
    pub fn empty(worker: usize) -> Self {
        let [start, reach] = [i128::MAX, i128::MIN].map(|head| OrderedValue::from(head).into());
        Self { worker, start, reach }
    }

    #[inline]
    pub fn include(&mut self, row: Row) {
        let key = OrderedKey::read(row.key());
        if key.first < self.start.view() {
            self.start.set(key.first);
        }
        if key.second > self.reach.view() {
            self.reach.set(key.second);
        }
    }

    /// Each probe row to the workers whose ranges it may overlap. One that overlaps none stays here.
    pub fn overlapping(mut extents: Vec<Extent>, me: usize) -> Destinations {
        extents.sort_unstable_by_key(|extent| extent.worker);
        let mut directory = RangeDirectory::default();
        extents.iter().for_each(|extent| {
            directory.push((Group::default(), extent.start.view()), (Group::default(), extent.reach.view()))
        });
        Box::new(move |row, to| {
            let key = OrderedKey::read(row.key());
            let sets = std::iter::successors(directory.last_before(extents.len(), key), |&set| {
                directory.last_before(set, key)
            });
            to.extend(sets.map(|set| extents[set].worker));
            if to.is_empty() {
                to.push(me);
            }
        })
    }
}
