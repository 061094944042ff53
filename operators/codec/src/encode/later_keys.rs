//! The filter of a later join's build keys, applied at the scan that its probe keys come from.

use std::ops::Range;
use std::sync::Arc;

use arrow_buffer::BooleanBuffer;
use serde::{Deserialize, Serialize};
use spilljoin_formats::ReadOptions;
use spilljoin_frames::{BloomFilter, KeyHasher, Side};
use spilljoin_types::batch::Batch;

use super::sifting::{known_integers, narrowed};
use super::spelled_keys::text_cell;
use crate::key::{KeyColumn, KeyEncoder, KeySample};
use crate::plan::{JoinPlan, KeyKind};

/// The filter is judged after each so many keys.
const TRIAL_KEYS: usize = 8192;
/// It stays on if it rules out one key in so many.
const KEYS_PER_REJECTION: usize = 4;
/// Otherwise it rests for so many rows that the trials cost little.
const RESTING_ROWS: usize = 32 * TRIAL_KEYS;

/// What one scan knows of one later join.
pub struct LaterKeys {
    /// The scan's column for each part of the key, and that part's kind.
    parts: Vec<(usize, KeyKind)>,
    encoder: KeyEncoder,
    hasher: KeyHasher,
    filter: Arc<BloomFilter>,
    /// The keys of the current trial, and how many of them were ruled out.
    asked: usize,
    rejected: usize,
    resting_rows: usize,
    stats: LaterJoinStats,
}

/// What a scan has done for a later join, which sees only the rows that are left.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LaterJoinStats {
    /// The rows that the join's filter dropped.
    pub rows_dropped: u64,
    /// The first keys that were tested.
    pub sample: KeySample,
}

impl LaterKeys {
    /// `columns` are the scan's own for the [`JoinPlan::key_columns`] of the later join. Those are integers or
    /// text without null tokens, so no option of the input bears on them.
    pub fn new(later: &JoinPlan, columns: &[usize], hasher: KeyHasher, filter: Arc<BloomFilter>) -> Self {
        Self {
            parts: columns.iter().copied().zip(later.key.parts.iter().map(|part| part.kind)).collect(),
            encoder: KeyEncoder::new(later, Side::Left, &ReadOptions::default()),
            hasher,
            filter,
            asked: 0,
            rejected: 0,
            resting_rows: 0,
            stats: LaterJoinStats::default(),
        }
    }

    pub(crate) fn finish(self) -> LaterJoinStats {
        self.stats
    }

    /// Counts a window's rows towards each filter's rest, and tells whether any filter is on for them.
    pub(crate) fn any_due(all: &mut [Self], rows: usize) -> bool {
        all.iter_mut().for_each(|keys| keys.resting_rows = keys.resting_rows.saturating_sub(rows));
        all.iter().any(|keys| keys.resting_rows == 0)
    }

    /// Those of a window's `open` rows that pass every filter that is on.
    pub(crate) fn sift_all(
        all: &mut [Self],
        batch: Batch,
        window: Range<usize>,
        open: BooleanBuffer,
    ) -> BooleanBuffer {
        let due = all.iter_mut().filter(|keys| keys.resting_rows == 0);
        due.fold(open, |open, keys| keys.sift(batch, window.clone(), open))
    }

    /// A key that cannot be read passes, so that its own join reports it.
    fn sift(&mut self, batch: Batch, window: Range<usize>, open: BooleanBuffer) -> BooleanBuffer {
        let Self { parts, encoder, hasher, filter, stats, .. } = self;
        if !stats.sample.is_full() {
            stats.sample.add_rows(open.set_indices(), parts.len(), |row, part| {
                text_cell(batch, parts[part].0, window.start + row).filter(|_| parts[part].1 == KeyKind::Text)
            });
        }
        let is_known = |key: &[u8]| filter.may_contain(hasher.hash(key));
        let passing = match batch {
            Batch::Text(text) => narrowed(&open, |row| {
                let key = encoder.of_text(|part| text.value(window.start + row, parts[part].0));
                key.map_or(true, |key| key.is_some_and(is_known))
            }),
            Batch::Typed(arrays) => {
                let column = |&(column, kind): &(usize, KeyKind)| {
                    KeyColumn::new(&arrays[column].slice(window.start, window.len()), kind)
                };
                let Ok(columns) = parts.iter().map(column).collect::<Result<Vec<_>, _>>() else {
                    return open;
                };
                match columns[0].plain_integers().filter(|_| columns.len() == 1) {
                    Some(integers) => known_integers(integers, &open, *hasher, filter),
                    None => narrowed(&open, |row| {
                        encoder.of_typed(&columns, row).map_or(true, |key| key.is_some_and(is_known))
                    }),
                }
            }
        };
        self.judge(open.count_set_bits(), passing.count_set_bits());
        passing
    }

    fn judge(&mut self, asked: usize, passed: usize) {
        self.asked += asked;
        self.rejected += asked - passed;
        self.stats.rows_dropped += (asked - passed) as u64;
        if self.asked >= TRIAL_KEYS {
            let is_useful = self.rejected * KEYS_PER_REJECTION >= self.asked;
            self.resting_rows = if is_useful { 0 } else { RESTING_ROWS };
            self.asked = 0;
            self.rejected = 0;
        }
    }
}
