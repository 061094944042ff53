//! Where one worker's batches come from: a scan, or the stage before.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow_array::ArrayRef;
use spilljoin_formats::{Allowance, KeySieve, Poll, ReadOptions};
use spilljoin_scan::Scan;
use spilljoin_types::batch::Batch;
use spilljoin_types::{Error, Location};

/// Some rows on their way from one stage to the next.
#[derive(Default)]
pub struct Arrays {
    /// How many they are, also if they have no columns.
    pub rows: usize,
    /// Their columns.
    pub columns: Vec<ArrayRef>,
}

/// A series of batches.
pub struct Batches {
    origin: Origin,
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
        Self { origin: Origin::Scan(scan), allowed_row: None }
    }
}

impl Batches {
    /// Those of another stage. They end whenever all that was handed over has been taken.
    pub fn of_stage(name: &str, row_limit: usize) -> Self {
        let options = ReadOptions::default();
        let handed = Handed { name: name.into(), options, row_limit, current: Arrays::default(), next: None };
        Self { origin: Origin::Stage(handed), allowed_row: None }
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
        self.scan_mut().into_iter().for_each(|scan| scan.allow(allowance));
    }

    fn scan(&self) -> Option<&Scan> {
        if let Origin::Scan(scan) = &self.origin { Some(scan) } else { None }
    }

    fn scan_mut(&mut self) -> Option<&mut Scan> {
        if let Origin::Scan(scan) = &mut self.origin { Some(scan) } else { None }
    }

    pub(crate) fn set_key_range(&mut self, range: Option<RangeInclusive<i64>>) {
        if let Some(scan) = self.scan_mut() {
            scan.set_key_range(range);
        }
    }

    pub(crate) fn set_sieve(&mut self, sieve: Option<Arc<dyn KeySieve>>) {
        if let Some(scan) = self.scan_mut() {
            scan.set_sieve(sieve);
        }
    }

    pub(crate) fn rows_skipped(&self) -> u64 {
        self.scan().map_or(0, Scan::rows_skipped)
    }

    pub(crate) fn splits_pruned(&self) -> u64 {
        self.scan().map_or(0, Scan::splits_pruned)
    }

    pub(crate) fn options(&self) -> &ReadOptions {
        match &self.origin {
            Origin::Scan(scan) => scan.options(),
            Origin::Stage(handed) => &handed.options,
        }
    }

    pub(crate) fn row_limit(&self) -> usize {
        match &self.origin {
            Origin::Scan(scan) => scan.row_limit(),
            Origin::Stage(handed) => handed.row_limit,
        }
    }

    pub(crate) fn allowed_row(&self) -> usize {
        self.allowed_row.unwrap_or(self.row_limit())
    }

    pub(crate) fn advance(&mut self) -> Result<Poll, Error> {
        match &mut self.origin {
            Origin::Scan(scan) => scan.advance(),
            Origin::Stage(handed) => {
                let poll = if handed.next.is_some() { Poll::Ready } else { Poll::Done };
                handed.current = handed.next.take().unwrap_or_default();
                Ok(poll)
            }
        }
    }

    pub(crate) fn rows(&self) -> usize {
        match &self.origin {
            Origin::Scan(scan) => scan.rows(),
            Origin::Stage(handed) => handed.current.rows,
        }
    }

    pub(crate) fn batch(&self) -> Batch<'_> {
        match &self.origin {
            Origin::Scan(scan) => scan.batch(),
            Origin::Stage(handed) => Batch::Typed(&handed.current.columns),
        }
    }

    pub(crate) fn locate(&self, row: usize) -> Location {
        match &self.origin {
            Origin::Scan(scan) => scan.locate(row),
            Origin::Stage(handed) => Location::file(handed.name.as_ref()),
        }
    }
}
