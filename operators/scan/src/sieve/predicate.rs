//! One thing that rows are tested for, and what has been seen of it.

use std::ops::Range;

use arrow_buffer::BooleanBuffer;
use spilljoin_expr::{Expr, Fault, TextRoom};
use spilljoin_formats::{ReadOptions, Verdicts};
use spilljoin_types::batch::Batch;
use spilljoin_types::bounds::ColumnBounds;

use crate::window::WindowColumns;

/// The share of rows that pass is judged by about the last so many.
const JUDGED_ROWS: u64 = 64 << 10;
/// A later join's filter is on trial for so many rows.
const TRIAL_ROWS: u64 = 8192;
/// If it does not pay, it rests for so many that the trials cost little.
const RESTING_ROWS: usize = 32 * TRIAL_ROWS as usize;
/// What a row costs that is carried on to a later join in vain, in the unit of [`Expr::cost`].
const CARRYING_COST: f64 = 60.0;

/// Why rows are tested.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// A row that fails takes no part in the job.
    Filter,
    /// A row that fails has no partner in the join that reads it. That join finds this out anyway, so the test is
    /// made only where it spares decoding.
    OwnJoin,
    /// A row that fails has no partner in the later join with this position.
    LaterJoin(usize),
    /// A row that fails is behind all the rows that a top-N will give.
    TopN,
}

/// Tells from its key that a row has no partner. A key that cannot be read passes, so that its join reports it.
pub trait KeyTest: Send {
    /// The key's columns.
    fn columns(&self) -> Vec<usize>;

    /// Whether it can tell of single rows, and not only of splits.
    fn tests_rows(&self) -> bool;

    /// Roughly what it takes for one row, in the unit of [`Expr::cost`].
    fn cost(&self) -> f64;

    /// The `open` rows of a window that pass the test.
    fn test(&mut self, batch: Batch, window: Range<usize>, open: &BooleanBuffer) -> BooleanBuffer;

    /// Whether any of some rows may pass. `bounds` gives what is known of each column there.
    fn may_hold(&self, bounds: &dyn Fn(usize) -> Option<ColumnBounds>) -> bool;
}

pub(super) enum Test {
    Term(Expr),
    Keys(Box<dyn KeyTest>),
}

/// What a predicate on one column knows of that column's dictionary in the current split.
#[derive(Default)]
pub(super) enum OnDictionary {
    #[default]
    Untested,
    Tested(Verdicts),
    /// No entry passes, and no null.
    Rejected,
    /// Some entry made the test fail, but no row that matters need have that entry.
    Failed,
}

pub(super) struct Predicate {
    pub test: Test,
    pub purpose: Purpose,
    /// In order, without repeats.
    pub columns: Vec<usize>,
    pub cost: f64,
    /// Whether it keeps its place, since it or a term after it can fail.
    pub is_fixed: bool,
    pub on_dictionary: OnDictionary,
    /// The rows that are still to pass untested.
    pub resting_rows: usize,
    /// The rows that it has left out.
    pub dropped: u64,
    /// The latest rows that it has tested, and how many of them passed.
    asked: u64,
    passed: u64,
}

impl Predicate {
    pub fn new(test: Test, purpose: Purpose) -> Self {
        let (mut columns, cost) = match &test {
            Test::Term(term) => (term.columns().iter().map(|column| column.index).collect(), term.cost()),
            Test::Keys(keys) => (keys.columns(), keys.cost()),
        };
        columns.sort_unstable();
        columns.dedup();
        Self {
            test,
            purpose,
            columns,
            cost,
            is_fixed: false,
            on_dictionary: OnDictionary::Untested,
            resting_rows: 0,
            dropped: 0,
            asked: 0,
            passed: 0,
        }
    }

    /// The `open` rows of a window that pass the predicate.
    pub fn test(
        &mut self,
        (batch, window): (Batch, Range<usize>),
        open: &BooleanBuffer,
        options: &ReadOptions,
        room: TextRoom,
    ) -> Result<BooleanBuffer, Fault> {
        match &mut self.test {
            Test::Term(term) => term.select(&WindowColumns::new(batch, window, options, room), open),
            Test::Keys(keys) => Ok(keys.test(batch, window, open)),
        }
    }

    /// Whether any of some rows may pass. `bounds` gives what is known of each column there.
    pub fn may_hold(&self, bounds: &dyn Fn(usize) -> Option<ColumnBounds>) -> bool {
        match &self.test {
            Test::Term(term) => term.may_hold(bounds),
            Test::Keys(keys) => keys.may_hold(bounds),
        }
    }

    pub fn is_due(&self) -> bool {
        self.resting_rows == 0 && !matches!(&self.test, Test::Keys(keys) if !keys.tests_rows())
    }

    /// Takes note that it was tested on some rows, at about this cost for each.
    pub fn note(&mut self, asked: usize, passed: usize, cost: f64) {
        self.dropped += (asked - passed) as u64;
        self.asked += asked as u64;
        self.passed += passed as u64;
        let is_on_trial = matches!(self.purpose, Purpose::LaterJoin(_)) && self.asked >= TRIAL_ROWS;
        if is_on_trial && self.failing_share() * CARRYING_COST < cost {
            (self.resting_rows, self.asked, self.passed) = (RESTING_ROWS, 0, 0);
        } else if self.asked >= JUDGED_ROWS {
            (self.asked, self.passed) = (self.asked / 2, self.passed / 2);
        }
    }

    /// One half until it has been tested, and never quite none.
    pub fn failing_share(&self) -> f64 {
        (self.asked - self.passed + 1) as f64 / (self.asked + 2) as f64
    }
}
