//! `limit` and `offset`.

use std::ops::Range;

/// Which rows of a result are kept, by their positions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limit {
    /// The rows that are skipped first.
    pub offset: u64,
    /// The most rows that are kept after those.
    pub rows: Option<u64>,
}

impl Limit {
    /// The positions of the rows that are kept.
    pub fn positions(self) -> Range<u64> {
        self.offset..self.rows.map_or(u64::MAX, |rows| self.offset.saturating_add(rows))
    }

    /// Of some consecutive rows, those that are kept, counted from the first of them.
    pub fn kept_of(self, rows: Range<u64>) -> Range<usize> {
        let kept = self.positions();
        let place = |position: u64| (position.clamp(rows.start, rows.end) - rows.start) as usize;
        place(kept.start)..place(kept.end)
    }

    /// The rows that are left of about so many.
    pub(crate) fn applied_to(self, rows: f64) -> f64 {
        (rows - self.offset as f64).clamp(0.0, self.rows.map_or(f64::MAX, |rows| rows as f64))
    }
}
