//! Deals a shared input to the nodes as they ask, so that a slow one reads less.
//!
//! Each node has a stretch of the input, and is dealt that from its start, in pieces that shrink with what is left. A
//! node that has come to its end takes over the back half of the longest stretch that is left.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use spilljoin_query::Origin;
use spilljoin_scan::{Catalog, Portion};

use super::{PhysicalPlan, StageId};
use crate::job::Job;

/// A deal is one part in so many of what is left of a stretch.
const DEAL_PARTS: u64 = 16;
/// But it has so many bytes for each worker, which take far longer to read than to ask for.
const LEAST_BYTES: u64 = 4 << 20;
/// Unless its rows are trusted, a range of CSV may have to search so far back for its start.
const LEAST_UNTRUSTED_BYTES: u64 = spilljoin_types::MAX_ROW_BYTES as u64;
/// With so many pieces left for each worker, one that waits in a slow node's queue does not hold up the job.
const PLENTY_OF_PIECES: u64 = 8;

/// A scan, by its stage and its position among that stage's inputs.
pub type ScanId = (StageId, usize);

/// What a node is to read next.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Deal {
    pub(crate) scan: ScanId,
    /// It is empty once all of the input has been dealt.
    pub(crate) stretch: Range<u64>,
    /// The files there, if the stretch was another node's.
    pub(crate) files: Option<Catalog>,
    pub(crate) is_plentiful: bool,
}

/// What the leader has yet to deal in one run of a plan.
#[derive(Default)]
pub struct Dealer<'a>(BTreeMap<ScanId, Undealt<'a>>);

struct Undealt<'a> {
    catalog: &'a Catalog,
    /// One for each node.
    stretches: Vec<Range<u64>>,
    /// For each node: whether it has taken over another's stretch.
    has_taken_over: Vec<bool>,
    least_bytes: u64,
    plenty_bytes: u64,
}

impl<'a> Dealer<'a> {
    /// `catalogs` has one for each input that all nodes share. An input that is small, or read in order, is not dealt.
    pub fn new(job: &Job, plan: &PhysicalPlan, catalogs: &[Option<&'a Catalog>]) -> Self {
        let (nodes, workers) = (plan.terms.network.nodes, plan.terms.network.workers as u64);
        let undealt = |(scan, input): (ScanId, &super::InputPlan)| {
            let Origin::Input(source) = input.origin else { return None };
            let catalog = catalogs[source].filter(|_| nodes > 1 && !input.is_read_in_order)?;
            let is_untrusted = catalog.longest_piece == 0 && !job.trusts_rows;
            let least_bytes = match is_untrusted {
                true => LEAST_UNTRUSTED_BYTES.max(workers * LEAST_BYTES),
                false => workers * catalog.longest_piece.max(LEAST_BYTES),
            };
            let whole = input.rows.portion().of(0..catalog.length);
            let stretches =
                (0..nodes).map(|index| Portion { index, count: nodes }.of(whole.clone())).collect();
            let plenty_bytes = PLENTY_OF_PIECES * workers * catalog.longest_piece;
            let has_taken_over = vec![false; nodes];
            (length(&whole) / nodes as u64 > least_bytes)
                .then_some((scan, Undealt { catalog, stretches, has_taken_over, least_bytes, plenty_bytes }))
        };
        Self(plan.inputs().filter_map(undealt).collect())
    }

    /// A node's first deal for each scan that is dealt. It reads a fixed share of any other.
    pub fn first_deals(&mut self, node: usize) -> Vec<Deal> {
        self.0.iter_mut().map(|(&scan, undealt)| undealt.deal(scan, node)).collect()
    }

    /// A node's next deal, unless the scan is not one that is dealt.
    pub fn deal(&mut self, node: usize, scan: ScanId) -> Option<Deal> {
        Some(self.0.get_mut(&scan)?.deal(scan, node))
    }
}

fn length(stretch: &Range<u64>) -> u64 {
    stretch.end - stretch.start
}

impl Undealt<'_> {
    fn deal(&mut self, scan: ScanId, node: usize) -> Deal {
        if self.stretches[node].is_empty() {
            self.take_over(node);
        }
        let own = &mut self.stretches[node];
        let end = own.end.min(own.start + (length(own) / DEAL_PARTS).max(self.least_bytes));
        let stretch = std::mem::replace(&mut own.start, end)..end;
        let files = (self.has_taken_over[node] && !stretch.is_empty())
            .then(|| self.catalog.touching(std::slice::from_ref(&stretch)));
        Deal { scan, stretch, files, is_plentiful: length(own) > self.plenty_bytes }
    }

    fn take_over(&mut self, node: usize) {
        let Some(longest) = self.stretches.iter_mut().max_by_key(|stretch| length(stretch)) else { return };
        let start = longest.end - (length(longest) / 2).max(self.least_bytes).min(length(longest));
        self.stretches[node] = start..std::mem::replace(&mut longest.end, start);
        self.has_taken_over[node] = true;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_is_dealt_once_and_a_node_gets_its_share_of_the_asking() {
        let catalog = Catalog::default();
        for seed in 0..200 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (nodes, bytes) = (rng.usize(2..7), rng.u64(100_000..1_000_000));
            let stretches = (0..nodes).map(|index| Portion { index, count: nodes }.of(0..bytes)).collect();
            let has_taken_over = vec![false; nodes];
            let mut undealt =
                Undealt { catalog: &catalog, stretches, has_taken_over, least_bytes: 100, plenty_bytes: 0 };
            // The first node takes five times as long for each byte.
            let (mut clocks, mut dealt) = (vec![0; nodes], Vec::new());
            loop {
                let node = (0..nodes).min_by_key(|&node| clocks[node]).unwrap();
                let Deal { stretch, files, .. } = undealt.deal((0, 0), node);
                if stretch.is_empty() {
                    break;
                }
                let own = Portion { index: node, count: nodes }.of(0..bytes);
                assert!(files.is_some() || own.start <= stretch.start && stretch.end <= own.end);
                clocks[node] += length(&stretch) * if node == 0 { 5 } else { 1 };
                dealt.push(stretch);
            }
            dealt.sort_by_key(|stretch| stretch.start);
            assert_eq!(
                dealt.iter().try_fold(0, |end, next| (next.start == end).then_some(next.end)),
                Some(bytes)
            );
            let ideal = bytes as f64 / (nodes as f64 - 0.8);
            assert!((*clocks.iter().max().unwrap() as f64) < 1.1 * ideal, "{clocks:?} for {ideal}");
        }
    }
}
