//! Where one worker's batches come from: a scan, or the stage before.

use std::sync::{Arc, Mutex};

use arrow_array::ArrayRef;
use arrow_buffer::BooleanBuffer;
use spilljoin_formats::{Allowance, Poll, ReadOptions};
use spilljoin_platform::lock;
use spilljoin_scan::{Purpose, Scan, Selected, Sieve};
use spilljoin_types::batch::Batch;
use spilljoin_types::schema::Table;
use spilljoin_types::{Error, Location};

use crate::filters::KeyPredicate;
use crate::key::KeySample;
use crate::stats::{LaterJoinStats, ScanStats};

/// Some rows on their way from one stage to the next.
#[derive(Default)]
pub struct Arrays {
    /// How many they are, also if they have no columns.
    pub rows: usize,
    /// Their columns.
    pub columns: Vec<ArrayRef>,
}

/// A series of batches, each with the rows that have passed a sieve.
pub struct Batches {
    origin: Origin,
    sieve: Sieve,
    /// Which rows of the current batch have passed, or else all have.
    selection: Option<BooleanBuffer>,
    /// Whether the tests of the current batch wait for more memory.
    is_waiting: bool,
    /// For each later join: the first keys that its filter was given.
    later_samples: Vec<Arc<Mutex<KeySample>>>,
    /// The longest row that the worker has memory for, once it has said so.
    allowed_row: Option<usize>,
}

enum Origin {
    Scan(Scan),
    Stage(Handed),
}

struct Handed {
    /// What errors call the rows.
    name: String,
    /// The defaults, since the scans have applied the user's.
    options: ReadOptions,
    row_limit: usize,
    current: Arrays,
    next: Option<Arrays>,
}

impl From<Scan> for Batches {
    fn from(scan: Scan) -> Self {
        Self::new(Origin::Scan(scan))
    }
}

impl Batches {
    fn new(origin: Origin) -> Self {
        let sieve = Sieve::new(origin.row_limit());
        Self {
            origin,
            sieve,
            selection: None,
            is_waiting: false,
            later_samples: Vec::new(),
            allowed_row: None,
        }
    }

    /// Those of another stage. They end whenever all that was handed over has been taken.
    pub fn of_stage(name: &str, row_limit: usize) -> Self {
        let options = ReadOptions::default();
        let handed = Handed { name: name.into(), options, row_limit, current: Arrays::default(), next: None };
        Self::new(Origin::Stage(handed))
    }

    /// Hands over another stage's next batch.
    pub fn hand(&mut self, arrays: Arrays) {
        if let Origin::Stage(handed) = &mut self.origin {
            handed.next = Some(arrays);
        }
    }

    /// Sets the memory that a scan may use without asking.
    pub fn allow(&mut self, allowance: Allowance) {
        self.allowed_row = Some(allowance.row as usize);
        self.sieve.allow_row(allowance.row as usize);
        if let Origin::Scan(scan) = &mut self.origin {
            scan.allow(allowance);
        }
    }

    /// Has it leave out the rows that later joins are known to have no partner for. Of some, nothing may be known.
    pub fn sift_by(&mut self, later_joins: Vec<Vec<KeyPredicate>>) {
        for (position, mut keys) in later_joins.into_iter().enumerate() {
            self.later_samples.push(keys.last_mut().map(KeyPredicate::sample).unwrap_or_default());
            for keys in keys {
                self.sieve.add_keys(Box::new(keys), Purpose::LaterJoin(position));
            }
        }
    }

    pub(crate) fn sieve(&mut self) -> &mut Sieve {
        &mut self.sieve
    }

    /// The rows that were left out because their own join has no partner for them.
    pub(crate) fn rows_skipped(&self) -> u64 {
        self.sieve.dropped(Purpose::OwnJoin)
    }

    /// The rows that were in no batch.
    pub(crate) fn rows_undecoded(&self) -> u64 {
        self.sieve.undecoded()
    }

