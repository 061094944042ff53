//! What the samples say of one scan, one key or one value.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use spilljoin_expr::{Expr, Projected};
use spilljoin_types::schema::Table;

use crate::sample::{KeyId, Link, Questions, ScanSample};
use crate::slots::{Slot, Slots};

/// What a row needs beside its values, and what a value is taken to need where nothing tells.
pub(crate) const ROW_BYTES: f64 = 8.0;
const VALUE_BYTES: f64 = 8.0;
/// A pipe is taken to have so many rows, so that nothing is built on it.
const PIPED_ROWS: f64 = 1e9;
/// The selectivity of a term of which nothing is known.
pub(super) const UNKNOWN_SELECTIVITY: f64 = 1.0 / 3.0;

#[derive(Clone, Copy)]
pub(crate) struct Estimator<'a> {
    pub slots: &'a Slots,
    /// One for each input.
    pub tables: &'a [Arc<Table>],
    pub questions: &'a Questions,
    /// One for each scan.
    pub samples: &'a [ScanSample],
    /// One for each shared result.
    pub shared: &'a RefCell<Vec<SharedFacts>>,
}

/// What the planner has found of a result that has several readers.
pub(crate) struct SharedFacts {
    pub rows: f64,
    /// The slots that its readers so far want.
    pub wanted: BTreeSet<Slot>,
}

/// The selectivity of so many terms of which nothing is known.
pub(super) fn unknown_selectivity(terms: usize) -> f64 {
    (0..terms).fold(1.0, |share, _| share * UNKNOWN_SELECTIVITY)
}

impl Estimator<'_> {
    /// A scan's rows that pass its filters.
    pub fn scanned(self, scan: usize) -> f64 {
        let sample = &self.samples[scan];
        sample.rows.map_or(PIPED_ROWS, |_| sample.passing as f64)
    }

    /// The share of all pairs of rows whose keys are equal. A key has two values for each of its parts.
    pub fn selectivity(self, key: &[[&Expr; 2]]) -> f64 {
        let links = self.questions.links_of(key, self.slots);
        if links.is_empty() {
            return unknown_selectivity(key.len());
        }
        let of_link = |(link, number): (Link, Option<usize>)| {
            match self.samples[link[0].scan].matches.iter().find(|(own, _)| Some(*own) == number) {
                // Half a pair stands in for none.
                Some((_, matches)) => (matches.equal as f64).max(0.5) / matches.pairs as f64,
                None => 1.0 / self.domain(link),
            }
        };
        links.into_iter().map(of_link).product()
    }

    /// The values that a link's rows are spread over. The filtered keys of the smaller input are taken to be among
    /// the larger one's, as a dimension's are among those that its facts use.
    fn domain(self, mut link: Link) -> f64 {
        let rows = |key: &KeyId| self.samples[key.scan].rows.unwrap_or(u64::MAX);
        link.sort_by_key(rows);
        let is_smaller = rows(&link[0]) < rows(&link[1]);
        let [smaller, larger] = link.map(|key| self.distinct(key));
        let smaller = smaller.map(|all| if is_smaller { all.min(self.scanned(link[0].scan)) } else { all });
        smaller.into_iter().chain(larger).reduce(f64::max).unwrap_or(PIPED_ROWS).max(1.0)
    }

    fn distinct(self, key: KeyId) -> Option<f64> {
        self.samples[key.scan].distinct.get(key.index).map(|&distinct| distinct as f64)
    }

    /// The most distinct values that one end of a key has.
    pub fn distinct_values(self, key: &[[&Expr; 2]], end: usize) -> f64 {
        let is_own = |own: &KeyId| {
            let source = |part: &[&Expr; 2]| self.slots[part[end].first_column()?.index].source;
            key.iter().filter_map(source).any(|(scan, _)| scan == own.scan)
        };
        let of_link = |(link, _): (Link, _)| self.distinct(link.into_iter().find(is_own)?);
        let each = self.questions.links_of(key, self.slots).into_iter().map(of_link);
        each.map(|distinct| distinct.unwrap_or(PIPED_ROWS))
            .reduce(|all, more| all * more)
            .unwrap_or(PIPED_ROWS)
    }

    /// The distinct values that a grouped key is expected to have.
    pub fn distinct_of(self, key: &Projected) -> f64 {
        self.slots.expression(key).map_or(PIPED_ROWS, |key| match key.first_column() {
            Some(_) => self.distinct_values(&[[&key, &key]], 0),
            None => 1.0,
        })
    }

    /// The distinct values that a slot may have, for a choice that an underestimate would make costly.
    pub fn most_distinct_in(self, slot: Slot) -> f64 {
        let most = |value: Expr| {
            let ([key, _], _) = self.questions.links_of(&[[&value, &value]], self.slots).pop()?;
            self.samples[key.scan].most_distinct.get(key.index).map(|&most| most as f64)
        };
        let is_stored = !self.slots[slot].is_computed;
        self.slots.value(slot).ok().filter(|_| is_stored).and_then(most).unwrap_or(PIPED_ROWS)
    }

    /// The mean size of a slot's values.
    pub fn value_bytes(self, slot: Slot) -> f64 {
        let mean = |(scan, column): (usize, usize)| {
            let bytes = self.tables[self.slots.scans[scan].input].bytes_of(&[column])?;
            Some(bytes as f64 / self.samples[scan].rows?.max(1) as f64)
        };
        let facts = &self.slots[slot];
        facts.source.filter(|_| !facts.is_computed).and_then(mean).unwrap_or(VALUE_BYTES)
    }
}
