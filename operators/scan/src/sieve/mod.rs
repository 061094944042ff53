//! All that one worker's rows of one input are tested for: the terms of their filter, and joins' key filters.
//!
//! A batch that is already decoded gets a selection of its rows here. One that is `lazy` is narrowed before most of
//! it is decoded. Key filters also rule out whole splits.

mod lazy;
mod predicate;

use arrow_buffer::{BooleanBuffer, BooleanBufferBuilder};
use spilljoin_expr::Expr;
use spilljoin_formats::ReadOptions;
use spilljoin_types::batch::Batch;
use spilljoin_types::bounds::ColumnBounds;

pub(crate) use self::lazy::Narrowed;
pub use self::predicate::{KeyTest, Purpose};
use self::predicate::{OnDictionary, Predicate, Test};
use crate::window::{Remedy, RowFault, WindowLimit};

/// The predicates of one scan.
pub struct Sieve {
    /// The filter's terms come first, as they were written.
    predicates: Vec<Predicate>,
    /// The columns that are read after the filter has passed a row, in order, unless all are.
    carried: Option<Vec<usize>>,
    limit: WindowLimit,
    /// For the first rows of the batch that is being tested: which of them have passed.
    selection: BooleanBufferBuilder,
    /// The rows of all lazy batches so far.
    lazy_rows: u64,
    /// The rows that were left out before they came into any batch of the scan.
    undecoded: u64,
    /// The rows that a runtime filter dropped before they had passed the input's filter.
    unfiltered: u64,
}

/// How far the tests of a decoded batch have come.
pub enum Selected {
    /// The selected rows, or else all rows.
    Rows(Option<BooleanBuffer>),
    /// The tests go on once rows of this length are allowed.
    Needs(u64),
}

impl Sieve {
    /// A sieve that passes every row. `row_limit` is the longest row that the job takes.
    pub fn new(row_limit: usize) -> Self {
        Self {
            predicates: Vec::new(),
            carried: None,
            limit: WindowLimit::new(row_limit),
            selection: BooleanBufferBuilder::new(0),
            lazy_rows: 0,
            undecoded: 0,
            unfiltered: 0,
        }
    }

    /// Adds a filter, before anything else. Only the `carried` columns are needed of the rows that pass it.
    pub fn add_filter(&mut self, filter: Option<&Expr>, carried: Vec<usize>) {
        let mut terms = filter.cloned().map_or(Vec::new(), Expr::into_terms);
        let free = terms.split_off(terms.iter().rposition(Expr::can_fail).map_or(0, |last| last + 1));
        for term in terms {
            self.predicates.push_mut(Predicate::new(Test::Term(term), Purpose::Filter)).is_fixed = true;
        }
        self.add_terms(free, Purpose::Filter);
        self.carried = Some(carried);
    }

    /// Adds what the scan's own join asks of a row, as far as that cannot fail.
    pub fn add_condition(&mut self, condition: &Expr) {
        let terms = condition.clone().into_terms().into_iter().filter(|term| !term.can_fail());
        self.add_terms(terms.collect(), Purpose::OwnJoin);
    }

    /// Terms on the same columns become one predicate, so that those are decoded once.
    fn add_terms(&mut self, terms: Vec<Expr>, purpose: Purpose) {
        let mut groups: Vec<(Vec<usize>, Vec<Expr>)> = Vec::new();
        for term in terms {
            let columns = Predicate::new(Test::Term(term.clone()), purpose).columns;
            match groups.iter_mut().find(|(own, _)| *own == columns) {
                Some((_, group)) => group.push(term),
                None => groups.push((columns, vec![term])),
            }
        }
        let terms = groups.into_iter().filter_map(|(_, terms)| Expr::all(terms));
        self.predicates.extend(terms.map(|term| Predicate::new(Test::Term(term), purpose)));
    }

    /// Adds the filter of a join's build keys. That of the scan's own join starts at rest.
    pub fn add_keys(&mut self, keys: Box<dyn KeyTest>, purpose: Purpose) {
        let resting_rows = if purpose == Purpose::OwnJoin { usize::MAX } else { 0 };
        self.predicates.push_mut(Predicate::new(Test::Keys(keys), purpose)).resting_rows = resting_rows;
    }

