//! Tells which workers need a build row of a join by order, once each has a range of the probe rows.

use serde::{Deserialize, Serialize};
use spilljoin_frames::{Group, OrderedKey, OrderedValue, OwnedGroup, OwnedValue, Row};

use super::router::Destinations;
use super::sample::Sample;

/// A longer key is not sampled. With fewer neighbours, rows only go to more workers.
const SAMPLED_KEY_BYTES: usize = 256;

/// A join key and a value.
type Bound = (OwnedGroup, OwnedValue);

#[inline]
fn view(bound: &Bound) -> (Group<'_>, OrderedValue<'_>) {
    (bound.0.view(), bound.1.view())
}

fn owned((group, value): (Group, OrderedValue)) -> Bound {
    (group.into(), value.into())
}

/// A row's first value and its second, each with its join key. An as-of join goes by the first alone.
#[inline]
fn values(row: Row<'_>, is_as_of: bool) -> [(Group<'_>, OrderedValue<'_>); 2] {
    let OrderedKey { group, first, second } = OrderedKey::read(row.key());
    [(group, first), (group, if is_as_of { first } else { second })]
}

/// A sample of the build rows of an as-of join. No probe row needs a row beyond its neighbours among those.
pub(crate) type Neighbours = Sample<Bound>;

impl Neighbours {
    #[inline]
    pub fn offer_neighbour(&mut self, lot: u64, row: Row) {
        if row.key().len() <= SAMPLED_KEY_BYTES {
            self.offer(lot, || owned(values(row, true)[0]));
        }
    }
}

/// The build rows that one worker's probe rows may need. A bound that is absent leaves none out.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Need {
    most_first: Option<Bound>,
    least_second: Option<Bound>,
}

impl Need {
    /// Widens a worker's need for one more probe row.
    #[inline]
    pub fn include(need: &mut Option<Need>, row: Row, is_as_of: bool) {
        let [first, second] = values(row, is_as_of);
        Self::widen(need, first, second);
    }

    #[inline]
    fn widen(need: &mut Option<Need>, first: (Group, OrderedValue), second: (Group, OrderedValue)) {
        let need = need.get_or_insert_with(|| Need {
            most_first: Some(owned(first)),
            least_second: Some(owned(second)),
        });
        if let Some(most) = need.most_first.as_mut().filter(|most| view(most) < first) {
            *most = owned(first);
        }
        if let Some(least) = need.least_second.as_mut().filter(|least| view(least) > second) {
            *least = owned(second);
        }
    }

    /// Adds what another worker has found of each one's need.
    pub fn merge(needs: &mut [Option<Need>], more: Vec<Option<Need>>) {
        for (need, more) in needs.iter_mut().zip(more) {
            if let Some(Need { most_first: Some(first), least_second: Some(second) }) = more {
                Self::widen(need, view(&first), view(&second));
            }
        }
    }

    /// Widens it to the next values that build rows are known to have.
    pub fn reach_neighbours(&mut self, neighbours: &Neighbours) {
        let known = || neighbours.values().map(view);
        self.most_first = self
            .most_first
            .take()
            .and_then(|most| known().filter(|&value| value > view(&most)).min().map(owned));
        self.least_second = self
            .least_second
            .take()
            .and_then(|least| known().filter(|&value| value < view(&least)).max().map(owned));
    }

    /// Each build row to the workers that may need it. One that none needs goes to `otherwise`, if anywhere.
    pub fn destinations(needs: Vec<Option<Need>>, is_as_of: bool, otherwise: Option<usize>) -> Destinations {
        let needs: Vec<_> =
            needs.into_iter().enumerate().filter_map(|(worker, need)| Some((worker, need?))).collect();
        // The need that reaches lowest, of each and those after it, tells when no later one can want a row.
        let mut lowest: Vec<_> = (0..needs.len()).collect();
        for later in (1..needs.len()).rev() {
            let least = |at: usize| needs[at].1.least_second.as_ref().map(view);
            if least(lowest[later]) < least(later - 1) {
                lowest[later - 1] = lowest[later];
            }
        }
        Box::new(move |row, to| {
            let [first, second] = values(row, is_as_of);
            let passed = needs
                .partition_point(|(_, need)| need.most_first.as_ref().is_some_and(|most| view(most) < first));
            let takes_second =
                |at: usize| needs[at].1.least_second.as_ref().is_none_or(|least| second >= view(least));
            let candidates = (passed..needs.len()).take_while(|&at| takes_second(lowest[at]));
            to.extend(candidates.filter(|&at| takes_second(at)).map(|at| needs[at].0));
            if to.is_empty() {
                to.extend(otherwise);
            }
        })
    }
}
