//! Drops the right rows of a semi or anti join that repeat a recent one. Such a row can match nothing new.

use super::JoinRun;
use spilljoin_frames::{FilterGauge, KeyHasher, Row, RowBuffer, Rows, Side};
use spilljoin_join::Annex;
use spilljoin_rows::ENCODED_BYTES;

use crate::exchange::RecentKeys;

/// Rows are the same if their keys are, and the operands of any test of pairs. It rests while few rows repeat.
pub(super) struct DistinctRows {
    annex: Annex,
    hasher: KeyHasher,
    recent: RecentKeys,
    gauge: FilterGauge,
    kept: RowBuffer,
    pub dropped: u64,
}

impl DistinctRows {
    /// One for a side's rows, if the join has no use for their repeats. It takes twice so many bytes.
    pub fn of(run: &JoinRun, side: Side, bytes: u64) -> Option<Self> {
        (run.stage.drops_repeated_keys && side == Side::Right).then(|| Self {
            annex: run.stage.plans[side].annex(side),
            hasher: run.task.plan().hasher,
            recent: RecentKeys::new(bytes as usize),
            gauge: FilterGauge::default(),
            kept: RowBuffer::default(),
            dropped: 0,
        })
    }

    /// The rows that may be new.
    pub fn filter<'a>(&'a mut self, rows: &'a [u8]) -> &'a [u8] {
        // A long row is not worth another copy.
        if rows.len() > 2 * ENCODED_BYTES {
            return rows;
        }
        self.kept.clear(2 * ENCODED_BYTES);
        let (mut key, mut keyed) = (Vec::new(), RowBuffer::default());
        let mut is_new = |row: Row| {
            let operands = self.annex.operands(row.payload());
            if operands.is_empty() {
                return self.recent.is_new(row);
            }
            // Each operand has its length, so no two rows' operands and keys run together alike.
            key.clear();
            key.extend_from_slice(operands);
            key.extend_from_slice(row.key());
            keyed.clear(usize::MAX);
            keyed.push(self.hasher.hash(&key), &key, &[]);
            self.recent.is_new(Row::at(keyed.bytes(), 0))
        };
        for row in Rows::new(rows) {
            if self.gauge.rejects(|| is_new(row)) {
                self.dropped += 1;
            } else {
                self.kept.push_row(row);
            }
        }
        self.kept.bytes()
    }
}
