//! One side's batches as rows, a step at a time.

use std::sync::Arc;

use spilljoin_formats::{Allowance, Poll};
use spilljoin_frames::{KeyHasher, Side};
use spilljoin_scan::Purpose;
use spilljoin_types::Error;

use super::alternative_copies::AlternativeCopies;
use super::{KeySlice, RowEncoder};
use crate::batches::Batches;
use crate::buffers::{ENCODED_BYTES, EncodedRows};
use crate::filters::{KeyPredicate, RuntimeFilter};
use crate::key::KeySample;
use crate::key::frequent_keys::FrequentKeys;
use crate::plan::JoinPlan;
use crate::stats::ScanStats;

/// The rows of the first step. Later steps go by the size of the rows so far.
const FIRST_WINDOW: usize = 16;

/// Held columns are mostly the batch's own memory, so a step may have so many times the bytes of them.
const HELD_PER_ENCODED_BYTE: usize = 4;

/// Keys are decoded first while fewer than one row in so many passes the filter.
const ROWS_PER_PASSING_ROW: u64 = 2;

/// One worker's rows of one side.
pub struct RowSource {
    batches: Batches,
    encoder: RowEncoder,
    copies: Option<AlternativeCopies>,
    /// The next row of the current batch, and how many to take at once.
    row: usize,
    window: usize,
}

impl RowSource {
    /// Starts to encode batches. A scan must have been asked for [`JoinPlan::scan_request`].
    pub fn new(
        mut batches: Batches,
        plan: Arc<JoinPlan>,
        side: Side,
        hasher: KeyHasher,
        known: RuntimeFilter,
    ) -> Result<Self, Error> {
        let own_keys = KeyPredicate::of_own_join((&plan, side), batches.options(), hasher, &known);
        let sieve = batches.sieve();
        sieve.add_filter(plan.conditions.filters[side].as_ref(), plan.carried(side));
        if !plan.keeps_unmatched(side) {
            plan.conditions.own_terms[side].iter().for_each(|terms| sieve.add_condition(terms));
            own_keys.into_iter().for_each(|keys| sieve.add_keys(Box::new(keys), Purpose::OwnJoin));
        }
        let copies = AlternativeCopies::new(&plan, side, hasher);
        let encoder =
            RowEncoder::new(plan, side, batches.options(), hasher, known.filter, batches.row_limit())?;
        Ok(Self { batches, encoder, copies, row: 0, window: FIRST_WINDOW })
    }

    /// Where its rows come from.
    pub fn batches(&mut self) -> &mut Batches {
        &mut self.batches
    }

    /// Has the scan drop the rows of all other slices.
    pub fn keep_slice(&mut self, slice: KeySlice) {
        self.encoder.partitioner.slice = Some(slice);
    }

    /// Sets the number of the first row. The others follow it, in the order in which they are read.
    pub fn number_from(&mut self, first: u64) {
        self.encoder.first_number = first;
    }

    /// Has it find the most frequent keys among the rows that the scan gives, if they are columns.
    pub fn count_keys(&mut self) {
        if self.encoder.keys.has_no_columns() {
            return;
        }
        self.encoder.frequent_keys = Some(FrequentKeys::new());
        self.encoder.partitioner.lists_ruled_out = true;
    }

    /// Lets the next steps leave rows of up to this length in their columns. Each such step must be joined
    /// at once, and a sink be given its [`EncodedRows::held`].
    pub fn hold_columns(&mut self, longest_row: Option<usize>) {
        self.encoder.holds_rows_up_to = longest_row;
    }

    /// Replaces the contents of `out` with the next rows, of which there may be none.
    pub fn next(&mut self, out: &mut EncodedRows) -> Result<Poll, Error> {
        out.clear();
        if self.copies.as_mut().is_some_and(|copies| copies.fill(out)) {
            return Ok(Poll::Ready);
        }
        if self.row == self.batches.rows() {
            self.row = 0;
            let few_rows_pass = self.few_rows_pass();
            self.batches.sieve().test_own_keys(few_rows_pass);
            let poll = self.batches.advance(&self.encoder.plan.tables[self.encoder.side])?;
            if self.batches.rows() == 0 {
                return Ok(poll);
            }
        }
        let window = self.row..self.batches.rows().min(self.row + self.window);
        self.encoder.limit.allowed_row = self.batches.allowed_row();
        let batch = (self.batches.batch(), self.batches.selection());
        let end = self.encoder.encode(batch, window, out).map_err(|fault| {
            let place = self.batches.locate(fault.row);
            fault.explain(&self.encoder.plan.tables[self.encoder.side], place)
        })?;
        if let Some(row) = self.encoder.needed_row.take() {
            return Ok(Poll::Needs(Allowance { row, pages: 0 }));
        }
        let rows = end - self.row;
        let held_bytes = out.held.as_ref().map_or(0, |held| held.bytes(rows));
        let bytes = out.bytes.max(held_bytes / HELD_PER_ENCODED_BYTE).max(1);
        self.window = (ENCODED_BYTES * rows / bytes + 1).min(self.encoder.widest_window());
        self.row = end;
        self.copies.iter_mut().for_each(|copies| copies.start(out));
        Ok(Poll::Ready)
    }

    /// The first rows are never sifted, so that hints have their sample of keys.
    fn few_rows_pass(&self) -> bool {
        let rows = self.encoder.rows_taking_part;
        let passed = rows - self.encoder.partitioner.dropped;
        rows >= KeySample::ROWS as u64 && passed * ROWS_PER_PASSING_ROW < rows + self.batches.rows_skipped()
    }

    /// The rows read so far.
    pub fn rows_read(&self) -> u64 {
        self.encoder.rows + self.batches.rows_undecoded()
    }

    /// Ends the scan.
    pub fn finish(self) -> ScanStats {
        let skipped = self.batches.rows_skipped();
        let RowEncoder { partitioner, sample, frequent_keys, keys, rows_taking_part, .. } = self.encoder;
        ScanStats {
            rows: rows_taking_part + skipped,
            ruled_out: partitioner.filtered + skipped,
            dropped: partitioner.dropped + skipped,
            skipped,
            sample,
            null_keys: keys.null_keys,
            frequent_keys: frequent_keys.map_or(Vec::new(), FrequentKeys::finish),
            ..self.batches.finish()
        }
    }
}
