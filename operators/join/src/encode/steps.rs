//! One side's batches as rows, a step at a time.

use std::sync::Arc;

use spilljoin_frames::{KeyHasher, Side};
use spilljoin_rows::ENCODED_BYTES;
use spilljoin_scan::{Batches, Purpose};
use spilljoin_types::Error;

use super::alternative_copies::AlternativeCopies;
use super::{KeySlice, RowEncoder};
use crate::buffers::EncodedRows;
use crate::filters::{KeyPredicate, RuntimeFilter};
use crate::key::KeySample;
use crate::key::frequent_keys::FrequentKeys;
use crate::plan::JoinPlan;
use crate::stats::ScanStats;

/// The rows of the first step. Later steps go by the size of the rows so far.
const FIRST_WINDOW: usize = 16;

/// A window of columns is mostly the batch's own memory, so a step may have so many times the bytes of them.
const COLUMN_BYTES_PER_ENCODED_BYTE: usize = 4;

/// Keys are decoded before the other columns while fewer than one row in so many passes the runtime filter.
const ROWS_PER_PASSING_ROW: u64 = 2;

/// Encodes one worker's rows of one side of a join.
pub struct JoinEncoder {
    encoder: RowEncoder,
    copies: Option<AlternativeCopies>,
    /// How many rows the next step takes.
    window: usize,
}

impl JoinEncoder {
    /// Starts to encode batches that follow [`JoinPlan::reading`], and pushes the join's own predicates into them.
    pub fn new(
        batches: &mut Batches,
        plan: Arc<JoinPlan>,
        side: Side,
        hasher: KeyHasher,
        known: RuntimeFilter,
    ) -> Result<Self, Error> {
        if !plan.keeps_unmatched(side) {
            let own_keys = KeyPredicate::of_own_join((&plan, side), batches.options(), hasher, &known);
            let sieve = batches.sieve();
            plan.conditions.own_terms[side].iter().for_each(|terms| sieve.add_condition(terms));
            own_keys.into_iter().for_each(|keys| sieve.add_keys(Box::new(keys), Purpose::OwnJoin));
        }
        let copies = AlternativeCopies::new(&plan, side, hasher);
        let encoder =
            RowEncoder::new(plan, side, batches.options(), hasher, known.filter, batches.row_limit())?;
        Ok(Self { encoder, copies, window: FIRST_WINDOW })
    }

    /// Drops the rows of all other slices.
    pub fn keep_slice(&mut self, slice: KeySlice) {
        self.encoder.partitioner.slice = Some(slice);
    }

    /// Sets the number of the first row. The others follow it, in the order in which they are read.
    pub fn number_from(&mut self, first: u64) {
        self.encoder.first_number = first;
    }

    /// Finds the most frequent keys among the rows, if the key has columns.
    pub fn count_keys(&mut self) {
        if !self.encoder.plan.key.parts.is_empty() {
            self.encoder.frequent_keys = Some(FrequentKeys::new());
            self.encoder.partitioner.lists_ruled_out = true;
        }
    }

    /// Replaces the contents of `out` with further copies of the last step's rows, if there are any. A row is copied
    /// for each alternative of an `or`.
    pub fn next_copies(&mut self, out: &mut EncodedRows) -> bool {
        out.clear();
        self.copies.as_mut().is_some_and(|copies| copies.fill(out))
    }

    /// Replaces the contents of `out` with the next rows of the current batch, of which there may be none.
    ///
    /// Rows of up to `longest_in_columns` bytes stay in their columns. The step must then be joined at once.
    pub fn next(
        &mut self,
        batches: &mut Batches,
        longest_in_columns: Option<usize>,
        out: &mut EncodedRows,
    ) -> Result<(), Error> {
        out.clear();
        let rows_before = self.encoder.rows;
        batches.read(self.window, |window| self.encoder.encode(window, longest_in_columns, out))?;
        let rows = (self.encoder.rows - rows_before) as usize;
        if rows > 0 {
            let column_bytes = out.window.as_ref().map_or(0, |window| window.bytes(rows));
            let bytes = out.bytes.max(column_bytes / COLUMN_BYTES_PER_ENCODED_BYTE).max(1);
            self.window = (ENCODED_BYTES * rows / bytes + 1).min(self.encoder.widest_window());
        }
        self.copies.iter_mut().for_each(|copies| copies.start(out));
        let few_rows_pass = self.few_rows_pass(batches.sieve().dropped(Purpose::OwnJoin));
        batches.sieve().test_own_keys(few_rows_pass);
        Ok(())
    }

    /// The scan never drops the first rows, so that hints have their sample of keys.
    fn few_rows_pass(&self, not_decoded: u64) -> bool {
        let rows = self.encoder.rows_taking_part;
        let passed = rows - self.encoder.partitioner.dropped;
        rows >= KeySample::ROWS as u64 && passed * ROWS_PER_PASSING_ROW < rows + not_decoded
    }

    /// Adds what the join did with the rows to what their scan has counted.
    pub fn finish(self, scan: ScanStats) -> ScanStats {
        let RowEncoder { partitioner, sample, frequent_keys, keys, .. } = self.encoder;
        ScanStats {
            dropped_by_runtime_filter: partitioner.filtered + scan.not_decoded,
            not_encoded: partitioner.dropped + scan.not_decoded,
            sample,
            null_keys: keys.null_keys,
            frequent_keys: frequent_keys.map_or(Vec::new(), FrequentKeys::finish),
            ..scan
        }
    }
}
