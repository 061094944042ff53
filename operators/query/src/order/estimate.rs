//! How many rows a filter or a join is expected to give.

use std::collections::BTreeMap;

use spilljoin_expr::Expr;
use spilljoin_frames::{JoinKind, Sides};

use crate::relation::{Matching, Term};
use crate::sample::ScanSample;
use crate::slots::{Makers, Slots};

/// A pipe is taken to have so many rows, so that it is joined last and nothing is built on it.
const PIPED_ROWS: f64 = 1e9;
/// The share of rows that pass a term of which nothing is known.
const UNKNOWN_SHARE: f64 = 1.0 / 3.0;
/// An anti join is expected to return at least this share of its left rows.
const LEAST_UNMATCHED_SHARE: f64 = 0.1;

#[derive(Clone, Copy)]
pub(crate) struct Estimator<'a> {
    pub slots: &'a Slots,
    /// One for each scan.
    pub samples: &'a [ScanSample],
}

/// What is known of one value of a key, before any filter.
#[derive(Clone, Copy)]
struct Domain {
    scan: Option<usize>,
    distinct: f64,
    rows: f64,
}

impl Estimator<'_> {
    /// A scan's rows that pass its filters.
    pub fn scanned(self, scan: usize) -> f64 {
        let sample = &self.samples[scan];
        sample.rows.map_or(PIPED_ROWS, |_| sample.passing as f64)
    }

    pub fn filtered(self, rows: f64, terms: usize) -> f64 {
        (0..terms).fold(rows, |rows, _| rows * UNKNOWN_SHARE)
    }

    /// The two values of a term, if it makes one of each side equal.
    pub fn key_of(self, term: &Term, makers: Sides<Makers>) -> Option<Sides<&Expr>> {
        let [first, second] = term.test.equated()?;
        let is_of = |value: &Expr, makers: Makers| {
            let own = self.slots.makers_of(value);
            own != 0 && own & !makers == 0
        };
        let is_key = |key: &Sides<&Expr>| is_of(key.left, makers.left) && is_of(key.right, makers.right);
        [Sides { left: first, right: second }, Sides { left: second, right: first }].into_iter().find(is_key)
    }

    /// The rows of a join. Only its kind and whether it is as-of are taken from `matching`.
    pub fn joined(
        self,
        matching: &Matching,
        terms: &[&Term],
        rows: Sides<f64>,
        makers: Sides<Makers>,
    ) -> f64 {
        let partners = rows.right * self.matching_share(terms, makers);
        let matched = rows.left * partners.min(1.0);
        let pairs = if matching.as_of.is_some() { matched } else { rows.left * partners };
        match matching.kind {
            JoinKind::Semi => matched,
            JoinKind::Anti => (rows.left - matched).max(rows.left * LEAST_UNMATCHED_SHARE),
            JoinKind::Left => pairs.max(rows.left),
            JoinKind::Full => pairs.max(rows.left).max(rows.right),
            _ => pairs,
        }
    }

    /// The share of all pairs that pass the terms.
    fn matching_share(self, terms: &[&Term], makers: Sides<Makers>) -> f64 {
        let mut keys: BTreeMap<_, Vec<Sides<Domain>>> = BTreeMap::new();
        let mut other_terms = 0;
        for term in terms {
            match self.key_of(term, makers).map(|key| Sides::from_fn(|side| self.domain(key[side]))) {
                Some(part) => keys.entry((part.left.scan, part.right.scan)).or_default().push(part),
                None => other_terms += 1,
            }
        }
        keys.values().fold(self.filtered(1.0, other_terms), |share, parts| share / distinct_keys(parts))
    }

    fn domain(self, value: &Expr) -> Domain {
        let source = value.first_column().and_then(|first| self.slots[first.index].source);
        let sample = source.map(|(scan, _)| &self.samples[scan]);
        let is_column = |(own, _): &&(usize, u64)| source.is_some_and(|(_, column)| column == *own);
        // Without a sample, the other side's values are taken to include this one's.
        let distinct = sample
            .and_then(|sample| sample.distinct.iter().find(is_column))
            .map_or(1, |&(_, distinct)| distinct);
        let rows = sample.and_then(|sample| sample.rows).map_or(PIPED_ROWS, |rows| rows as f64);
        Domain { scan: source.map(|(scan, _)| scan), distinct: distinct.max(1) as f64, rows }
    }
}

/// The values of a key between two scans. Its parts are seldom independent, so a key of several is taken to have no
/// more values than the smaller scan has rows.
fn distinct_keys(parts: &[Sides<Domain>]) -> f64 {
    let each = || parts.iter().map(|part| part.left.distinct.max(part.right.distinct));
    let most = each().fold(parts[0].left.rows.min(parts[0].right.rows), f64::max);
    each().product::<f64>().min(most)
}