    /// Says whether rows are tested with the key filter of the scan's own join. It always rules out splits.
    pub fn test_own_keys(&mut self, are_tested: bool) {
        for predicate in &mut self.predicates {
            if matches!(predicate, Predicate { purpose: Purpose::OwnJoin, test: Test::Keys(_), .. }) {
                predicate.resting_rows = if are_tested { 0 } else { usize::MAX };
            }
        }
    }

    /// Sets the longest row that the worker has memory for.
    pub fn allow_row(&mut self, length: usize) {
        self.limit.allowed_row = length;
    }

    /// The rows that it has left out for one purpose.
    pub fn dropped(&self, purpose: Purpose) -> u64 {
        let own = self.predicates.iter().filter(|predicate| predicate.purpose == purpose);
        own.map(|predicate| predicate.dropped).sum()
    }

    /// The rows that it has left out, for any purpose, before they came into a batch.
    pub fn undecoded(&self) -> u64 {
        self.undecoded
    }

    /// The rows that a runtime filter dropped before they had passed the input's filter.
    pub fn unfiltered(&self) -> u64 {
        self.unfiltered
    }

    /// Tests a decoded batch of so many rows: with the filter, and then with later joins' keys. After
    /// [`Selected::Needs`] it must be given the same batch again.
    pub fn select(&mut self, batch: Batch, rows: usize, options: &ReadOptions) -> Result<Selected, RowFault> {
        let applies = |predicate: &Predicate| predicate.is_due() && predicate.purpose != Purpose::OwnJoin;
        if !self.predicates.iter().any(applies) {
            self.count_rest(rows);
            return Ok(Selected::Rows(None));
        }
        'windows: while self.selection.len() < rows {
            let (window, _) = self.limit.cut(self.selection.len()..rows);
            let mut open = BooleanBuffer::new_set(window.len());
            let mut counts = Vec::new();
            for (index, predicate) in self.predicates.iter_mut().enumerate().filter(|(_, own)| applies(own)) {
                let passing = match predicate.test((batch, window.clone()), &open, options, self.limit.room())
                {
                    Ok(passing) => passing,
                    Err(fault) => match self.limit.remedy(fault, window.clone()) {
                        Remedy::FewerRows => continue 'windows,
                        Remedy::LongerRow(length) => return Ok(Selected::Needs(length)),
                        Remedy::None(fault) => {
                            self.selection.truncate(0);
                            return Err(fault);
                        }
                    },
                };
                counts.push((index, open.count_set_bits(), passing.count_set_bits()));
                open = passing;
            }
            self.count_rest(window.len());
            for (index, asked, passed) in counts {
                let predicate = &mut self.predicates[index];
                predicate.note(asked, passed, predicate.cost);
            }
            self.selection.append_buffer(&open);
        }
        Ok(Selected::Rows(Some(self.selection.finish()).filter(|passed| passed.count_set_bits() < rows)))
    }

    fn count_rest(&mut self, rows: usize) {
        for predicate in &mut self.predicates {
            predicate.resting_rows = predicate.resting_rows.saturating_sub(rows);
        }
    }

    pub(crate) fn carries(&self, column: usize) -> bool {
        self.carried.as_ref().is_none_or(|carried| carried.binary_search(&column).is_ok())
    }

    pub(crate) fn start_split(&mut self) {
        self.predicates.iter_mut().for_each(|predicate| predicate.on_dictionary = OnDictionary::Untested);
    }

    /// The position of a key filter that passes no row of a split. `bounds` gives what is known of its columns.
    pub(crate) fn ruling_out(&self, bounds: &dyn Fn(usize) -> Option<ColumnBounds>) -> Option<usize> {
        let rules_out =
            |predicate: &Predicate| matches!(&predicate.test, Test::Keys(keys) if !keys.may_hold(bounds));
        self.predicates.iter().position(rules_out)
    }

    /// Counts rows that one predicate has ruled out by their bounds.
    pub(crate) fn count_ruled_out(&mut self, predicate: usize, rows: u64) {
        self.predicates[predicate].dropped += rows;
        self.count_undecoded(predicate, rows, 0..self.predicates.len());
    }

    /// Counts rows that one predicate has left out before some others have seen them.
    fn count_undecoded(&mut self, predicate: usize, rows: u64, mut others: impl Iterator<Item = usize>) {
        let is_filter = |index: usize| self.predicates[index].purpose == Purpose::Filter;
        self.unfiltered += if !is_filter(predicate) && others.any(is_filter) { rows } else { 0 };
        self.undecoded += rows;
    }
}