    /// What the filter and later joins have left out.
    pub(crate) fn finish(self) -> ScanStats {
        let later_join = |(position, sample): (usize, &Arc<Mutex<KeySample>>)| LaterJoinStats {
            rows_dropped: self.sieve.dropped(Purpose::LaterJoin(position)),
            sample: lock(sample).clone(),
        };
        let later_joins: Vec<_> = self.later_samples.iter().enumerate().map(later_join).collect();
        ScanStats {
            excluded: self.sieve.dropped(Purpose::Filter),
            unwanted: later_joins.iter().map(|later| later.rows_dropped).sum(),
            unfiltered: self.sieve.unfiltered(),
            splits_pruned: if let Origin::Scan(scan) = &self.origin { scan.splits_pruned() } else { 0 },
            later_joins,
            ..ScanStats::default()
        }
    }

    pub(crate) fn options(&self) -> &ReadOptions {
        self.origin.options()
    }

    pub(crate) fn row_limit(&self) -> usize {
        self.origin.row_limit()
    }

    pub(crate) fn allowed_row(&self) -> usize {
        self.allowed_row.unwrap_or(self.row_limit())
    }

    /// Moves to the next batch of a table's rows. It may have none.
    pub(crate) fn advance(&mut self, table: &Table) -> Result<Poll, Error> {
        self.selection = None;
        if !std::mem::take(&mut self.is_waiting) {
            let poll = self.origin.advance(&mut self.sieve)?;
            if poll != Poll::Ready || matches!(&self.origin, Origin::Scan(scan) if scan.is_sifted()) {
                return Ok(poll);
            }
        }
        match self.sieve.select(self.origin.batch(), self.origin.rows(), self.origin.options()) {
            Ok(Selected::Rows(selection)) => {
                self.selection = selection;
                Ok(Poll::Ready)
            }
            Ok(Selected::Needs(row)) => {
                self.is_waiting = true;
                Ok(Poll::Needs(Allowance { row, pages: 0 }))
            }
            Err(fault) => {
                let place = self.locate(fault.row);
                Err(fault.explain(table, place))
            }
        }
    }

    /// The rows of the current batch, selected or not.
    pub(crate) fn rows(&self) -> usize {
        if self.is_waiting { 0 } else { self.origin.rows() }
    }

    pub(crate) fn batch(&self) -> Batch<'_> {
        self.origin.batch()
    }

    pub(crate) fn selection(&self) -> Option<&BooleanBuffer> {
        self.selection.as_ref()
    }

    pub(crate) fn locate(&self, row: usize) -> Location {
        match &self.origin {
            Origin::Scan(scan) => scan.locate(row),
            Origin::Stage(handed) => Location::file(handed.name.as_ref()),
        }
    }
}

impl Origin {
    fn options(&self) -> &ReadOptions {
        match self {
            Origin::Scan(scan) => scan.options(),
            Origin::Stage(handed) => &handed.options,
        }
    }

    fn row_limit(&self) -> usize {
        match self {
            Origin::Scan(scan) => scan.row_limit(),
            Origin::Stage(handed) => handed.row_limit,
        }
    }

    fn advance(&mut self, sieve: &mut Sieve) -> Result<Poll, Error> {
        match self {
            Origin::Scan(scan) => scan.advance_through(sieve),
            Origin::Stage(handed) => {
                let poll = if handed.next.is_some() { Poll::Ready } else { Poll::Done };
                handed.current = handed.next.take().unwrap_or_default();
                Ok(poll)
            }
        }
    }

    fn rows(&self) -> usize {
        match self {
            Origin::Scan(scan) => scan.rows(),
            Origin::Stage(handed) => handed.current.rows,
        }
    }

    fn batch(&self) -> Batch<'_> {
        match self {
            Origin::Scan(scan) => scan.batch(),
            Origin::Stage(handed) => Batch::Typed(&handed.current.columns),
        }
    }
}
